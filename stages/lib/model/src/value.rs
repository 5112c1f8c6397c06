//! One value of a factor or a label, apart from the type of column that held it.

use std::cmp::Ordering;
use std::fmt;

use chrono::{DateTime, NaiveDate, NaiveDateTime};

use crate::column::ValueKind;

const MICROS_PER_DAY: i64 = 86_400_000_000;

/// A value. It prints in one canonical way, and that text is how levels are stored.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// True or false.
    Bool(bool),
    /// A whole number, also one that a float held.
    Int(i128),
    /// Any other number.
    Float(f64),
    /// Days since 1970.
    Date(i64),
    /// Microseconds since 1970.
    Timestamp(i64),
    /// A text.
    Text(String),
}

impl Value {
    /// A whole float becomes an integer, so that 7.0 and 7 are one level.
    pub(crate) fn of_float(number: f64) -> Self {
        if number.fract() == 0.0 && number.abs() < 1e30 {
            Self::Int(number as i128)
        } else {
            Self::Float(number)
        }
    }

    /// Reads a value of this kind in any usual spelling.
    pub fn parse(text: &str, kind: ValueKind) -> Option<Self> {
        let trimmed = text.trim();
        match kind {
            ValueKind::Text => Some(Self::Text(text.to_owned())),
            ValueKind::Number => {
                parse_number(trimmed).or_else(|| parse_bool(trimmed)?.to_kind(kind))
            }
            ValueKind::Bool => parse_bool(trimmed).or_else(|| parse_number(trimmed)?.to_kind(kind)),
            ValueKind::Date | ValueKind::Timestamp => {
                let micros = parse_time(trimmed)?.and_utc().timestamp_micros();
                Self::Timestamp(micros).to_kind(kind)
            }
        }
    }

    /// The equal value of another kind, if there is one.
    pub fn to_kind(&self, kind: ValueKind) -> Option<Self> {
        match (self, kind) {
            (Self::Text(text), _) => Self::parse(text, kind),
            _ if self.kind() == kind => Some(self.clone()),
            (Self::Bool(truth), ValueKind::Number) => Some(Self::Int(i128::from(*truth))),
            (Self::Int(number @ (0 | 1)), ValueKind::Bool) => Some(Self::Bool(*number == 1)),
            (Self::Date(days), ValueKind::Timestamp) => {
                days.checked_mul(MICROS_PER_DAY).map(Self::Timestamp)
            }
            (Self::Timestamp(micros), ValueKind::Date) if micros % MICROS_PER_DAY == 0 => {
                Some(Self::Date(micros / MICROS_PER_DAY))
            }
            _ => None,
        }
    }

    /// Its kind.
    pub fn kind(&self) -> ValueKind {
        match self {
            Self::Bool(_) => ValueKind::Bool,
            Self::Int(_) | Self::Float(_) => ValueKind::Number,
            Self::Date(_) => ValueKind::Date,
            Self::Timestamp(_) => ValueKind::Timestamp,
            Self::Text(_) => ValueKind::Text,
        }
    }

    /// The value as a number: a date counts days and a timestamp seconds.
    pub fn number(&self) -> Option<f64> {
        match *self {
            Self::Bool(truth) => Some(f64::from(truth)),
            Self::Int(number) => Some(number as f64),
            Self::Float(number) => Some(number),
            Self::Date(days) => Some(days as f64),
            Self::Timestamp(micros) => Some(micros as f64 / 1e6),
            Self::Text(_) => None,
        }
    }

    /// Whether it is a [blank text](Self::is_blank_text).
    pub fn is_blank(&self) -> bool {
        matches!(self, Self::Text(text) if Self::is_blank_text(text))
    }

    /// Whether a text stands for no value in a column that is not really text.
    pub fn is_blank_text(text: &str) -> bool {
        const MARKERS: [&str; 5] = ["", "NA", "N/A", "NULL", "NaN"];
        let text = text.trim();
        MARKERS
            .iter()
            .any(|marker| text.eq_ignore_ascii_case(marker))
    }

    /// The order of levels: texts by code point, all else by value.
    pub fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            // Two of these may round to the same float.
            (Self::Int(a), Self::Int(b)) => a.cmp(b),
            (Self::Timestamp(a), Self::Timestamp(b)) => a.cmp(b),
            _ => self
                .number()
                .partial_cmp(&other.number())
                .unwrap_or(Ordering::Equal),
        }
    }
}

fn parse_number(text: &str) -> Option<Value> {
    // Integers come first, because a float would round one above 2^53.
    if let Ok(integer) = text.parse() {
        return Some(Value::Int(integer));
    }
    match text.parse::<f64>() {
        Ok(number) if !number.is_nan() => Some(Value::of_float(number)),
        _ => None,
    }
}

fn parse_bool(text: &str) -> Option<Value> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "t" | "yes" | "y" => Some(Value::Bool(true)),
        "false" | "f" | "no" | "n" => Some(Value::Bool(false)),
        _ => None,
    }
}

/// A date, or a date and a time. One with an offset is moved to UTC.
fn parse_time(text: &str) -> Option<NaiveDateTime> {
    let text = text.replacen(' ', "T", 1).replace('/', "-");
    if let Ok(date) = text.parse::<NaiveDate>() {
        return Some(date.into());
    }
    for format in ["%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M"] {
        if let Ok(time) = NaiveDateTime::parse_from_str(&text, format) {
            return Some(time);
        }
    }
    let with_offset = DateTime::parse_from_str(&text, "%Y-%m-%dT%H:%M:%S%.f%#z").ok()?;
    Some(with_offset.naive_utc())
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(truth) => truth.fmt(f),
            Self::Int(number) => number.fmt(f),
            Self::Float(number) => write!(f, "{number:?}"),
            Self::Text(text) => text.fmt(f),
            Self::Date(days) => match DateTime::from_timestamp(days * 86_400, 0) {
                Some(time) => time.date_naive().fmt(f),
                None => days.fmt(f),
            },
            Self::Timestamp(micros) => match DateTime::from_timestamp_micros(*micros) {
                Some(time) => time.naive_utc().fmt(f),
                None => micros.fmt(f),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_value_print_alike() {
        let cases: [(ValueKind, &str, &[&str]); 5] = [
            (ValueKind::Number, "7", &["7", "07", "7.0", " +7 ", "0.7e1"]),
            (ValueKind::Number, "9007199254740993", &["9007199254740993"]),
            (ValueKind::Bool, "true", &["TRUE", "1", "1.00", "yes"]),
            (
                ValueKind::Date,
                "2020-02-29",
                &["2020-02-29", "2020/02/29", "2020-02-29 00:00:00"],
            ),
            (
                ValueKind::Timestamp,
                "2020-01-01 05:00:00",
                &["2020-01-01T05:00:00Z", "2020-01-01 00:00:00-05:00"],
            ),
        ];
        for (kind, canonical, spellings) in cases {
            for spelling in spellings {
                assert_eq!(Value::parse(spelling, kind).unwrap().to_string(), canonical);
            }
        }
        assert_eq!(Value::parse("2", ValueKind::Bool), None);
        assert_eq!(Value::parse("2020-02-29 01:00", ValueKind::Date), None);
    }
}
