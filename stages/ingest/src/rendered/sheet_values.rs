//! The text of one cell of a sheet.

use calamine::{Data, ExcelDateTime, ExcelDateTimeType};
use chrono::{Datelike, NaiveDate, TimeDelta};

use super::push_text;

const DAY_MILLIS: f64 = 86_400_000.0;
/// The serial numbers of the years 1 and 10,000, which count days from the end of 1899.
const SERIAL_DAYS: std::ops::Range<f64> = -693_593.0..2_958_466.0;

pub fn push_cell(value: &Data, out: &mut Vec<u8>) {
    let bare = match value {
        Data::Empty | Data::Error(_) => return,
        Data::String(text) | Data::DateTimeIso(text) => return push_text(text, out),
        Data::Bool(value) => value.to_string(),
        Data::Int(value) => value.to_string(),
        Data::Float(value) => spell_float(*value),
        Data::DateTime(time) => spell_time(time).unwrap_or_else(|| spell_float(time.as_f64())),
        Data::DurationIso(text) => match iso_duration_millis(text) {
            Some(millis) => clock(millis),
            None => return push_text(text, out),
        },
    };
    out.extend_from_slice(bare.as_bytes());
}

/// A sheet has no integers, so a whole number is spelled as one while it is exact.
fn spell_float(value: f64) -> String {
    let is_exact = value.abs() <= (1_u64 << f64::MANTISSA_DIGITS) as f64;
    if is_exact && (value == 0.0 || value.abs() >= 1e-9) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

/// As ISO has it, to the millisecond. `None` if the number is beyond the calendar.
fn spell_time(time: &ExcelDateTime) -> Option<String> {
    let days = time.as_f64();
    if !SERIAL_DAYS.contains(&days) {
        return None;
    }
    let millis = (days * DAY_MILLIS).round() as i64;
    if time.is_duration() || (0.0..1.0).contains(&days) {
        return Some(clock(millis));
    }

    let (year, month, day) = if days < 0.0 {
        // Excel has no dates before its first day, so calamine has none. Other programs count backwards.
        let whole_days = TimeDelta::days(millis.div_euclid(DAY_MILLIS as i64));
        let counts_from_1904 = *time == ExcelDateTime::new(days, ExcelDateTimeType::DateTime, true);
        let first_day = match counts_from_1904 {
            true => NaiveDate::from_ymd_opt(1904, 1, 1)?,
            false => NaiveDate::from_ymd_opt(1899, 12, 30)?,
        };
        let date = first_day + whole_days;
        (date.year(), date.month(), date.day())
    } else {
        let (year, month, day, ..) = time.to_ymd_hms_milli();
        (year.into(), month.into(), day.into())
    };
    let date = format!("{year:04}-{month:02}-{day:02}");
    Some(match millis.rem_euclid(DAY_MILLIS as i64) {
        0 => date,
        since_midnight => format!("{date}T{}", clock(since_midnight)),
    })
}

/// Such as `09:30:00` or `-26:00:00.500`.
fn clock(millis: i64) -> String {
    let sign = if millis < 0 { "-" } else { "" };
    let (seconds, fraction) = (millis.unsigned_abs() / 1000, millis.unsigned_abs() % 1000);
    let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
    let whole = format!("{sign}{hours:02}:{minutes:02}:{:02}", seconds % 60);
    match fraction {
        0 => whole,
        _ => format!("{whole}.{fraction:03}"),
    }
}

/// Of OpenDocument's `PT09H30M00S`.
fn iso_duration_millis(text: &str) -> Option<i64> {
    let (hours, rest) = text.strip_prefix("PT")?.split_once('H')?;
    let (minutes, rest) = rest.split_once('M')?;
    let seconds = rest.strip_suffix('S')?;
    let [hours, minutes, seconds] = [hours, minutes, seconds].map(|part| part.parse::<f64>().ok());
    Some(((hours? * 3600.0 + minutes? * 60.0 + seconds?) * 1000.0).round() as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected dates are openpyxl's `from_excel`.
    #[test]
    fn days_count_from_the_workbooks_own_first_day() {
        for (days, is_1904, expected) in [
            (45_351.5, false, "2024-02-29T12:00:00"),
            (43_889.0, true, "2024-02-29"),
            (-944.0, true, "1901-06-01"),
            (-3650.25, false, "1889-12-31T18:00:00"),
        ] {
            let time = ExcelDateTime::new(days, ExcelDateTimeType::DateTime, is_1904);
            assert_eq!(spell_time(&time).unwrap(), expected);
        }
    }
}
