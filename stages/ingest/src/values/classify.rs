//! What a value looks like, before its column's type and conventions are known.

use std::ops::Range;

use super::amount::Amount;
use super::cells::unquote;
use super::conventions::Spelling;
use super::number::{self, MINUS_SIGN, is_digits, normalize_with_mark};
use super::quick::{self, Quick, ShortNumber};
use super::rules::{Rules, Unflagged};
use super::time::{self, ParsedTime};

/// `+` and this many digits are as likely a telephone number.
const TELEPHONE_DIGITS: usize = 8;

/// A survey's result holds a bit for each of these, by its position here.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ValueClass {
    Null,
    Bool,
    /// Also a number such as `1.234`, until its mark proves to be a decimal one.
    Int,
    /// An integer that a float would round.
    LongInt,
    Float,
    Date,
    Timestamp,
    Instant,
    /// Digits that a number would not keep: leading zeros, or too many.
    Code,
    /// Money, a percentage or an accountant's negative.
    Amount,
    Text,
}

/// What one value shows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Observation {
    pub class: ValueClass,
    pub spelling: Spelling,
    pub is_negative: bool,
    /// It reads as a number, but is spelled as codes are: `003.1`, `12E3`, `+4930123456`.
    pub may_be_code: bool,
}

impl From<ValueClass> for Observation {
    #[inline]
    fn from(class: ValueClass) -> Self {
        Self {
            class,
            spelling: Spelling::Plain,
            is_negative: false,
            may_be_code: false,
        }
    }
}

impl ValueClass {
    pub fn is_number(self) -> bool {
        matches!(self, Self::Int | Self::LongInt | Self::Float | Self::Amount)
    }

    pub fn is_time(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::Instant)
    }
}

pub fn classify(cell: &[u8], rules: &Rules) -> Observation {
    let seen = rules.with_text(cell, |text| Ok(classify_text(text, rules)));
    as_stored(seen.unwrap_or(ValueClass::Text.into()), cell, rules)
}

/// [`classify`] for a cell that 16 more bytes follow, which is quicker.
#[inline]
pub fn classify_padded(bytes: &[u8], span: Range<usize>, rules: &Rules) -> Observation {
    let cell = &bytes[span.clone()];
    let seen = match quick::short_number(bytes, span.clone(), b'.') {
        Quick::Value(number) => of_short_number(&number, Spelling::Point, Spelling::DoubtfulPoint),
        Quick::Blank => return ValueClass::Null.into(),
        Quick::Unknown => match quick::short_number(bytes, span.clone(), b',') {
            Quick::Value(number) => {
                of_short_number(&number, Spelling::Comma, Spelling::DoubtfulComma)
            }
            _ if matches!(quick::date(bytes, span), Quick::Value(_)) => ValueClass::Date.into(),
            _ => return classify(cell, rules),
        },
    };

    let has_markers = !rules.null_markers.is_empty();
    if has_markers && rules.is_null_marker(unquote(cell, true).trim_ascii()) {
        ValueClass::Null.into()
    } else if !rules.leaves_plain_values_alone() {
        classify(cell, rules)
    } else {
        as_stored(seen, cell, rules)
    }
}

/// `sure` and `doubtful` are the spellings of the mark that it was read with.
#[inline(always)]
fn of_short_number(number: &ShortNumber, sure: Spelling, doubtful: Spelling) -> Observation {
    let (class, spelling) = match number.has_mark() {
        true if number.has_two_readings() => (ValueClass::Int, doubtful),
        true => (ValueClass::Float, sure),
        false if number.has_leading_zero() => (ValueClass::Code, Spelling::Plain),
        false => (ValueClass::Int, Spelling::Plain),
    };
    Observation {
        class,
        spelling,
        is_negative: number.is_negative(),
        may_be_code: number.has_mark() && number.has_leading_zero(),
    }
}

/// What a workbook or JSON stores as a number is one beyond doubt, however it is rendered.
#[inline(always)]
fn as_stored(mut seen: Observation, cell: &[u8], rules: &Rules) -> Observation {
    if rules.is_stored(cell) {
        if seen.spelling == Spelling::DoubtfulPoint {
            seen.class = ValueClass::Float;
        }
        seen.spelling = Spelling::Plain;
        seen.may_be_code = false;
    }
    seen
}

/// [`classify`] for a text that has no quotes to take off.
pub fn classify_text(text: &str, rules: &Rules) -> Observation {
    let text = text.trim();
    if rules.is_null(text.as_bytes()) {
        return ValueClass::Null.into();
    }
    // With a `format`, the column is one of times, even if they look like numbers.
    if rules.format.is_some() {
        let class = rules.parse_time(text).map(|time| time_class(&time));
        return class.unwrap_or(ValueClass::Text).into();
    }
    if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") {
        return ValueClass::Bool.into();
    }

    let unflagged = match rules.without_flags(text) {
        Unflagged::Replaced(value) => return number_class(value, value).into(),
        Unflagged::Written(unflagged) => unflagged,
    };
    if number::is_non_finite(text) {
        return ValueClass::Float.into();
    }
    let seen = classify_number(unflagged)
        .or_else(|| classify_time(text))
        .or_else(|| classify_amount(unflagged));
    seen.unwrap_or(ValueClass::Text.into())
}

fn classify_number(text: &str) -> Option<Observation> {
    let with_point = normalize_with_mark(text, '.');
    let (normalized, spelling) = if text.contains(['.', ',']) {
        match (with_point, normalize_with_mark(text, ',')) {
            (Some(_), Some(whole)) if text.contains('.') => (whole, Spelling::DoubtfulPoint),
            (Some(whole), Some(_)) => (whole, Spelling::DoubtfulComma),
            (Some(number), None) => (number, Spelling::Point),
            (None, number) => (number?, Spelling::Comma),
        }
    } else {
        (with_point?, Spelling::Plain)
    };

    let class = number_class(&normalized, text);
    Some(Observation {
        class,
        spelling,
        is_negative: text.starts_with(['-', MINUS_SIGN]),
        may_be_code: class != ValueClass::Code && is_spelled_as_code(text),
    })
}

fn number_class(normalized: &str, written: &str) -> ValueClass {
    let unsigned = normalized.trim_start_matches(['-', '+']);
    let is_whole = is_digits(unsigned);

    if has_leading_zero(unsigned) && !unsigned.contains('.') {
        return ValueClass::Code;
    }
    // Digits in groups with plain spaces are as likely a telephone number.
    if is_whole && written.contains(' ') {
        return ValueClass::Code;
    }

    match normalized.parse::<i64>() {
        Ok(value) if value.unsigned_abs() > 1 << f64::MANTISSA_DIGITS => ValueClass::LongInt,
        Ok(_) => ValueClass::Int,
        Err(_) if is_whole || !normalized.parse().is_ok_and(f64::is_finite) => ValueClass::Code,
        Err(_) => ValueClass::Float,
    }
}

fn is_spelled_as_code(number: &str) -> bool {
    if let Some(digits) = number.strip_prefix('+') {
        return digits.len() >= TELEPHONE_DIGITS && is_digits(digits);
    }
    // A program that writes an exponent puts one digit before it, or gives it a sign.
    if let Some((before, after)) = number.split_once(['e', 'E'])
        && is_digits(before)
    {
        return before.len() > 1 && is_digits(after);
    }
    has_leading_zero(number.trim_start_matches('-'))
}

fn has_leading_zero(unsigned: &str) -> bool {
    matches!(unsigned.as_bytes(), [b'0', b'0'..=b'9', ..])
}

fn classify_amount(text: &str) -> Option<Observation> {
    // Most text has no digit, and need not be compared with every currency.
    if !text.contains(|c: char| c.is_ascii_digit() || c == '-') {
        return None;
    }
    let amount = Amount::split(text)?;
    let spelling = match classify_number(amount.digits)?.spelling {
        Spelling::DoubtfulComma if amount.implies_point() => Spelling::Point,
        Spelling::DoubtfulPoint if amount.may_group_with_points() => Spelling::DoubtfulMoney,
        spelling => spelling,
    };
    Some(Observation {
        spelling,
        is_negative: amount.is_negative,
        ..ValueClass::Amount.into()
    })
}

fn classify_time(text: &str) -> Option<Observation> {
    let (time, spelling) = match time::parse_both_ways(text) {
        [Some(one), Some(other)] if one == other => (one, Spelling::Plain),
        [Some(time), Some(_)] => (time, Spelling::DoubtfulDate),
        [Some(time), None] => (time, Spelling::DayFirst),
        [None, time] => (time?, Spelling::MonthFirst),
    };
    Some(Observation {
        spelling,
        ..time_class(&time).into()
    })
}

fn time_class(time: &ParsedTime) -> ValueClass {
    match (time.offset_seconds, time.nanos) {
        (Some(_), _) => ValueClass::Instant,
        (None, Some(_)) => ValueClass::Timestamp,
        (None, None) => ValueClass::Date,
    }
}
