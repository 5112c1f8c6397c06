//! The `asof` option: the two columns of times, and how old a match may be.

use taxiway_keys::{KeyColumn, KeyKind};
use taxiway_sdk::prelude::*;
use taxiway_sdk::type_name;

use crate::key_pairs::{KeyPair, key_field};

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AsOf {
    /// The left column of times.
    left: String,
    /// The right column of times. It is added to the result, unless a left column has its name.
    pub right: String,
    /// The greatest age of a match, such as `90m`, `2h` or `1d12h`; a plain number if the times are integers.
    /// Left out, any age will do.
    #[serde(default)]
    within: Option<String>,
}

/// An [`AsOf`] that has been checked against the two schemas.
pub struct AsOfColumns {
    pub left: KeyColumn,
    pub right: KeyColumn,
    /// In microseconds, or in the columns' own unit if they hold integers.
    pub within: Option<i64>,
}

impl AsOf {
    pub fn resolve(&self, left: &Schema, right: &Schema) -> Result<AsOfColumns> {
        let left = time_field(left, &self.left, "left").at("left");
        let right = time_field(right, &self.right, "right").at("right");
        let (left, right) = both(left, right)?;

        let mut pair = KeyPair::new(left, right).at("right")?;
        let holds_integers = left.data_type().is_integer();
        if !holds_integers {
            // Two dates would be compared as days, but `within` is in microseconds.
            pair.left.kind = KeyKind::Time;
            pair.right.kind = KeyKind::Time;
        }

        let within = match &self.within {
            None => None,
            Some(text) if holds_integers => Some(self.whole_number(text).at("within")?),
            Some(text) => Some(duration(text).at("within")?),
        };
        Ok(AsOfColumns {
            left: pair.left,
            right: pair.right,
            within,
        })
    }

    fn whole_number(&self, text: &str) -> Result<i64> {
        if let Ok(age @ 0..) = text.trim().parse::<i64>() {
            return Ok(age);
        }
        let column = &self.left;
        let message = format!("`{text}` is not a whole number, and `{column}` holds integers");
        Err(Error::new(message)
            .hint("give `within` in that column's own unit, or make timestamps with tz-adjust"))
    }
}

/// Both values, or the errors of both.
fn both<T>(first: Result<T>, second: Result<T>) -> Result<(T, T)> {
    match (first, second) {
        (Ok(first), Ok(second)) => Ok((first, second)),
        (Err(mut error), Err(more)) => {
            error.problems.extend(more.problems);
            Err(error)
        }
        (Err(error), Ok(_)) | (Ok(_), Err(error)) => Err(error),
    }
}

fn time_field<'a>(schema: &'a Schema, name: &str, side: &str) -> Result<&'a Field> {
    let field = key_field(schema, name, side)?;
    let found = field.data_type();
    let holds_times = match KeyKind::of(found) {
        KeyKind::Time => true,
        KeyKind::Whole => found.is_integer() || found.is_temporal(),
        _ => false,
    };
    if holds_times {
        return Ok(field);
    }

    let found = type_name(found);
    let message = format!("column `{name}` is of type {found}, and times are needed");
    Err(Error::new(message).hint(
        "use a timestamp, a date or an integer; tz-adjust makes a timestamp of a date and a clock",
    ))
}

fn duration(text: &str) -> Result<i64> {
    parse_microseconds(text).ok_or_else(|| {
        Error::new(format!("`{text}` is not a length of time")).hint(
            "write a number and a unit, such as 90m, 2h or 1d12h; the units are ms, s, m, h, d \
             and w",
        )
    })
}

/// Reads one or more terms of a number and a unit, such as `1d12h` or `1.5 hours`.
fn parse_microseconds(text: &str) -> Option<i64> {
    let mut rest = text.trim();
    // Zero alone needs no unit.
    if rest == "0" {
        return Some(0);
    }

    let mut total = 0.0;
    loop {
        let unit_start = rest.find(|c: char| !c.is_ascii_digit() && c != '.')?;
        let (number, after_number) = rest.split_at(unit_start);
        let next_term = after_number.find(|c: char| c.is_ascii_digit());
        let (unit, after_unit) = after_number.split_at(next_term.unwrap_or(after_number.len()));

        total += number.parse::<f64>().ok()? * seconds_in(unit.trim())? * 1e6;
        if after_unit.is_empty() {
            return Some(total.round() as i64);
        }
        rest = after_unit;
    }
}

fn seconds_in(unit: &str) -> Option<f64> {
    Some(match unit {
        "ms" => 0.001,
        "s" | "sec" | "second" | "seconds" => 1.0,
        "m" | "min" | "minute" | "minutes" => 60.0,
        "h" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        "w" | "week" | "weeks" => 604_800.0,
        _ => return None,
    })
}
