//! What the names of functions and parameters suggest.
//!
//! A name decides only which calls a client would make, and so which faults are worth a warning. No
//! proof rests on one.

const LENGTHS: [&str; 13] = [
    "len", "length", "size", "sz", "count", "cnt", "capacity", "cap", "n", "num", "nmemb",
    "nbytes", "argc",
];
const INITIALIZERS: [&str; 6] =
    ["init", "initialize", "initialise", "setup", "default", "defaults"];
const DESTRUCTORS: [&str; 17] = [
    "free",
    "destroy",
    "delete",
    "del",
    "close",
    "release",
    "dispose",
    "deinit",
    "uninit",
    "fini",
    "finalize",
    "cleanup",
    "terminate",
    "unref",
    "decref",
    "shutdown",
    "teardown",
];

/// The words of `snake_case` or `camelCase`, in lower case.
fn words(name: &str) -> Vec<String> {
    let (mut words, mut previous) = (Vec::<String>::new(), '_');
    for letter in name.chars() {
        let starts = !previous.is_alphabetic() || letter.is_uppercase() && previous.is_lowercase();
        match words.last_mut().filter(|_| !starts) {
            _ if !letter.is_alphabetic() => {}
            Some(word) => word.extend(letter.to_lowercase()),
            None => words.push(letter.to_lowercase().collect()),
        }
        previous = letter;
    }
    words
}

fn has_word(name: &str, wanted: &[&str]) -> bool {
    words(name).iter().any(|word| wanted.contains(&word.as_str()))
}

/// What a length is that of, which is empty if the name does not say.
fn measured(name: &str) -> Option<String> {
    let mut words = words(name);
    let is_length = |word: &mut String| LENGTHS.contains(&word.as_str());
    if words.pop_if(is_length).is_some() {
        return Some(words.concat());
    }
    if words.first_mut().is_some_and(is_length) {
        return Some(words[1..].concat());
    }
    let joined = words.concat();
    ["len", "length", "size", "sz", "count"]
        .iter()
        .find_map(|end| joined.strip_suffix(end))
        .map(String::from)
}

pub fn is_length(name: &str) -> bool {
    measured(name).is_some()
}

/// Whether a number is the length of the buffer beside it, by their names.
pub fn measures(length: &str, buffer: &str) -> bool {
    let buffer = words(buffer).concat();
    measured(length).is_some_and(|subject| {
        let stem = subject.get(..3).unwrap_or(&subject);
        buffer.contains(stem) || ["buf", "max", "dat", "byt", "ele", "ite"].contains(&stem)
    })
}

pub fn is_end(name: &str) -> bool {
    words(name).last().is_some_and(|word| ["end", "limit", "stop"].contains(&word.as_str()))
}

/// Whether a struct holds what a caller chooses.
pub fn is_configuration(name: &str) -> bool {
    has_word(name, &["conf", "config", "configuration", "options", "opts", "settings", "params"])
}

pub fn is_initializer(name: &str) -> bool {
    has_word(name, &INITIALIZERS)
}

/// Whether it initializes its object, and not just some part of it.
pub fn ends_as_initializer(name: &str) -> bool {
    words(name).last().is_some_and(|word| INITIALIZERS.contains(&word.as_str()))
}

pub fn is_destructor(name: &str) -> bool {
    has_word(name, &DESTRUCTORS) || name.ends_with("free") || name.ends_with("close")
}

/// Whether it takes one of its arguments out of another.
pub fn is_removal(name: &str) -> bool {
    has_word(name, &["detach", "remove", "replace", "unlink", "erase"])
}

pub fn is_equality(name: &str) -> bool {
    has_word(name, &["eq", "equal", "equals", "same", "match"])
}

pub fn is_comparison(name: &str) -> bool {
    let name = name.to_lowercase();
    name.contains("cmp") || name.contains("comp")
}

pub fn is_hash(name: &str) -> bool {
    words(name).iter().rev().take(2).any(|word| word.ends_with("hash"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_length_belongs_to_the_buffer_that_it_names() {
        let pairs =
            [("len", "text"), ("key_len", "key"), ("buflen", "out"), ("numValues", "values")];
        assert!(pairs.iter().all(|(length, buffer)| measures(length, buffer)));
        let others =
            [("flags", "text"), ("table_size", "name"), ("last", "values"), ("nbits", "set")];
        assert!(!others.iter().any(|(length, buffer)| measures(length, buffer)));
    }

    #[test]
    fn roles_go_by_whole_words() {
        assert!(["cJSON_Delete", "sdsfree", "stream_deinit"].into_iter().all(is_destructor));
        assert!(!["freeze", "delta", "is_closed"].into_iter().any(is_destructor));
        assert!(is_initializer("ScannerInit") && !is_initializer("stream_deinit"));
    }
}
