//! The splitter against the `csv` crate, and its implementations against each other.

use csv::{QuoteStyle, Terminator};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::index::FieldIndex;
use super::split::{split, split_portably};
use super::window::Window;
use crate::source::lines::count_lines;
use crate::values::cells::unquote;

type Records = Vec<Vec<Vec<u8>>>;

const TERMINATORS: [Terminator; 3] = [
    Terminator::CRLF,
    Terminator::Any(b'\n'),
    Terminator::Any(b'\r'),
];
/// Pieces of text that make good and bad quoting. The comma is repeated to make it likelier.
const FRAGMENTS: [&str; 13] = [
    "a",
    "abcdefg",
    ",",
    ",",
    ",",
    "\n",
    "\r\n",
    "\r",
    ",\"a,\n\"\"\",",
    ",\"\",",
    " ",
    ",\"",
    "\"\n",
];

/// Splits through a window that starts at about `size` bytes. Also gives the number of lines.
fn split_in_window(text: &[u8], delimiter: u8, size: u64) -> (Records, u64) {
    let mut window = Window::new(Box::new(text), size);
    let mut records = Vec::new();
    while window.advance(delimiter).ok().unwrap() {
        let (index, bytes) = (&window.index, window.bytes());
        let content = |entry| unquote(index.field(bytes, entry), false).into_owned();
        for record in index.records() {
            if !index.span(&record).is_empty() {
                records.push(record.map(content).collect());
            }
        }
    }
    (records, window.line - 1)
}

fn split_by_csv_crate(text: &[u8], delimiter: u8) -> Records {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text);

    let mut records = Vec::new();
    for record in reader.byte_records() {
        records.push(record.unwrap().iter().map(<[u8]>::to_vec).collect());
    }
    records
}

/// The bounds of the whole records. The splitters may differ in those that follow.
fn meaningful_bounds(index: &FieldIndex) -> &[u32] {
    let last = index.ends.last().copied().unwrap_or(0);
    &index.bounds[..=last as usize]
}

/// Texts of fewer than `limit` of these bytes.
fn made_of(bytes: &'static [u8], limit: usize) -> impl Strategy<Value = Vec<u8>> {
    vec(select(bytes), 0..limit)
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn what_the_csv_crate_writes_is_split_as_it_splits_it(
        records in vec(vec(made_of(b"aaab1 ,;\t|\"\r\n\xe9", 12), 1..9), 0..30),
        delimiter in select(&b",;\t|"[..]),
        terminator in select(TERMINATORS.to_vec()),
        style in select(vec![QuoteStyle::Necessary, QuoteStyle::Always]),
        size in 0_u64..400,
    ) {
        let mut writer = csv::WriterBuilder::new()
            .flexible(true)
            .delimiter(delimiter)
            .terminator(terminator)
            .quote_style(style)
            .from_writer(Vec::new());
        for record in &records {
            writer.write_record(record).unwrap();
        }
        let text = writer.into_inner().unwrap();

        let (ours, lines) = split_in_window(&text, delimiter, size);
        prop_assert_eq!(&ours, &split_by_csv_crate(&text, delimiter));
        prop_assert_eq!(&ours, &records);

        let without_crlf = String::from_utf8_lossy(&text).replace("\r\n", "\n");
        prop_assert_eq!(lines, without_crlf.matches(['\r', '\n']).count() as u64);
    }

    #[test]
    fn quotes_within_a_field_are_text_as_in_the_csv_crate(
        fields in vec((made_of(b"ab \"", 8), select(&b",,,\n\r"[..])), 0..80),
        size in 0_u64..400,
    ) {
        let mut text = Vec::new();
        for (field, separator) in fields {
            // No field begins with a quote.
            text.push(b'x');
            text.extend(field);
            text.push(separator);
        }

        let (ours, _) = split_in_window(&text, b',', size);
        prop_assert_eq!(ours, split_by_csv_crate(&text, b','));
    }

    #[test]
    fn any_bytes_are_split_alike_by_both_splitters_and_in_any_window(
        fragments in vec(select(FRAGMENTS.to_vec()), 0..60),
        is_last: bool,
        size in 0_u64..100,
    ) {
        let text = fragments.concat().into_bytes();
        let mut fast = FieldIndex::default();
        let mut portable = FieldIndex::default();
        split(&text, b',', is_last, &mut fast);
        split_portably(&text, b',', is_last, &mut portable);

        prop_assert_eq!(meaningful_bounds(&fast), meaningful_bounds(&portable));
        prop_assert_eq!(fast.ends, portable.ends);
        prop_assert_eq!(fast.lines, portable.lines);
        prop_assert_eq!(split_in_window(&text, b',', size), split_in_window(&text, b',', u64::MAX));
    }

    #[test]
    #[cfg(target_arch = "x86_64")]
    fn both_vector_widths_split_alike(text in made_of(b",,,,,,a\n\r\"", 400)) {
        let split_with = |allow_avx512| {
            let mut index = FieldIndex::default();
            index.reset();
            let is_regular = super::x86::split(&text, b',', &mut index, allow_avx512);
            (is_regular, index)
        };
        let (narrow_is_regular, narrow) = split_with(false);
        let (wide_is_regular, wide) = split_with(true);

        prop_assert_eq!(narrow_is_regular, wide_is_regular);
        prop_assert_eq!(narrow.bounds, wide.bounds);
        prop_assert_eq!(narrow.ends, wide.ends);
        prop_assert_eq!(narrow.lines, wide.lines);
    }
}

#[test]
fn a_quote_that_is_never_closed_spoils_its_own_line_only() {
    let text = b"1,\"open\n2,\"fine\"\n3,\"open again\n4,x\n";
    let mut index = FieldIndex::default();
    split(text, b',', true, &mut index);

    assert_eq!(index.ends, [2, 4, 6, 8]);
    assert_eq!(index.unclosed, [0, 4]);
}

#[test]
fn crlf_is_one_line_break() {
    assert_eq!(count_lines(b"a\r\nb\rc\n\nd"), 4);
}
