//! The splitter against the `csv` crate, and its two implementations against each other.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::split::{Index, count_lines, unquote};
use super::window::Window;

type Records = Vec<Vec<Vec<u8>>>;

/// Splits through a window that starts at about `size` bytes. Also gives the number of lines.
fn split(text: &[u8], delimiter: u8, size: u64) -> (Records, u64) {
    let mut window = Window::new(Box::new(text), size);
    let mut records = Vec::new();
    while window.advance(delimiter).ok().unwrap() {
        let (index, bytes) = (&window.index, window.bytes());
        for record in index
            .records()
            .filter(|record| !index.span(record).is_empty())
        {
            records.push(
                record
                    .map(|entry| unquote(index.field(bytes, entry), false).into_owned())
                    .collect(),
            );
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
    reader
        .byte_records()
        .map(|record| record.unwrap().iter().map(<[u8]>::to_vec).collect())
        .collect()
}

fn made_of(bytes: &'static [u8], most: usize) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(prop::sample::select(bytes), 0..most)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn what_the_csv_crate_writes_is_split_as_it_splits_it(
        records in prop::collection::vec(prop::collection::vec(made_of(b"aaab1 ,;\t|\"\r\n\xe9", 12), 1..9), 0..30),
        delimiter in prop::sample::select(&b",;\t|"[..]),
        terminator in prop::sample::select(vec![csv::Terminator::CRLF, csv::Terminator::Any(b'\n'), csv::Terminator::Any(b'\r')]),
        style in prop::sample::select(vec![csv::QuoteStyle::Necessary, csv::QuoteStyle::Always]),
        size in 0_u64..400,
    ) {
        let mut builder = csv::WriterBuilder::new();
        builder.flexible(true).delimiter(delimiter).terminator(terminator).quote_style(style);
        let mut writer = builder.from_writer(Vec::new());
        records.iter().for_each(|record| writer.write_record(record).unwrap());
        let text = writer.into_inner().unwrap();

        let (ours, lines) = split(&text, delimiter, size);
        prop_assert_eq!(&ours, &split_by_csv_crate(&text, delimiter));
        prop_assert_eq!(&ours, &records);
        let unified = String::from_utf8_lossy(&text).replace("\r\n", "\n");
        prop_assert_eq!(lines, unified.matches(['\r', '\n']).count() as u64);
    }

    #[test]
    fn quotes_within_a_field_are_text_as_in_the_csv_crate(
        fields in prop::collection::vec((made_of(b"ab \"", 8), prop::sample::select(&b",,,\n\r"[..])), 0..80),
        size in 0_u64..400,
    ) {
        let text: Vec<u8> = fields.iter().flat_map(|(field, end)| [b"x", &field[..], &[*end]].concat()).collect();
        prop_assert_eq!(split(&text, b',', size).0, split_by_csv_crate(&text, b','));
    }

    #[test]
    fn any_bytes_are_split_alike_by_both_splitters_and_in_any_window(
        pieces in prop::collection::vec(
            prop::sample::select(vec!["a", "abcdefg", ",", ",", ",", "\n", "\r\n", "\r", ",\"a,\n\"\"\",", ",\"\",", " ", ",\"", "\"\n"]),
            0..60,
        ),
        is_last: bool,
        size in 0_u64..100,
    ) {
        let text = pieces.concat().into_bytes();
        let (mut fast, mut portable) = (Index::default(), Index::default());
        fast.build(&text, b',', is_last);
        portable.build_portably(&text, b',', is_last);
        let fields = |index: &Index| index.bounds[..=index.ends.last().map_or(0, |&end| end as usize)].to_vec();
        prop_assert_eq!((fields(&fast), &fast.ends, fast.lines), (fields(&portable), &portable.ends, portable.lines));
        prop_assert_eq!(split(&text, b',', size), split(&text, b',', u64::MAX));
    }

    #[test]
    #[cfg(target_arch = "x86_64")]
    fn both_vector_widths_split_alike(text in made_of(b",,,,,,a\n\r\"", 400)) {
        let [narrow, wide] = [false, true].map(|widest| {
            let mut index = Index::default();
            index.reset();
            (super::x86::split(&text, b',', &mut index, widest), index.bounds, index.ends, index.lines)
        });
        prop_assert_eq!(narrow, wide);
    }
}

#[test]
fn a_quote_that_is_never_closed_spoils_its_own_line_only() {
    let mut index = Index::default();
    index.build(b"1,\"open\n2,\"fine\"\n3,\"open again\n4,x\n", b',', true);
    assert_eq!(index.ends, [2, 4, 6, 8]);
    assert_eq!(index.unclosed, [0, 4]);
}

#[test]
fn crlf_is_one_line_break() {
    assert_eq!(count_lines(b"a\r\nb\rc\n\nd"), 4);
}
