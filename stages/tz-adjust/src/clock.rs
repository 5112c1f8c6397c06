//! Reading the `clock` column: a time of day, as a number or as a text.

use std::ops::RangeInclusive;

use taxiway_sdk::prelude::*;

use crate::times::{DAY, SECOND, Times};

/// Each row's time since midnight.
pub fn times_of_day(batch: &RecordBatch, name: &str) -> Result<Times> {
    match batch[name].as_string_opt::<i32>() {
        Some(texts) => from_texts(texts, name),
        None => from_numbers(&floats(batch, name)?, name),
    }
}

fn from_texts(texts: &StringArray, name: &str) -> Result<Times> {
    let mut times = Int64Array::builder(texts.len());
    for text in texts {
        let text = text.unwrap_or_default().trim();
        if text.is_empty() {
            times.append_null();
            continue;
        }
        let Some(time) = parse_clock(text) else {
            return Err(not_a_time_of_day(name, &format!("{text:?}")));
        };
        times.append_value(time);
    }

    let times = times.finish();
    Ok(Times {
        values: times.values().to_vec(),
        nulls: times.nulls().cloned(),
    })
}

fn from_numbers(numbers: &Float64Array, name: &str) -> Result<Times> {
    let mut values = vec![0; numbers.len()];
    for (row, (value, &number)) in values.iter_mut().zip(numbers.values()).enumerate() {
        // A cast drops a fraction and a sign, so it must give the same number back.
        let hhmm = number as u32;
        let is_whole = f64::from(hhmm) == number;
        match from_hhmm(hhmm) {
            Some(time) if is_whole => *value = time,
            // Only a row that fails is tested for a null, beneath which may lie any number.
            _ if numbers.is_null(row) => {}
            _ => return Err(not_a_time_of_day(name, &number.to_string())),
        }
    }
    Ok(Times {
        values,
        nulls: numbers.nulls().cloned(),
    })
}

fn not_a_time_of_day(name: &str, value: &str) -> Error {
    let message = format!("column `{name}` holds {value}, which is not a time of day");
    let hint = "a clock is HHMM or HH:MM, from 0000 to 2400; list the value under ingest's \
                `nulls`, or mend it in a sql stage";
    Error::new(message).hint(hint)
}

/// Reads HHMM, HH:MM or HH:MM:SS.
fn parse_clock(text: &str) -> Option<i64> {
    let Some((hour, rest)) = text.split_once(':') else {
        return from_hhmm(parse_digits(text, 1..=4)?);
    };
    let (minute, second) = rest.split_once(':').unwrap_or((rest, "00"));

    let hour = parse_digits(hour, 1..=2)?;
    let minute = parse_digits(minute, 2..=2)?;
    let second = parse_digits(second, 2..=2)?;
    time_of_day(hour, minute, second)
}

fn parse_digits(text: &str, lengths: RangeInclusive<usize>) -> Option<u32> {
    // `parse` alone would accept a plus sign.
    let is_digits = text.bytes().all(|byte| byte.is_ascii_digit());
    if !is_digits || !lengths.contains(&text.len()) {
        return None;
    }
    text.parse().ok()
}

fn from_hhmm(hhmm: u32) -> Option<i64> {
    time_of_day(hhmm / 100, hhmm % 100, 0)
}

fn time_of_day(hour: u32, minute: u32, second: u32) -> Option<i64> {
    let seconds = i64::from(hour) * 3600 + i64::from(minute * 60 + second);
    // 24:00 is allowed, and is the next midnight.
    let is_valid = minute < 60 && second < 60 && seconds <= DAY / SECOND;
    is_valid.then(|| seconds * SECOND)
}
