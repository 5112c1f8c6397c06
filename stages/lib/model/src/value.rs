//! One value of a factor or a label, apart from the type of column that held it.

use std::cmp::Ordering;
use std::fmt;

use chrono::{DateTime, NaiveDate, NaiveDateTime};

use crate::Kind;

pub(crate) const MICROS_A_DAY: i64 = 86_400_000_000;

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
    pub(crate) fn of_float(number: f64) -> Self {
        if number.fract() == 0.0 && number.abs() < 1e30 {
            Self::Int(number as i128)
        } else {
            Self::Float(number)
        }
    }

    /// Reads a value of this kind in any usual spelling.
    pub fn parse(text: &str, kind: Kind) -> Option<Self> {
        let bare = text.trim();
        match kind {
            Kind::Text => Some(Self::Text(text.to_owned())),
            Kind::Number => bare.parse().map(Self::Int).ok().or_else(|| {
                let number = bare.parse().ok().filter(|number: &f64| !number.is_nan());
                number
                    .map(Self::of_float)
                    .or_else(|| parse_bool(bare)?.to_kind(kind))
            }),
            Kind::Bool => {
                parse_bool(bare).or_else(|| Self::parse(bare, Kind::Number)?.to_kind(kind))
            }
            Kind::Date | Kind::Timestamp => Self::Timestamp(parse_time(bare)?).to_kind(kind),
        }
    }

    /// The equal value of another kind, if there is one.
    pub fn to_kind(&self, kind: Kind) -> Option<Self> {
        match (self, kind) {
            (Self::Text(text), _) => Self::parse(text, kind),
            _ if self.kind() == kind => Some(self.clone()),
            (Self::Bool(truth), Kind::Number) => Some(Self::Int(i128::from(*truth))),
            (Self::Int(number @ (0 | 1)), Kind::Bool) => Some(Self::Bool(*number == 1)),
            (Self::Date(days), Kind::Timestamp) => {
                days.checked_mul(MICROS_A_DAY).map(Self::Timestamp)
            }
            (Self::Timestamp(micros), Kind::Date) if micros % MICROS_A_DAY == 0 => {
                Some(Self::Date(micros / MICROS_A_DAY))
            }
            _ => None,
        }
    }

    /// Its kind.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Bool(_) => Kind::Bool,
            Self::Int(_) | Self::Float(_) => Kind::Number,
            Self::Date(_) => Kind::Date,
            Self::Timestamp(_) => Kind::Timestamp,
            Self::Text(_) => Kind::Text,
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

    /// Whether this text stands for no value in a column that is not really text.
    pub fn is_blank(&self) -> bool {
        let Self::Text(text) = self else { return false };
        ["", "NA", "N/A", "NULL", "NaN"]
            .iter()
            .any(|marker| text.trim().eq_ignore_ascii_case(marker))
    }

    /// The order of levels: texts by code point, all else by value.
    pub fn order(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::Int(a), Self::Int(b)) => a.cmp(b),
            (Self::Timestamp(a), Self::Timestamp(b)) => a.cmp(b),
            _ => self
                .number()
                .partial_cmp(&other.number())
                .unwrap_or(Ordering::Equal),
        }
    }
}

fn parse_bool(text: &str) -> Option<Value> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "t" | "yes" | "y" => Some(Value::Bool(true)),
        "false" | "f" | "no" | "n" => Some(Value::Bool(false)),
        _ => None,
    }
}

fn parse_time(text: &str) -> Option<i64> {
    let text = text.replacen(' ', "T", 1).replace('/', "-");
    let wall = |format| NaiveDateTime::parse_from_str(&text, format).ok();
    let time = (text.parse::<NaiveDate>().ok().map(NaiveDateTime::from))
        .or_else(|| wall("%Y-%m-%dT%H:%M:%S%.f"))
        .or_else(|| wall("%Y-%m-%dT%H:%M"))
        .or_else(|| {
            DateTime::parse_from_str(&text, "%Y-%m-%dT%H:%M:%S%.f%#z")
                .ok()
                .map(|time| time.naive_utc())
        })?;
    Some(time.and_utc().timestamp_micros())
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
        let cases: [(Kind, &str, &[&str]); 5] = [
            (Kind::Number, "7", &["7", "07", "7.0", " +7 ", "0.7e1"]),
            (Kind::Number, "9007199254740993", &["9007199254740993"]),
            (Kind::Bool, "true", &["TRUE", "1", "1.00", "yes"]),
            (
                Kind::Date,
                "2020-02-29",
                &["2020-02-29", "2020/02/29", "2020-02-29 00:00:00"],
            ),
            (
                Kind::Timestamp,
                "2020-01-01 05:00:00",
                &["2020-01-01T05:00:00Z", "2020-01-01 00:00:00-05:00"],
            ),
        ];
        for (kind, canonical, spellings) in cases {
            for spelling in spellings {
                assert_eq!(Value::parse(spelling, kind).unwrap().to_string(), canonical);
            }
        }
        assert_eq!(Value::parse("2", Kind::Bool), None);
        assert_eq!(Value::parse("2020-02-29 01:00", Kind::Date), None);
    }
}
