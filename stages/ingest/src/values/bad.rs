//! The reasons for which a value is refused, and their wording.

use taxiway_sdk::prelude::*;
use taxiway_sdk::type_name;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bad {
    Number,
    Fraction,
    Range,
    Inexact,
    /// Such as `1,234`, with nothing to tell which mark is the decimal one.
    UnclearMark,
    /// Such as `1,5` among numbers with a decimal point.
    OtherMark,
    Bool,
    Time,
    Format,
    DayOrMonth,
    TimeOfDay,
    HasZone,
    LacksZone,
    Encoding,
}

impl Bad {
    /// What is wrong, worded to follow the value.
    pub fn fact(self, wanted: &DataType) -> String {
        let name = type_name(wanted);
        match self {
            Self::Number => return format!("is not a number ({name})"),
            Self::Fraction => return format!("is not a whole number ({name})"),
            Self::Range => return format!("is out of range for {name}"),
            Self::Inexact => return format!("has more digits than a {name} holds"),
            Self::Time if *wanted == DataType::Date32 => "is not a date",
            Self::Time => "is not a timestamp",
            Self::UnclearMark => "is ambiguous, as its separator could mark decimals or thousands",
            Self::OtherMark => "does not use the column's decimal mark",
            Self::Bool => "is not true or false",
            Self::Format => "does not fit the column's `format`",
            Self::DayOrMonth => "is ambiguous, as the day or the month could come first",
            Self::TimeOfDay => "has a time of day, which a date cannot hold",
            Self::HasZone => "has a time zone, and the column's first value has none",
            Self::LacksZone => "has no time zone, and the column holds instants",
            Self::Encoding => "is not valid in the file's encoding",
        }
        .to_owned()
    }

    pub fn remedy(self, value: &str) -> String {
        let flag = value.trim_start_matches(|c: char| c.is_ascii_digit() || "+-.,".contains(c));
        match self {
            Self::Number if value == "T" => "if it means a trace, give it a value with `replace: {T: 0}`",
            Self::Number
                if value.contains(|c: char| c.is_ascii_digit())
                    && flag.len() < value.len()
                    && (1..=4).contains(&flag.len()) =>
            {
                return format!("if `{0}` is a flag or a unit, drop it with `flags: [\"{0}\"]`", flag.trim());
            }
            Self::Number => "if it means a missing value, add it to `nulls`; else mend it or read the column as string",
            Self::Fraction => "read the column as float",
            Self::Range => "give the column a wider type, or read it as string",
            Self::Inexact => "read the column as int or string",
            Self::UnclearMark | Self::OtherMark => "set `decimal` to \".\" or \",\"",
            Self::Bool => {
                "booleans are true/false, yes/no, t/f, y/n, on/off or 1/0; add a missing value's text to `nulls`"
            }
            Self::Time => "give the column a `format` such as \"%d/%m/%y\", or add a missing value's text to `nulls`",
            Self::Format => "correct the `format`, or add a missing value's text to `nulls`",
            Self::DayOrMonth => "give the column a `format` such as \"%d/%m/%Y\" or \"%m/%d/%Y\"",
            Self::TimeOfDay => "read the column as timestamp",
            Self::HasZone | Self::LacksZone => "write all its times with a zone or all without, or read it as string",
            Self::Encoding => "set `encoding`, such as windows-1252, windows-1251, shift_jis or gbk",
        }
        .to_owned()
    }
}
