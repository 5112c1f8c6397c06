//! Numbers in all their spellings.

use std::borrow::Cow;

use taxiway_sdk::prelude::*;

use super::error::ValueError;
use crate::options::{DecimalMark, Ingest};

/// Besides the point and the comma, these may stand between thousands: a plain, a no-break, a
/// narrow and a thin space, and two apostrophes.
const GROUP_SEPARATORS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
/// The typographer's minus, which Rust does not parse.
pub const MINUS_SIGN: char = '\u{2212}';

/// What is known of a column's decimal mark.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
pub enum Decimal {
    #[default]
    Point,
    Comma,
    /// Nothing has shown it. `1.234` is read with a decimal point, and `1,234` is ambiguous.
    ProbablyPoint,
    /// Nothing has shown it, in a kind of file where both are common. `1.234` is ambiguous too.
    Unknown,
}

impl Decimal {
    /// The mark that the option `decimal` names.
    pub fn chosen(options: &Ingest) -> Option<Self> {
        options.decimal.map(|mark| match mark {
            DecimalMark::Point => Self::Point,
            DecimalMark::Comma => Self::Comma,
        })
    }

    /// The mark that a fast path may take as decimal without looking further.
    pub fn safe_mark(self) -> u8 {
        match self {
            Self::Point | Self::ProbablyPoint => b'.',
            Self::Comma => b',',
            // A digit is never taken for a mark, so this leaves every mark to the general way.
            Self::Unknown => b'0',
        }
    }
}

/// The number as Rust spells it. `is_whole` says that the column is declared to hold integers.
pub fn normalize(text: &str, decimal: Decimal, is_whole: bool) -> Result<Cow<'_, str>, ValueError> {
    let (mark, other_mark) = match decimal {
        Decimal::Comma => (',', '.'),
        _ => ('.', ','),
    };
    let Some(number) = normalize_with_mark(text, mark) else {
        return match normalize_with_mark(text, other_mark) {
            Some(number) if decimal == Decimal::Unknown => Ok(number),
            Some(_) => Err(ValueError::OtherMark),
            None => Err(ValueError::NotNumber),
        };
    };

    let is_certain = match decimal {
        Decimal::Point | Decimal::Comma => true,
        Decimal::ProbablyPoint => !text.contains(','),
        Decimal::Unknown => false,
    };
    if is_certain {
        return Ok(number);
    }

    let has_two_readings =
        normalize_with_mark(text, other_mark).is_some_and(|other| other != number);
    // Among integers, the comma of `1,234` can only part thousands.
    if has_two_readings && !(is_whole && text.contains(',')) {
        return Err(ValueError::AmbiguousMark);
    }
    Ok(number)
}

/// The number as Rust spells it, if it is one when `mark` is the decimal mark.
pub fn normalize_with_mark(text: &str, mark: char) -> Option<Cow<'_, str>> {
    let unsigned = text.strip_prefix(['-', '+', MINUS_SIGN]).unwrap_or(text);
    if unsigned.starts_with(|c: char| c.is_ascii_alphabetic()) {
        return None;
    }
    let (whole, rest) = split_before(unsigned, [mark, 'e', 'E']);
    let after_mark = rest.strip_prefix(mark);
    let has_mark = after_mark.is_some();
    let (fraction, exponent) = split_before(after_mark.unwrap_or(rest), ['e', 'E']);

    let is_empty = whole.is_empty() && fraction.is_empty();
    if is_empty || !is_digits(fraction) || !is_valid_exponent(exponent) {
        return None;
    }

    let is_ungrouped = is_digits(whole);
    if is_ungrouped && (mark == '.' || !has_mark) && !text.starts_with(MINUS_SIGN) {
        return Some(Cow::Borrowed(text));
    }
    let other_mark = if mark == '.' { ',' } else { '.' };
    // Nobody groups the digits before an exponent.
    let is_well_grouped = exponent.is_empty() && is_grouped(whole, other_mark);
    if !is_ungrouped && !is_well_grouped {
        return None;
    }

    let sign = if text.starts_with(['-', MINUS_SIGN]) {
        "-"
    } else {
        ""
    };
    let whole: String = whole.chars().filter(char::is_ascii_digit).collect();
    let point = if has_mark { "." } else { "" };
    Some(Cow::Owned(format!(
        "{sign}{whole}{point}{fraction}{exponent}"
    )))
}

/// The text before the first of `characters`, and the rest.
fn split_before<const N: usize>(text: &str, characters: [char; N]) -> (&str, &str) {
    text.split_at(text.find(characters).unwrap_or(text.len()))
}

pub fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `exponent` begins with its `e`, or is empty.
fn is_valid_exponent(exponent: &str) -> bool {
    let Some(power) = exponent.get(1..) else {
        return true;
    };
    let digits = power.strip_prefix(['-', '+']).unwrap_or(power);
    !digits.is_empty() && is_digits(digits)
}

/// Whether the digits stand in threes, or in India's twos and a last three.
fn is_grouped(whole: &str, other_mark: char) -> bool {
    let Some(separator) = whole.chars().find(|c| !c.is_ascii_digit()) else {
        return false;
    };
    if separator != other_mark && !GROUP_SEPARATORS.contains(&separator) {
        return false;
    }

    let groups: Vec<&str> = whole.split(separator).collect();
    let [first, middle @ .., last] = &groups[..] else {
        return false;
    };
    let stand_in =
        |length: usize| first.len() <= length && middle.iter().all(|group| group.len() == length);
    groups.iter().all(|group| is_digits(group))
        && !first.is_empty()
        && !first.starts_with('0')
        && last.len() == 3
        && (stand_in(3) || (separator == ',' && stand_in(2)))
}

/// The exact value of a number from [`normalize`], such as `0900`, `1.00` or `1.5e3`.
pub fn integer(normalized: &str) -> Result<i64, ValueError> {
    if let Ok(value) = normalized.parse() {
        return Ok(value);
    }

    // A float would round long numbers, so this finds whole digits and a power of ten.
    let (mantissa, exponent) = normalized
        .split_once(['e', 'E'])
        .unwrap_or((normalized, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole.trim_start_matches(['-', '+']), fraction].concat();
    let significant = digits.trim_end_matches('0');
    if significant.is_empty() {
        return Ok(0);
    }

    let exponent: i32 = exponent.parse().map_err(|_| ValueError::OutOfRange)?;
    let trailing_zeros = digits.len() - significant.len();
    let power = i64::from(exponent) + trailing_zeros as i64 - fraction.len() as i64;
    let power = u32::try_from(power).map_err(|_| ValueError::NotWhole)?;

    let magnitude = times_power_of_ten(significant, power).ok_or(ValueError::OutOfRange)?;
    let value = if normalized.starts_with('-') {
        -magnitude
    } else {
        magnitude
    };
    i64::try_from(value).map_err(|_| ValueError::OutOfRange)
}

fn times_power_of_ten(digits: &str, power: u32) -> Option<i128> {
    let value: i128 = digits.parse().ok()?;
    value.checked_mul(10_i128.checked_pow(power)?)
}

/// Whether the text spells infinity or NaN.
pub fn is_non_finite(text: &str) -> bool {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let names = ["inf", "infinity", "nan"];
    names.iter().any(|name| unsigned.eq_ignore_ascii_case(name))
}

pub fn is_nan(text: &[u8]) -> bool {
    matches!(text, [b'-' | b'+', name @ ..] | name if name.eq_ignore_ascii_case(b"nan"))
}
