//! Lists as text, in which a comma can be a separator or, to much of the world, a decimal mark.

use super::{Problem, excerpt};

const QUOTES: [char; 7] = ['"', '\'', '“', '”', '„', '‘', '’'];

/// Whether a comma stands between two digits.
pub fn has_tight_comma(text: &str) -> bool {
    text.as_bytes().array_windows().any(|three| matches!(three, [b'0'..=b'9', b',', b'0'..=b'9']))
}

/// What is wrong with a list that has both `1,5` and `1, 5`.
pub fn mixed_commas(list: &str) -> Problem {
    Problem::new(
        format!("`{}` has a comma that may be a decimal mark", excerpt(list)),
        "write a decimal point, no thousands separator, and a space after each comma that separates",
    )
}

/// The items of `[a, b]` or `a, b`, without their quotes.
pub(super) fn list_items(text: &str) -> Result<Vec<&str>, Problem> {
    let inner = text.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text).trim();
    let mut is_quoted = false;
    let is_separator = |letter| {
        is_quoted ^= QUOTES.contains(&letter);
        letter == ',' && !is_quoted
    };
    let items: Vec<_> = inner.split_terminator(is_separator).collect();
    let is_digit = |letter: char| letter.is_ascii_digit();
    let is_tight = |[one, next]: &[&str; 2]| one.ends_with(is_digit) && next.starts_with(is_digit);
    let is_spaced =
        |item: &&str| item.starts_with(' ') && item.trim_start().trim_start_matches('-').starts_with(is_digit);
    if items.array_windows().any(is_tight) && items.iter().any(is_spaced) {
        return Err(mixed_commas(text));
    }
    Ok(items.into_iter().map(|item| item.trim().trim_matches(QUOTES)).collect())
}
