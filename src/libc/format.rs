//! Parsing the formats of `printf` and `scanf`.

use std::iter::Peekable;

/// A field's width or precision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Amount {
    Given(u32),
    /// `*`: in `printf` an argument gives it, and in `scanf` the field is not stored.
    Star,
}

/// A length modifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    Default,
    Bytes(u64),
    /// `l`, and those as wide as a pointer: `z` and `t`.
    Long,
    /// `L`.
    LongDouble,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Directive {
    pub flags: String,
    /// In `scanf`, `*` before the width.
    pub suppressed: bool,
    pub width: Option<Amount>,
    pub precision: Option<Amount>,
    pub size: Size,
    pub conversion: char,
    /// What stands between the brackets of a set.
    pub set: String,
    /// How many literal characters come before it.
    pub position: usize,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Format {
    /// The characters that stand for themselves.
    pub literal: Vec<char>,
    pub directives: Vec<Directive>,
}

impl Size {
    /// The bytes of an integer with this modifier.
    pub fn of_integer(self, pointer_bytes: u64) -> u64 {
        match self {
            Self::Default => 4,
            Self::Bytes(bytes) => bytes,
            Self::Long => pointer_bytes,
            Self::LongDouble => 8,
        }
    }
}

fn amount(rest: &mut Peekable<impl Iterator<Item = char>>) -> Option<Amount> {
    if rest.next_if_eq(&'*').is_some() {
        return Some(Amount::Star);
    }
    let digits = std::iter::from_fn(|| rest.next_if(char::is_ascii_digit)?.to_digit(10));
    digits
        .reduce(|number, digit| number.saturating_mul(10).saturating_add(digit))
        .map(Amount::Given)
}

fn size(rest: &mut Peekable<impl Iterator<Item = char>>) -> Size {
    match rest.next_if(|c| "hljztqL".contains(*c)) {
        Some('h') => Size::Bytes(if rest.next_if_eq(&'h').is_some() { 1 } else { 2 }),
        Some('l') if rest.next_if_eq(&'l').is_some() => Size::Bytes(8),
        Some('j' | 'q') => Size::Bytes(8),
        Some('L') => Size::LongDouble,
        Some(_) => Size::Long,
        None => Size::Default,
    }
}

/// The format's parts, unless it has one that is not understood, such as a numbered argument.
pub fn parse(characters: &[u32], scanning: bool) -> Option<Format> {
    let mut rest = characters.iter().map(|&code| char::from_u32(code).unwrap_or('?')).peekable();
    let mut format = Format::default();
    while let Some(character) = rest.next() {
        if character != '%' || rest.next_if_eq(&'%').is_some() {
            format.literal.push(character);
            continue;
        }
        let suppressed = scanning && rest.next_if_eq(&'*').is_some();
        let flags =
            std::iter::from_fn(|| rest.next_if(|c| !scanning && "-+ #0'".contains(*c))).collect();
        let width = amount(&mut rest);
        let precision =
            rest.next_if_eq(&'.').map(|_| amount(&mut rest).unwrap_or(Amount::Given(0)));
        let size = size(&mut rest);
        let conversion = rest.next().filter(|c| {
            "diouxXfFeEgGaAcspn".contains(*c) || *c == if scanning { '[' } else { 'm' }
        })?;
        let mut set = String::new();
        if conversion == '[' {
            set.extend(rest.next_if_eq(&'^').into_iter().chain([rest.next()?]));
            set.extend(std::iter::from_fn(|| rest.next_if(|c| *c != ']')));
            rest.next()?;
        }
        let position = format.literal.len();
        format.directives.push(Directive {
            flags,
            suppressed,
            width,
            precision,
            size,
            conversion,
            set,
            position,
        });
    }
    Some(format)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parsed(text: &str, scanning: bool) -> Option<Format> {
        parse(&text.chars().map(u32::from).collect::<Vec<_>>(), scanning)
    }

    #[test]
    fn a_printf_format_has_literals_and_directives() {
        let format = parsed("100%% of %-8.*s is %05lld\n", false).unwrap();
        assert_eq!(format.literal.len(), 13);
        let [text, number] = &format.directives[..] else { panic!("{format:?}") };
        assert_eq!((text.width, text.precision), (Some(Amount::Given(8)), Some(Amount::Star)));
        assert_eq!((number.flags.as_str(), number.size), ("0", Size::Bytes(8)));
    }

    #[test]
    fn a_set_may_start_with_its_own_bracket() {
        let format = parsed("%*d %15[^]%]%hhu", true).unwrap();
        let seen: Vec<_> = format.directives.iter().map(|d| (d.suppressed, d.conversion)).collect();
        assert_eq!(seen, [(true, 'd'), (false, '['), (false, 'u')]);
    }

    #[test]
    fn numbered_arguments_are_not_understood() {
        assert_eq!(parsed("%2$s %1$d", false), None);
    }
}
