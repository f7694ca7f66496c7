//! A comparison in the source's own spelling, with its macros, enumerators and characters.
//!
//! The engine rebuilds `c == 9` where the source has `c == TAB`. But a comparison's position is that
//! of its operator, and its operands reach from there to the first token that binds less tightly.
//! Whatever does not look as expected, such as a comparison inside a macro, keeps the rebuilt text.

use super::Sources;
use crate::findings::{Note, Position, Relation};

/// An operand may begin or end so many lines away.
const MOST_LINES: u32 = 2;
const LONGEST_TEXT: usize = 100;

/// Longest first.
const PUNCTUATORS: &str = "<<= >>= -> ++ -- << >> <= >= == != && || += -= *= /= %= &= |= ^=";
const COMPARISONS: &str = "< > <= >= == !=";
/// What ends an operand, apart from a bracket and a binary `&`.
const LOOSER: &str = "; , ? : && || | ^ = += -= *= /= %= &= |= ^= <<= >>= { } return else do";

pub(super) fn quote_source(note: &mut Note, sources: &Sources) {
    let (Some(comparison), Some(position)) = (&note.comparison, &note.place.position) else {
        return;
    };
    let Some([left, operator, right]) = comparison_at(position, sources) else { return };
    let (relation, operands) = match operator.as_str() {
        "==" => (Relation::Equal, [&left, &right]),
        "!=" => (Relation::NotEqual, [&left, &right]),
        "<" => (Relation::Less, [&left, &right]),
        "<=" => (Relation::AtMost, [&left, &right]),
        ">" => (Relation::Less, [&right, &left]),
        ">=" => (Relation::AtMost, [&right, &left]),
        _ => return,
    };
    let text = format!("{left} {operator} {right}");
    if relation == comparison.relation && text.len() <= LONGEST_TEXT {
        note.message = comparison.sentence(&text, operands.map(String::as_str));
    }
}

/// A token, and whether white space comes before it.
#[derive(Clone, Copy)]
struct Token<'t> {
    text: &'t str,
    is_spaced: bool,
}

/// The left operand, the token at the position, and the right operand.
fn comparison_at(position: &Position, sources: &Sources) -> Option<[String; 3]> {
    let (source, excerpt) = (sources.file(&position.file), sources.excerpt(position)?);
    let lines = |numbers: std::ops::Range<u32>| numbers.filter_map(|number| source.line(number));
    let above = lines(position.line.saturating_sub(MOST_LINES)..position.line);
    let below =
        lines(position.line.saturating_add(1)..position.line.saturating_add(MOST_LINES + 1));
    let before = above.chain([excerpt.before.into()]).collect::<Vec<_>>().join("\n");
    let after = [excerpt.after.into()].into_iter().chain(below).collect::<Vec<_>>().join("\n");
    let (before, after) = (tokens(&before), tokens(&after));
    let (operator, after) = after.split_first()?;
    let left = operand_length(before.iter().rev(), [")]", "(["], |at| {
        before.len().checked_sub(at + 2).map(|at| &before[at])
    })?;
    let right =
        operand_length(after.iter(), ["([", ")]"], |at| at.checked_sub(1).map(|at| &after[at]))?;
    Some([
        spelled(&before[before.len() - left..]),
        operator.text.to_owned(),
        spelled(&after[..right]),
    ])
}

/// How many tokens an operand has, going away from its operator. `preceding` gives the token that
/// the source has before the one at so many steps.
fn operand_length<'t>(
    tokens: impl Iterator<Item = &'t Token<'t>>,
    [opening, closing]: [&str; 2],
    preceding: impl Fn(usize) -> Option<&'t Token<'t>>,
) -> Option<usize> {
    let lists = |list: &str, text: &str| list.split(' ').any(|listed| listed == text);
    let ends_value =
        |token: &Token<'_>| token.text.ends_with(|last| is_in_word(last) || ")]'".contains(last));
    let mut depth = 0;
    for (length, &Token { text, .. }) in tokens.enumerate() {
        let is_looser =
            lists(LOOSER, text) || text == "&" && preceding(length).is_some_and(ends_value);
        match text {
            "#" => return None,
            _ if opening.contains(text) => depth += 1,
            _ if depth > 0 => depth -= usize::from(closing.contains(text)),
            _ if is_looser || closing.contains(text) => return (length > 0).then_some(length),
            _ if lists(COMPARISONS, text) => return None,
            _ => {}
        }
    }
    None
}

fn spelled(tokens: &[Token<'_>]) -> String {
    let pieces =
        tokens.iter().flat_map(|token| [if token.is_spaced { " " } else { "" }, token.text]);
    pieces.collect::<String>().trim_start().to_owned()
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

fn tokens(mut text: &str) -> Vec<Token<'_>> {
    let (mut tokens, mut is_spaced) = (Vec::new(), false);
    while let Some(first) = text.chars().next() {
        let through = |end: &str| text[2..].find(end).map_or(text.len(), |at| at + 2 + end.len());
        let (length, is_space) = match first {
            '/' if text.starts_with("/*") => (through("*/"), true),
            '/' if text.starts_with("//") => (through("\n"), true),
            '"' | '\'' => (literal_length(text, first).unwrap_or(1), false),
            _ if is_in_word(first) => {
                (text.find(|next| !is_in_word(next)).unwrap_or(text.len()), false)
            }
            _ => {
                let punctuator = PUNCTUATORS.split(' ').find(|each| text.starts_with(each));
                (
                    punctuator.map_or(first.len_utf8(), str::len),
                    first.is_whitespace() || first == '\\',
                )
            }
        };
        tokens.extend((!is_space).then(|| Token { text: &text[..length], is_spaced }));
        (text, is_spaced) = (&text[length..], is_space);
    }
    tokens
}

fn literal_length(text: &str, quote: char) -> Option<usize> {
    let mut characters = text.char_indices().skip(1);
    loop {
        match characters.next()? {
            (_, '\\') => _ = characters.next(),
            (_, '\n') => return None,
            (at, character) if character == quote => return Some(at + 1),
            _ => {}
        }
    }
}
