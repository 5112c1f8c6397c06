//! Numbers against the standard library, and dates against chrono.

use chrono::NaiveDate;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::bulk::{self, BulkParser};
use super::error::ValueError;
use super::number::{self, Decimal};
use super::quick::{self, Quick};
use super::time::{self, DateOrder, ParsedTime};
use super::time_format::TimeFormat;

/// A cell with other cells after it, which a fast path must not be misled by.
fn padded(cell: &str) -> Vec<u8> {
    format!("{cell}7.5,-123456789012345").into_bytes()
}

fn days(year: i32, month: u32, day: u32) -> Option<i32> {
    NaiveDate::from_ymd_opt(year, month, day).map(|date| date.to_epoch_days())
}

/// Every text of up to `max_length` of these characters.
fn all_spellings(alphabet: [char; 8], max_length: u32) -> Vec<String> {
    let mut spellings = Vec::new();
    for length in 0..=max_length {
        // Each octal digit of the code chooses a character.
        for code in 0..8_usize.pow(length) {
            let characters = (0..length).map(|place| alphabet[code >> (3 * place) & 7]);
            spellings.push(characters.collect());
        }
    }
    spellings
}

/// Reads one cell in bulk, as a column does at first and once it has met more than digits.
fn in_bulk(cell: &str, mark: u8, whole_only: bool) -> [Option<f64>; 2] {
    let mut parser = BulkParser::new(mark, whole_only);
    let mut read = || {
        // The other cells are empty, so the parser stops expecting digits after one reading.
        let cells = (0..bulk::CELLS).map(|row| if row == 0 { 0..cell.len() } else { 0..0 });
        let unread = parser.read(&padded(cell), cells);
        (unread & 1 == 0).then_some(parser.values[0])
    };
    [read(), read()]
}

#[test]
fn every_short_spelling_is_read_as_the_standard_library_reads_it() {
    let mut accepted = 0;
    for cell in all_spellings(['0', '1', '9', '.', '-', ' ', ',', 'é'], 6) {
        let bytes = padded(&cell);
        let expected = cell.trim_start().parse::<f64>();

        if let Quick::Value(integer) = quick::integer(&bytes, 0..cell.len(), b'.') {
            assert_eq!(Ok(integer as f64), expected, "`{cell}`");
        }
        match quick::short_number(&bytes, 0..cell.len(), b'.') {
            Quick::Value(number) => {
                let expected = expected.unwrap_or_else(|_| panic!("accepted `{cell}`"));
                let whole = (expected.fract() == 0.0).then_some(expected as i64);
                assert_eq!(number.float().to_bits(), expected.to_bits(), "`{cell}`");
                assert_eq!(number.integer(), whole, "`{cell}`");
                accepted += 1;
            }
            Quick::Blank => assert_eq!(cell.trim(), ""),
            Quick::Unknown => assert!(expected.is_err(), "passed over `{cell}`"),
        }
    }
    assert!(accepted > 1000);
}

#[test]
fn every_short_spelling_is_read_in_bulk_as_the_standard_library_reads_it() {
    let bits = |values: [Option<f64>; 2]| values.map(|value| value.map(f64::to_bits));

    for cell in all_spellings(['0', '7', '.', '-', ' ', ',', '"', '\u{a0}'], 5) {
        let unquoted = cell
            .strip_prefix('"')
            .and_then(|rest| rest.strip_suffix('"'));
        let content = unquoted.unwrap_or(&cell);
        let expected = content.trim_start_matches(' ').parse::<f64>().ok();

        let is_digits = content.bytes().all(|byte| byte.is_ascii_digit());
        let at_first = expected.filter(|_| is_digits);
        let floats = in_bulk(&cell, b'.', false);
        assert_eq!(bits(floats), bits([at_first, expected]), "`{cell}`");

        let whole = expected.filter(|value| value.fract() == 0.0);
        let integer = in_bulk(&cell, b'.', true)[1].map(bulk::integer);
        assert_eq!(integer, whole.map(|value| value as i32), "`{cell}`");
    }
}

#[test]
fn other_marks_and_long_or_rare_spellings_are_not_read_in_bulk() {
    assert_eq!(in_bulk("-1,25", b',', false)[1], Some(-1.25));
    assert_eq!(in_bulk("-1,25", b'0', false)[1], None);

    let too_long = ["123456789", "\"1234567\"", "        1"];
    let not_plain = ["        ", "1e5", "+1", "1:", "/1"];
    for cell in too_long.into_iter().chain(not_plain) {
        assert_eq!(in_bulk(cell, b'.', false), [None, None], "`{cell}`");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn eight_characters_round_correctly(
        digits in 0_u32..100_000_000,
        point in 0_usize..10,
        is_quoted: bool,
    ) {
        let mut text = format!("{digits:08}");
        if point < 8 {
            text.replace_range(point..=point, ".");
        }
        let cell = if is_quoted { format!("\"{text}\"") } else { text.clone() };

        let Quick::Value(number) = quick::short_number(&padded(&cell), 0..cell.len(), b'.') else {
            panic!("passed over {cell}");
        };
        prop_assert_eq!(Ok(number.float()), text.parse());
        prop_assert_eq!(Ok(number.float32()), text.parse());

        let from_bulk = in_bulk(&text, b'.', false)[1];
        prop_assert_eq!(from_bulk, text.parse().ok());
        prop_assert_eq!(from_bulk.map(|value| value as f32), text.parse().ok());
    }

    #[test]
    fn dates_agree_with_chrono(
        year in 1_i32..=9999,
        month in 0_u32..14,
        day in 0_u32..33,
        hour in 0_i64..24,
    ) {
        let expected = days(year, month, day);
        let dashed = format!("{year:04}-{month:02}-{day:02}");
        let compact = format!("{year:04}{month:02}{day:02}");
        for cell in [&dashed, &compact] {
            let found = quick::date(&padded(cell), 0..cell.len());
            prop_assert_eq!(found, expected.map_or(Quick::Unknown, Quick::Value));

            let parsed = time::parse(cell, DateOrder::Unknown).ok();
            prop_assert_eq!(parsed.map(|time| time.days), expected);
        }

        let cell = format!("{dashed}T{hour:02}:59:07Z");
        let seconds_of_day = hour * 3600 + 59 * 60 + 7;
        let micros = expected.map(|days| (i64::from(days) * 86_400 + seconds_of_day) * 1_000_000);
        let found = quick::timestamp(&padded(&cell), 0..cell.len(), true);
        prop_assert_eq!(found, micros.map_or(Quick::Unknown, Quick::Value));
    }
}

#[test]
fn separators_are_read_by_the_decimal_mark_or_refused() {
    for (text, decimal, expected) in [
        ("1,234,567.5", Decimal::Point, Ok("1234567.5")),
        ("12,34,567", Decimal::Point, Ok("1234567")),
        ("-1.234,5", Decimal::Comma, Ok("-1234.5")),
        ("1\u{a0}234,5", Decimal::Comma, Ok("1234.5")),
        ("1'234.5", Decimal::Unknown, Ok("1234.5")),
        ("−2", Decimal::Point, Ok("-2")),
        ("1.234", Decimal::ProbablyPoint, Ok("1.234")),
        ("0,125", Decimal::Unknown, Ok("0.125")),
        (
            "1,234",
            Decimal::ProbablyPoint,
            Err(ValueError::AmbiguousMark),
        ),
        ("1.234", Decimal::Unknown, Err(ValueError::AmbiguousMark)),
        ("1,5", Decimal::Point, Err(ValueError::OtherMark)),
        ("1.5", Decimal::Comma, Err(ValueError::OtherMark)),
        ("1,23,4", Decimal::Point, Err(ValueError::NotNumber)),
        ("1e", Decimal::Point, Err(ValueError::NotNumber)),
        (".", Decimal::Point, Err(ValueError::NotNumber)),
    ] {
        let found = number::normalize(text, decimal, false);
        assert_eq!(found.as_deref().map_err(|error| *error), expected, "{text}");
    }
}

#[test]
fn integers_are_exact() {
    for (text, expected) in [
        ("0900", Ok(900)),
        ("1.5e3", Ok(1500)),
        ("-0.0", Ok(0)),
        ("9007199254740993.00", Ok(9_007_199_254_740_993)),
        ("-9223372036854775808.0", Ok(i64::MIN)),
        ("9223372036854775808", Err(ValueError::OutOfRange)),
        ("1e400", Err(ValueError::OutOfRange)),
        ("1.00000000000000000001", Err(ValueError::NotWhole)),
        ("15e-1", Err(ValueError::NotWhole)),
    ] {
        assert_eq!(number::integer(text), expected, "{text}");
    }
}

#[test]
fn the_usual_spellings_of_a_date_are_read() {
    for text in [
        "2024/1/31",
        "2024.01.31",
        "31/01/2024",
        "1/31/2024",
        "31.1.2024",
        "31 Jan 2024",
        "31-JAN-2024",
        "31JAN2024",
        "January 31, 2024",
        "Wed, 31 Jan 2024",
        "2024-Jan-31",
    ] {
        let found = time::parse(text, DateOrder::Unknown).map(|time| Some(time.days));
        assert_eq!(found, Ok(days(2024, 1, 31)), "{text}");
    }

    assert_eq!(
        time::parse("01/02/2024", DateOrder::Unknown),
        Err(ValueError::AmbiguousDate)
    );
    assert_eq!(
        time::parse("1/31/2024", DateOrder::DayFirst),
        Err(ValueError::OtherOrder)
    );
    assert_eq!(
        time::parse("31/01/24", DateOrder::DayFirst),
        Err(ValueError::NotTime)
    );
}

#[test]
fn clocks_and_offsets_are_read() {
    const SECOND: i64 = 1_000_000_000;
    for (text, nanos, offset_seconds) in [
        ("1/1/1970 12:00:00 AM", 0, None),
        ("1/1/1970 12:30 pm", 45_000 * SECOND, None),
        (
            "1970-01-01T00:00:01.25-05:30",
            SECOND * 5 / 4,
            Some(-19_800),
        ),
        ("1970-01-01 1:00:00 UTC", 3600 * SECOND, Some(0)),
        ("19700101T000100+01", 60 * SECOND, Some(3600)),
    ] {
        let expected = ParsedTime {
            days: 0,
            nanos: Some(nanos),
            offset_seconds,
        };
        assert_eq!(
            time::parse(text, DateOrder::Unknown),
            Ok(expected),
            "{text}"
        );
    }

    for text in [
        "1970-01-01 25:00",
        "1970-01-01 13:00 PM",
        "1970-01-01 10:00 EST",
        "1970-01-01 10:60",
    ] {
        assert_eq!(
            time::parse(text, DateOrder::Unknown),
            Err(ValueError::NotTime),
            "{text}"
        );
    }
}

#[test]
fn a_format_is_followed_to_the_letter() {
    let parse = |format, text| TimeFormat::new(format).unwrap().parse(text);
    assert_eq!(
        parse("%d/%m/%y", "1/2/20").map(|time| time.days),
        days(2020, 2, 1)
    );
    assert_eq!(parse("%d/%m/%Y", "1/2/20"), None);
    assert_eq!(
        parse("%Y-%m", "2020-02").map(|time| time.days),
        days(2020, 2, 1)
    );
    assert_eq!(
        parse("%F %T.%f", "1970-01-01 00:00:00.5").unwrap().nanos,
        Some(500_000_000)
    );
    assert_eq!(
        parse("%s", "86400"),
        Some(ParsedTime {
            days: 1,
            nanos: Some(0),
            offset_seconds: Some(0)
        })
    );
    assert!(TimeFormat::new("dd/MM/yyyy").is_err());
}
