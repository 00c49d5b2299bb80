//! The words, numbers and signs of both languages.

use std::ops::Range;

use super::Parsed;
use crate::flexible::{Finding, Language, Place};
use crate::text::{excerpt, has_tight_comma, parse_duration};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Lexeme<'a> {
    Word(&'a str),
    Whole(f64),
    Real(f64),
    /// In seconds.
    Time(f64),
    Quoted(&'a str),
    /// In its plainest spelling.
    Sign(&'static str),
    /// Anything else. It is an error only where a parser meets it, since a tag may be made of such things.
    Stray,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub(super) lexeme: Lexeme<'a>,
    pub(super) start: usize,
    pub(super) end: usize,
}

/// Longer ones first.
const SIGNS: [&str; 27] = [
    ":=", "=>", "==", "<>", "<=", ">=", "**", "..", "+", "-", "*", "/", "(", ")", "[", "]", ",", ";", ":", ".", "<",
    ">", "=", "&", "#", "^", "!",
];
const OTHER_SPELLINGS: [(&str, &str); 9] =
    [("!=", "<>"), ("&&", "&"), ("||", "|"), ("≠", "<>"), ("≤", "<="), ("≥", ">="), ("−", "-"), ("–", "-"), ("×", "*")];
const DOUBLE_QUOTES: [char; 4] = ['"', '“', '”', '„'];
const SINGLE_QUOTES: [char; 3] = ['\'', '‘', '’'];

/// The length of the quoted text at the start of `rest`, quotes included, if it is closed on its line.
fn quoted_length(rest: &str) -> Option<usize> {
    let first = rest.chars().next()?;
    let quotes = [&DOUBLE_QUOTES[..], &SINGLE_QUOTES].into_iter().find(|quotes| quotes.contains(&first))?;
    let mut line = rest.char_indices().skip(1).take_while(|&(_, letter)| letter != '\n');
    line.find(|(_, letter)| quotes.contains(letter)).map(|(at, last)| at + last.len_utf8())
}

/// The text with spaces in place of its comments, so that every offset stays as it is.
pub(super) fn without_comments(source: &str, language: Language) -> Parsed<String> {
    let is_structured = language == Language::StructuredText;
    let (mut text, mut rest) = (String::with_capacity(source.len()), source);
    while let Some(first) = rest.chars().next() {
        let starts_word = text.chars().next_back().is_none_or(|last| !last.is_alphanumeric());
        let closer = match first {
            '(' if rest.starts_with("(*") => Some("*)"),
            '/' if rest.starts_with("/*") => Some("*/"),
            '/' if rest.starts_with("//") => Some("\n"),
            '{' if is_structured => Some("}"),
            // `Pump #2` is a name.
            '#' if !is_structured && starts_word && !rest[1..].starts_with(char::is_numeric) => Some("\n"),
            _ => None,
        };
        let length = match closer {
            Some("\n") => rest.find('\n').unwrap_or(rest.len()),
            Some(closer) => {
                let unclosed =
                    || Finding::at(text.len(), "the comment is never closed", format!("end it with {closer}"));
                rest[closer.len()..].find(closer).ok_or_else(unclosed)? + 2 * closer.len()
            }
            // Inside a word a quote is an apostrophe.
            None => starts_word.then(|| quoted_length(rest)).flatten().unwrap_or(first.len_utf8()),
        };
        let (piece, later) = rest.split_at(length);
        if closer.is_some() {
            text.extend(piece.bytes().map(|octet| if octet == b'\n' { '\n' } else { ' ' }));
        } else {
            text.push_str(piece);
        }
        rest = later;
    }
    Ok(text)
}

pub(super) fn is_blank(letter: char) -> bool {
    letter.is_whitespace() || ['\u{200B}', '\u{FEFF}'].contains(&letter)
}

/// The tokens in this range of `text`, and then [`Lexeme::End`].
pub(super) fn tokens(text: &str, range: Range<usize>) -> Vec<Token<'_>> {
    let (mut tokens, mut rest) = (Vec::new(), &text[range.clone()]);
    loop {
        let end = range.end - rest.len();
        rest = rest.trim_start_matches(is_blank);
        let Some(first) = rest.chars().next() else {
            tokens.push(Token { lexeme: Lexeme::End, start: end, end });
            spoil_decimal_commas(text, &mut tokens);
            return tokens;
        };
        let ((lexeme, length), start) = (lexeme(rest, first), range.end - rest.len());
        tokens.push(Token { lexeme, start, end: start + length });
        rest = &rest[length..];
    }
}

/// Whether the token at this offset is a comma between two digits.
pub(super) fn is_tight_comma(text: &str, offset: usize) -> bool {
    offset.checked_sub(1).and_then(|before| text.get(before..offset + 2)).is_some_and(has_tight_comma)
}

/// Makes a stray of a comma between digits, in brackets whose other commas have a space after them: `MAX(0,5, x)`.
fn spoil_decimal_commas(text: &str, tokens: &mut [Token<'_>]) {
    // For each open bracket: its first such comma, and whether it has one with a space.
    let mut open: Vec<(Option<usize>, bool)> = Vec::new();
    for position in 0..tokens.len() {
        let Token { lexeme, start, end } = tokens[position];
        match (lexeme, open.last_mut()) {
            (Lexeme::Sign("(" | "["), _) => open.push((None, false)),
            (Lexeme::Sign(")" | "]"), Some(&mut (tight, is_spaced))) => {
                tight.filter(|_| is_spaced).into_iter().for_each(|comma| tokens[comma].lexeme = Lexeme::Stray);
                open.pop();
            }
            (Lexeme::Sign(","), Some((tight, _))) if is_tight_comma(text, start) => _ = tight.get_or_insert(position),
            (Lexeme::Sign(","), Some((_, is_spaced))) => *is_spaced |= text[end..].starts_with(' '),
            _ => {}
        }
    }
}

fn length_while(text: &str, wanted: impl Fn(char) -> bool) -> usize {
    text.find(|letter| !wanted(letter)).unwrap_or(text.len())
}

fn is_in_word(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_' || is_accent(letter)
}

/// Some editors store `ü` as `u` and then its dots.
pub(super) fn is_accent(letter: char) -> bool {
    ('\u{300}'..='\u{36F}').contains(&letter)
}

/// The longest time that `text` starts with, on one line, and its length: `5M`, `5 s`, `1h 30m`.
fn time(text: &str) -> Option<(f64, usize)> {
    const MOST_WORDS: usize = 8;
    let word_end = |start: usize| start + length_while(&text[start..], |letter| is_in_word(letter) || letter == '.');
    let next_end = |&end: &usize| {
        let start = end + length_while(&text[end..], |letter| is_blank(letter) && letter != '\n');
        Some(word_end(start)).filter(|&next| start > end && next > start)
    };
    let ends = std::iter::successors(Some(word_end(0)), next_end).take(MOST_WORDS);
    let seconds = |text: &str| parse_duration(&text.replace('_', "")).ok().map(|time| time.as_nanos() as f64 / 1e9);
    ends.filter_map(|end| Some((seconds(&text[..end])?, end))).last()
}

fn lexeme(rest: &str, first: char) -> (Lexeme<'_>, usize) {
    if let Some(length) = quoted_length(rest) {
        let mut inner = rest[first.len_utf8()..length].chars();
        inner.next_back();
        return (Lexeme::Quoted(inner.as_str()), length);
    }
    if first.is_ascii_digit() {
        return number(rest);
    }
    if is_in_word(first) {
        let (word, later) = rest.split_at(length_while(rest, is_in_word));
        let Some(signed) =
            later.strip_prefix('#').filter(|_| ["T", "TIME"].iter().any(|it| it.eq_ignore_ascii_case(word)))
        else {
            return (Lexeme::Word(word), word.len());
        };
        let (sign, digits) = signed.strip_prefix('-').map_or((1.0, signed), |digits| (-1.0, digits));
        let stray = (Lexeme::Stray, length_while(digits, |letter| is_in_word(letter) || ".,".contains(letter)));
        let (lexeme, length) = time(digits).map_or(stray, |(seconds, length)| (Lexeme::Time(sign * seconds), length));
        return (lexeme, rest.len() - digits.len() + length);
    }
    let mut spellings = OTHER_SPELLINGS.into_iter().chain(SIGNS.map(|sign| (sign, sign)));
    let found = spellings.find(|(spelling, _)| rest.starts_with(spelling));
    found.map_or((Lexeme::Stray, first.len_utf8()), |(spelling, sign)| (Lexeme::Sign(sign), spelling.len()))
}

fn number(rest: &str) -> (Lexeme<'_>, usize) {
    let mut length = 0;
    loop {
        length += length_while(&rest[length..], is_in_word);
        let (so_far, later) = rest.split_at(length);
        let goes_on = match later.as_bytes() {
            [b'#', ..] | [b'.', b'0'..=b'9', ..] => true,
            [b'+' | b'-', b'0'..=b'9', ..] => so_far.ends_with(['e', 'E']) && !so_far.contains('#'),
            _ => false,
        };
        if !goes_on {
            break;
        }
        length += 1;
    }
    let digits = rest[..length].replace('_', "");
    let whole = match digits.split_once('#').or_else(|| Some(("16", digits.strip_prefix("0x")?))) {
        Some(("2", digits)) => u64::from_str_radix(digits, 2).ok(),
        Some(("8", digits)) => u64::from_str_radix(digits, 8).ok(),
        Some(("16", digits)) => u64::from_str_radix(digits, 16).ok(),
        _ => digits.parse().ok(),
    };
    let real = || digits.parse().ok().filter(|real: &f64| *real <= f32::MAX.into()).map(Lexeme::Real);
    let whole = whole.map(|whole| Lexeme::Whole(whole as f64));
    let number = whole.or_else(real);
    // A bare zero is a time too.
    let time = time(rest).filter(|&(_, end)| end > length || (end == length && number.is_none()));
    time.map_or((number.unwrap_or(Lexeme::Stray), length), |(seconds, end)| (Lexeme::Time(seconds), end))
}

/// What is wrong with the text of a [`Lexeme::Stray`].
pub(super) fn stray(offset: usize, text: &str) -> Finding {
    let shown = excerpt(text);
    if text.starts_with(DOUBLE_QUOTES) || text.starts_with(SINGLE_QUOTES) {
        Finding::at(offset, "the quotes are never closed", "close them on the same line")
    } else if let Some(Err(problem)) =
        text.get(..2).filter(|it| it.eq_ignore_ascii_case("T#")).map(|_| parse_duration(text))
    {
        Finding::error(Place::Source(offset), problem)
    } else if text.starts_with(char::is_alphanumeric) {
        Finding::at(
            offset,
            format!("`{shown}` is neither a number nor a time"),
            "write one such as 2.5, 16#FF or T#1m30s",
        )
    } else {
        Finding::at(offset, format!("`{shown}` has no meaning here"), "remove it, or put it in a comment")
    }
}
