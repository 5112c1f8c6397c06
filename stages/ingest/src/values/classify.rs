//! What a value looks like when its column has no declared type.

use std::ops::Range;

use super::cells::unquote;
use super::error::ValueError;
use super::number;
use super::quick::{self, Quick};
use super::rules::Rules;

/// A survey's result holds a bit for each of these, by its position here.
#[derive(Clone, Copy, PartialEq)]
pub enum ValueClass {
    Null,
    Bool,
    Int,
    /// An integer that a float would round.
    LongInt,
    Float,
    Date,
    Timestamp,
    Instant,
    /// Digits that a number would not keep: leading zeros, or too many.
    Code,
    /// A number or a date with two readings.
    Ambiguous,
    Text,
}

pub fn classify(cell: &[u8], rules: &Rules) -> ValueClass {
    match try_classify(cell, rules) {
        Ok(class) => class,
        Err(error) if error.is_ambiguity() => ValueClass::Ambiguous,
        Err(_) => ValueClass::Text,
    }
}

/// [`classify`] for a cell that 16 more bytes follow, which is quicker.
pub fn classify_padded(bytes: &[u8], cell: Range<usize>, rules: &Rules) -> ValueClass {
    let number = match quick::short_number(bytes, cell.clone(), rules.decimal.safe_mark()) {
        Quick::Value(number) => number,
        Quick::Blank => return ValueClass::Null,
        Quick::Unknown => return classify(&bytes[cell], rules),
    };

    let has_markers = !rules.null_markers.is_empty();
    if has_markers && rules.is_null_marker(unquote(&bytes[cell.clone()], true).trim_ascii()) {
        ValueClass::Null
    } else if !rules.leaves_plain_values_alone() {
        classify(&bytes[cell], rules)
    } else if number.has_mark() {
        ValueClass::Float
    } else if number.has_leading_zero() {
        ValueClass::Code
    } else {
        ValueClass::Int
    }
}

/// Why a value is [`ValueClass::Ambiguous`], if it is.
pub fn ambiguity(cell: &[u8], rules: &Rules) -> Option<ValueError> {
    try_classify(cell, rules)
        .err()
        .filter(|error| error.is_ambiguity())
}

fn try_classify(cell: &[u8], rules: &Rules) -> Result<ValueClass, ValueError> {
    rules.with_text(cell, |text| classify_text(text.trim(), rules))
}

fn classify_text(text: &str, rules: &Rules) -> Result<ValueClass, ValueError> {
    if rules.is_null(text.as_bytes()) {
        return Ok(ValueClass::Null);
    }

    // With a `format`, the column is one of times, even if they look like numbers.
    if rules.format.is_none() {
        if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") {
            return Ok(ValueClass::Bool);
        }
        match rules.normalize_number(text, false) {
            Ok(normalized) => return Ok(classify_number(&normalized, text)),
            Err(ValueError::NotNumber) if number::is_non_finite(text) => {
                return Ok(ValueClass::Float);
            }
            Err(ValueError::NotNumber) => {}
            Err(ambiguity) => return Err(ambiguity),
        }
    }

    let time = rules.parse_time(text)?;
    Ok(match (time.offset_seconds, time.nanos) {
        (Some(_), _) => ValueClass::Instant,
        (None, Some(_)) => ValueClass::Timestamp,
        (None, None) => ValueClass::Date,
    })
}

fn classify_number(normalized: &str, written: &str) -> ValueClass {
    let unsigned = normalized.trim_start_matches(['-', '+']);
    let is_whole = unsigned.bytes().all(|byte| byte.is_ascii_digit());

    let has_leading_zero = matches!(unsigned.as_bytes(), [b'0', b'0'..=b'9', ..]);
    if has_leading_zero && !unsigned.contains('.') {
        return ValueClass::Code;
    }
    // Digits in groups with plain spaces are as likely a telephone number.
    let without_flags = written.trim_end_matches(|c: char| !c.is_ascii_digit());
    if is_whole && without_flags.contains(' ') {
        return ValueClass::Code;
    }

    match normalized.parse::<i64>() {
        Ok(value) if value.unsigned_abs() > 1 << f64::MANTISSA_DIGITS => ValueClass::LongInt,
        Ok(_) => ValueClass::Int,
        Err(_) if is_whole || !normalized.parse().is_ok_and(f64::is_finite) => ValueClass::Code,
        Err(_) => ValueClass::Float,
    }
}
