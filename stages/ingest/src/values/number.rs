//! Numbers in all their spellings.

use std::borrow::Cow;

use super::{Bad, Votes};

/// Besides the point and the comma, these may stand between thousands.
const SPACERS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// What is known of a column's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decimal {
    Point,
    Comma,
    /// Nothing has shown it. `1.234` is read with a decimal point, and `1,234` is ambiguous.
    ProbablyPoint,
    /// Nothing has shown it, in a kind of file where both are common. `1.234` is ambiguous too.
    Unknown,
}

impl Decimal {
    /// The mark that a fast path may take as decimal without looking further.
    pub fn safe_mark(self) -> u8 {
        match self {
            Self::Point | Self::ProbablyPoint => b'.',
            Self::Comma => b',',
            // A digit is never taken for a mark, so this leaves every mark to the careful path.
            Self::Unknown => b'0',
        }
    }
}

/// Counts a value that is a number with one decimal mark only. Returns whether it is a number at all.
pub fn vote(text: &str, votes: &mut Votes) -> bool {
    let (point, comma) = (
        with_mark(text, '.').is_some(),
        with_mark(text, ',').is_some(),
    );
    votes.first += usize::from(point && !comma);
    votes.second += usize::from(comma && !point);
    point || comma
}

/// The number as Rust spells it. `is_whole` says that the column is declared to hold integers.
pub fn plain(text: &str, decimal: Decimal, is_whole: bool) -> Result<Cow<'_, str>, Bad> {
    let (mark, other) = if decimal == Decimal::Comma {
        (',', '.')
    } else {
        ('.', ',')
    };
    let is_known = matches!(decimal, Decimal::Point | Decimal::Comma);
    match with_mark(text, mark) {
        Some(number) if is_known || decimal == Decimal::ProbablyPoint && !text.contains(',') => {
            Ok(number)
        }
        Some(number) => match with_mark(text, other) {
            Some(rival) if rival != number && !(is_whole && text.contains(',')) => {
                Err(Bad::UnclearMark)
            }
            _ => Ok(number),
        },
        None => match with_mark(text, other) {
            Some(number) if decimal == Decimal::Unknown => Ok(number),
            Some(_) => Err(Bad::OtherMark),
            None => Err(Bad::Number),
        },
    }
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The number as Rust spells it, if it is one when `mark` is the decimal mark.
fn with_mark(text: &str, mark: char) -> Option<Cow<'_, str>> {
    let unsigned = text.strip_prefix(['-', '+', '−']).unwrap_or(text);
    let (whole, rest) =
        unsigned.split_at(unsigned.find([mark, 'e', 'E']).unwrap_or(unsigned.len()));
    let rest = rest
        .strip_prefix(mark)
        .map_or((false, rest), |rest| (true, rest));
    let (has_mark, (fraction, exponent)) = (
        rest.0,
        rest.1
            .split_at(rest.1.find(['e', 'E']).unwrap_or(rest.1.len())),
    );
    let power = exponent
        .get(1..)
        .map(|power| power.strip_prefix(['-', '+']).unwrap_or(power));
    if !is_digits(fraction)
        || whole.len() + fraction.len() == 0
        || power.is_some_and(|power| power.is_empty() || !is_digits(power))
    {
        return None;
    }
    let is_bare = is_digits(whole);
    if is_bare && (mark == '.' || !has_mark) && !text.starts_with('−') {
        return Some(text.into());
    }
    if !is_bare && !is_grouped(whole, if mark == '.' { ',' } else { '.' }) {
        return None;
    }
    let sign = if text.starts_with(['-', '−']) {
        "-"
    } else {
        ""
    };
    let whole: String = whole.chars().filter(char::is_ascii_digit).collect();
    Some(
        format!(
            "{sign}{whole}{}{fraction}{exponent}",
            if has_mark { "." } else { "" }
        )
        .into(),
    )
}

/// Whether the digits stand in threes, or in India's twos and a last three.
fn is_grouped(whole: &str, separator: char) -> bool {
    let found = whole.chars().find(|c| !c.is_ascii_digit());
    let Some(spacer) = found.filter(|c| *c == separator || SPACERS.contains(c)) else {
        return false;
    };
    let groups: Vec<&str> = whole.split(spacer).collect();
    let [first, middle @ .., last] = &groups[..] else {
        return false;
    };
    let all_of =
        |length: usize| first.len() <= length && middle.iter().all(|group| group.len() == length);
    groups.iter().all(|group| is_digits(group))
        && !first.is_empty()
        && !first.starts_with('0')
        && last.len() == 3
        && (all_of(3) || spacer == ',' && all_of(2))
}

/// The exact value of a number from [`plain`], such as `0900`, `1.00` or `1.5e3`.
pub fn integer(plain: &str) -> Result<i64, Bad> {
    if let Ok(value) = plain.parse() {
        return Ok(value);
    }
    let (mantissa, exponent) = plain.split_once(['e', 'E']).unwrap_or((plain, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole.trim_start_matches(['-', '+']), fraction].concat();
    let significant = digits.trim_end_matches('0');
    if significant.is_empty() {
        return Ok(0);
    }
    let exponent = i64::from(exponent.parse::<i32>().map_err(|_| Bad::Range)?);
    let power = exponent + (digits.len() - significant.len()) as i64 - fraction.len() as i64;
    let power = u32::try_from(power).map_err(|_| Bad::Fraction)?;
    let size = significant
        .parse::<i128>()
        .ok()
        .and_then(|size| size.checked_mul(10_i128.checked_pow(power)?));
    size.and_then(|size| i64::try_from(if plain.starts_with('-') { -size } else { size }).ok())
        .ok_or(Bad::Range)
}

/// Whether the text spells infinity or NaN.
pub fn is_special(text: &str) -> bool {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    ["inf", "infinity", "nan"]
        .iter()
        .any(|name| unsigned.eq_ignore_ascii_case(name))
}
