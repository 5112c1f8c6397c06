//! Numbers against the standard library, and dates against chrono.

use chrono::NaiveDate;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::Bad;
use super::bulk::{self, Bulk};
use super::number::{self, Decimal};
use super::quick::{self, Quick};
use super::time::{self, Format, Moment, Order};

/// A cell with other cells after it, which a fast path must not be misled by.
fn padded(cell: &str) -> Vec<u8> {
    format!("{cell}7.5,-123456789012345").into_bytes()
}

fn days(year: i32, month: u32, day: u32) -> Option<i32> {
    NaiveDate::from_ymd_opt(year, month, day).map(|date| date.to_epoch_days())
}

#[test]
fn every_short_spelling_is_read_as_the_standard_library_reads_it() {
    let alphabet = ["0", "1", "9", ".", "-", " ", ",", "é"];
    let mut accepted = 0;
    for length in 0..=6 {
        for code in 0..8_usize.pow(length) {
            let cell: String = (0..length)
                .map(|place| alphabet[code >> (3 * place) & 7])
                .collect();
            let expected = cell.trim_start().parse::<f64>();
            if let Quick::Value(integer) = quick::integer(&padded(&cell), 0..cell.len(), b'.') {
                assert_eq!(Ok(integer as f64), expected, "`{cell}`");
            }
            match quick::short(&padded(&cell), 0..cell.len(), b'.') {
                Quick::Value(short) => {
                    let expected = expected.unwrap_or_else(|_| panic!("accepted `{cell}`"));
                    assert_eq!(short.float().to_bits(), expected.to_bits(), "`{cell}`");
                    assert_eq!(
                        short.integer(),
                        (expected.fract() == 0.0).then_some(expected as i64),
                        "`{cell}`"
                    );
                    accepted += 1;
                }
                Quick::Blank => assert_eq!(cell.trim(), ""),
                Quick::Unknown => assert!(expected.is_err(), "passed over `{cell}`"),
            }
        }
    }
    assert!(accepted > 1000);
}

/// Reads one cell in bulk, as a column does at first and once it has met more than digits.
fn in_bulk(cell: &str, mark: u8, whole: bool) -> [Option<f64>; 2] {
    let mut bulk = Bulk::new(mark, whole);
    [(); 2].map(|()| {
        let cells = (0..bulk::CELLS).map(|row| if row == 0 { 0..cell.len() } else { 0..0 });
        (bulk.read(&padded(cell), cells) & 1 == 0).then_some(bulk.values[0])
    })
}

#[test]
fn every_short_spelling_is_read_in_bulk_as_the_standard_library_reads_it() {
    let alphabet = ["0", "7", ".", "-", " ", ",", "\"", "\u{a0}"];
    for length in 0..=5 {
        for code in 0..8_usize.pow(length) {
            let cell: String = (0..length)
                .map(|place| alphabet[code >> (3 * place) & 7])
                .collect();
            let inner = cell
                .strip_prefix('"')
                .and_then(|rest| rest.strip_suffix('"'))
                .unwrap_or(&cell);
            let expected = inner.trim_start_matches(' ').parse::<f64>().ok();
            let bare = expected.filter(|_| inner.bytes().all(|byte| byte.is_ascii_digit()));
            let bits = |values: [Option<f64>; 2]| values.map(|value| value.map(f64::to_bits));
            assert_eq!(
                bits(in_bulk(&cell, b'.', false)),
                bits([bare, expected]),
                "`{cell}`"
            );
            let whole = expected
                .filter(|value| value.fract() == 0.0)
                .map(|value| value as i32);
            assert_eq!(
                in_bulk(&cell, b'.', true)[1].map(bulk::integer),
                whole,
                "`{cell}`"
            );
        }
    }
    assert_eq!(
        [b',', b'0'].map(|mark| in_bulk("-1,25", mark, false)[1]),
        [Some(-1.25), None]
    );
    for cell in [
        "123456789",
        "\"1234567\"",
        "        1",
        "        ",
        "1e5",
        "+1",
        "1:",
        "/1",
    ] {
        assert_eq!(in_bulk(cell, b'.', false), [None, None], "`{cell}`");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 5000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn eight_characters_round_correctly(digits in 0_u32..100_000_000, point in 0_usize..10, is_quoted: bool) {
        let mut text = format!("{digits:08}");
        if point < 8 {
            text.replace_range(point..=point, ".");
        }
        let cell = if is_quoted { format!("\"{text}\"") } else { text.clone() };
        let Quick::Value(short) = quick::short(&padded(&cell), 0..cell.len(), b'.') else { panic!("passed over {cell}") };
        prop_assert_eq!(Ok(short.float()), text.parse());
        prop_assert_eq!(Ok(short.float32()), text.parse());
        let together = in_bulk(&text, b'.', false)[1];
        prop_assert_eq!((together, together.map(|value| value as f32)), (text.parse().ok(), text.parse().ok()));
    }

    #[test]
    fn dates_agree_with_chrono(year in 1_i32..=9999, month in 0_u32..14, day in 0_u32..33, hour in 0_i64..24) {
        let expected = days(year, month, day);
        let quickly = |value: Option<i64>| value.map_or(Quick::Unknown, Quick::Value);
        for cell in [format!("{year:04}-{month:02}-{day:02}"), format!("{year:04}{month:02}{day:02}")] {
            let found = quick::date(&padded(&cell), 0..cell.len()).and_then(|days| Some(days.into()));
            prop_assert_eq!(found, quickly(expected.map(i64::from)));
            prop_assert_eq!(time::parse(&cell, Order::Unknown).ok().map(|moment| moment.days), expected);
        }
        let cell = format!("{year:04}-{month:02}-{day:02}T{hour:02}:59:07Z");
        let micros = expected.map(|days| (i64::from(days) * 86_400 + hour * 3600 + 59 * 60 + 7) * 1_000_000);
        prop_assert_eq!(quick::timestamp(&padded(&cell), 0..cell.len(), true), quickly(micros));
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
        ("1,234", Decimal::ProbablyPoint, Err(Bad::UnclearMark)),
        ("1.234", Decimal::Unknown, Err(Bad::UnclearMark)),
        ("1,5", Decimal::Point, Err(Bad::OtherMark)),
        ("1.5", Decimal::Comma, Err(Bad::OtherMark)),
        ("1,23,4", Decimal::Point, Err(Bad::Number)),
        ("1e", Decimal::Point, Err(Bad::Number)),
        (".", Decimal::Point, Err(Bad::Number)),
    ] {
        assert_eq!(
            number::plain(text, decimal, false)
                .as_deref()
                .map_err(|bad| *bad),
            expected,
            "{text}"
        );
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
        ("9223372036854775808", Err(Bad::Range)),
        ("1e400", Err(Bad::Range)),
        ("1.00000000000000000001", Err(Bad::Fraction)),
        ("15e-1", Err(Bad::Fraction)),
    ] {
        assert_eq!(number::integer(text), expected, "{text}");
    }
}

#[test]
fn the_usual_spellings_of_a_date_are_read() {
    let spellings = "2024/1/31|2024.01.31|31/01/2024|1/31/2024|31.1.2024|31 Jan 2024|31-JAN-2024|31JAN2024|\
                     January 31, 2024|Wed, 31 Jan 2024|2024-Jan-31";
    for text in spellings.split('|') {
        assert_eq!(
            time::parse(text, Order::Unknown).map(|moment| Some(moment.days)),
            Ok(days(2024, 1, 31)),
            "{text}"
        );
    }
    assert_eq!(
        time::parse("01/02/2024", Order::Unknown),
        Err(Bad::DayOrMonth)
    );
    assert_eq!(time::parse("1/31/2024", Order::DayFirst), Err(Bad::Time));
    assert_eq!(time::parse("31/01/24", Order::DayFirst), Err(Bad::Time));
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
        assert_eq!(
            time::parse(text, Order::Unknown),
            Ok(Moment {
                days: 0,
                nanos: Some(nanos),
                offset_seconds
            }),
            "{text}"
        );
    }
    for text in [
        "1970-01-01 25:00",
        "1970-01-01 13:00 PM",
        "1970-01-01 10:00 EST",
        "1970-01-01 10:60",
    ] {
        assert_eq!(time::parse(text, Order::Unknown), Err(Bad::Time), "{text}");
    }
}

#[test]
fn a_format_is_followed_to_the_letter() {
    let parse = |format, text| Format::new(format).unwrap().parse(text);
    assert_eq!(
        parse("%d/%m/%y", "1/2/20").map(|moment| moment.days),
        days(2020, 2, 1)
    );
    assert_eq!(parse("%d/%m/%Y", "1/2/20"), None);
    assert_eq!(
        parse("%Y-%m", "2020-02").map(|moment| moment.days),
        days(2020, 2, 1)
    );
    assert_eq!(
        parse("%F %T.%f", "1970-01-01 00:00:00.5").unwrap().nanos,
        Some(500_000_000)
    );
    assert_eq!(
        parse("%s", "86400"),
        Some(Moment {
            days: 1,
            nanos: Some(0),
            offset_seconds: Some(0)
        })
    );
    assert!(Format::new("dd/MM/yyyy").is_err());
}
