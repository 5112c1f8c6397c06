//! The reasons for which a value is refused, and their wording.

use taxiway_sdk::prelude::*;
use taxiway_sdk::type_name;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ValueError {
    NotNumber,
    NotWhole,
    OutOfRange,
    /// An integer that the column's type of float would round.
    Inexact,
    /// Such as `1,234`, with nothing to tell which mark is the decimal one.
    AmbiguousMark,
    /// Such as `1,5` among numbers with a decimal point.
    OtherMark,
    NotBool,
    NotTime,
    /// It does not fit the column's `format`.
    OtherFormat,
    /// Such as `01/02/2020`, with nothing to tell whether the day comes first.
    AmbiguousDate,
    /// Such as `31/01/2020` among dates that put the month first.
    OtherOrder,
    HasTimeOfDay,
    HasZone,
    LacksZone,
    Encoding,
}

/// Is given each bad value's row, and what is wrong with it.
pub type ReportError<'a> = dyn FnMut(usize, ValueError) + 'a;

impl ValueError {
    /// Whether the value is a number or a date, but not surely which one.
    pub fn is_ambiguity(self) -> bool {
        matches!(
            self,
            Self::AmbiguousMark | Self::OtherMark | Self::AmbiguousDate | Self::OtherOrder
        )
    }

    /// What is wrong, worded to follow the value.
    pub fn fact(self, wanted: &DataType) -> String {
        let name = type_name(wanted);
        let fact = match self {
            Self::NotNumber => &format!("is not a number ({name})"),
            Self::NotWhole => &format!("is not a whole number ({name})"),
            Self::OutOfRange => &format!("is out of range for {name}"),
            Self::Inexact => &format!("has more digits than a {name} holds"),
            Self::NotTime if *wanted == DataType::Date32 => "is not a date",
            Self::NotTime => "is not a timestamp",
            Self::AmbiguousMark => {
                "is ambiguous, as its separator could mark decimals or thousands"
            }
            Self::OtherMark => "does not use the column's decimal mark",
            Self::NotBool => "is not true or false",
            Self::OtherFormat => "does not fit the column's `format`",
            Self::AmbiguousDate => "is ambiguous, as the day or the month could come first",
            Self::OtherOrder => "is in a column with both day-first and month-first dates",
            Self::HasTimeOfDay => "has a time of day, which a date cannot hold",
            Self::HasZone => "has a time zone, and the column's first value has none",
            Self::LacksZone => "has no time zone, and the column holds instants",
            Self::Encoding => "is not valid in the file's encoding",
        };
        fact.to_owned()
    }

    /// What the user can do about it.
    pub fn hint(self, value: &str) -> String {
        let hint = match self {
            Self::NotNumber => return not_number_hint(value),
            Self::NotWhole => "read the column as float",
            Self::OutOfRange => "give the column a wider type, or read it as string",
            Self::Inexact => "read the column as int or string",
            Self::AmbiguousMark | Self::OtherMark => "set `decimal` to \".\" or \",\"",
            Self::NotBool => {
                "booleans are true/false, yes/no, t/f, y/n, on/off or 1/0; \
                 add a missing value's text to `nulls`"
            }
            Self::NotTime => {
                "give the column a `format` such as \"%d/%m/%y\", \
                 or add a missing value's text to `nulls`"
            }
            Self::OtherFormat => "correct the `format`, or add a missing value's text to `nulls`",
            Self::AmbiguousDate | Self::OtherOrder => {
                "give the column a `format` such as \"%d/%m/%Y\" or \"%m/%d/%Y\""
            }
            Self::HasTimeOfDay => "read the column as timestamp",
            Self::HasZone | Self::LacksZone => {
                "write all its times with a zone or all without, or read it as string"
            }
            Self::Encoding => {
                "set `encoding`, such as windows-1252, windows-1251, shift_jis or gbk"
            }
        };
        hint.to_owned()
    }
}

fn not_number_hint(value: &str) -> String {
    // NOAA's weather files write a trace of rain so.
    if value == "T" {
        return "if it means a trace, give it a value with `replace: {T: 0}`".to_owned();
    }

    let suffix = value.trim_start_matches(|c: char| c.is_ascii_digit() || "+-.,".contains(c));
    let has_number = value.contains(|c: char| c.is_ascii_digit()) && suffix.len() < value.len();
    if has_number && (1..=4).contains(&suffix.len()) {
        let flag = suffix.trim();
        return format!("if `{flag}` is a flag or a unit, drop it with `flags: [\"{flag}\"]`");
    }

    "if it means a missing value, add it to `nulls`; else mend it or read the column as string"
        .to_owned()
}
