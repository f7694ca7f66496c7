//! The options that `getopt` is told to accept.

/// Whether an option is followed by an argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Takes {
    Nothing,
    Argument,
    Optional,
}

/// What `getopt` returns for each letter of its third argument, and what follows that option.
pub fn parse(letters: &[u32]) -> Vec<(i128, Takes)> {
    const COLON: u32 = b':' as u32;
    let in_order = letters.first() == Some(&u32::from(b'-'));
    let starts_with_mode = in_order || letters.first() == Some(&u32::from(b'+'));
    let letters = &letters[usize::from(starts_with_mode)..];
    let option = |at: usize| {
        let takes = match letters[at + 1..] {
            [COLON, COLON, ..] => Takes::Optional,
            [COLON, ..] => Takes::Argument,
            _ => Takes::Nothing,
        };
        (letters[at].into(), takes)
    };
    let options = (0..letters.len()).filter(|&at| letters[at] != COLON).map(option);
    // With a leading `-`, a word that is no option comes back as the argument of option 1.
    options.chain(in_order.then_some((1, Takes::Argument))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn colons_say_what_follows_an_option() {
        let parsed = |text: &str| parse(&text.chars().map(u32::from).collect::<Vec<_>>());
        let expected = [(97, Takes::Nothing), (98, Takes::Argument), (99, Takes::Optional)];
        assert_eq!(parsed("+:ab:c::"), expected);
        assert_eq!(parsed("-a"), [(97, Takes::Nothing), (1, Takes::Argument)]);
    }
}
