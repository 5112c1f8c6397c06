//! Times beyond the year 262,142, where Arrow can no longer write them. Databases use them for "never".

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::timestamp_us_to_datetime;
use arrow_array::types::{Date32Type, TimestampMicrosecondType};
use arrow_schema::DataType;

const DAY_MICROS: i128 = 86_400_000_000;
/// The calendar repeats after this long.
const CYCLE_YEARS: i128 = 400;
const CYCLE_MICROS: i128 = 146_097 * DAY_MICROS;

/// A date or a timestamp in microseconds as ISO 8601 writes a long year: `+290000-12-30T23:00:00`.
/// It is for a value that Arrow's formatter refuses, and is `None` for any other type.
pub fn far_time_text(array: &dyn Array, row: usize) -> Option<String> {
    let micros = match array.as_primitive_opt::<Date32Type>() {
        Some(dates) => i128::from(dates.value(row)) * DAY_MICROS,
        None => array
            .as_primitive_opt::<TimestampMicrosecondType>()?
            .value(row)
            .into(),
    };

    // The same day and time in a year from 1970 to 2369.
    let near = timestamp_us_to_datetime(micros.rem_euclid(CYCLE_MICROS) as i64)?;
    let near = format!("{near:?}");
    let (year, rest) = near.split_once('-')?;
    let year = year.parse::<i128>().ok()? + micros.div_euclid(CYCLE_MICROS) * CYCLE_YEARS;

    Some(match array.data_type() {
        DataType::Timestamp(_, Some(_)) => format!("{year:+}-{rest}Z"),
        DataType::Timestamp(_, None) => format!("{year:+}-{rest}"),
        _ => format!("{year:+}-{}", rest.split('T').next()?),
    })
}

#[cfg(test)]
mod tests {
    use arrow_array::{Date32Array, TimestampMicrosecondArray};

    use super::*;

    /// The expected texts are NumPy's `datetime64`.
    #[test]
    fn far_times_keep_their_year() {
        let times = TimestampMicrosecondArray::from(vec![9_089_380_393_200_000_000, -i64::MAX]);
        assert_eq!(far_time_text(&times, 0).unwrap(), "+290000-12-30T23:00:00");
        assert_eq!(
            far_time_text(&times, 1).unwrap(),
            "-290308-12-21T19:59:05.224193"
        );

        let dates = Date32Array::from(vec![i32::MAX]);
        assert_eq!(far_time_text(&dates, 0).unwrap(), "+5881580-07-11");
    }
}
