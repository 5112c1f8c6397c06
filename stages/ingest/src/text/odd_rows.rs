//! Rows that stand in a table and are not data: a header that is none, units and totals.

use super::layout::TextLayout;
use super::sample::{RecordKind, Sample, looks_numeric};
use crate::values::cells::is_empty;
use crate::values::classify::ValueClass;

/// Letters that also mark a missing value or a trace, such as `M` and `T`, are not among these.
const UNITS: &str = "% ‰ ° °C °F ºC degC degF deg degrees K kg g mg µg t lb lbs oz km m cm mm µm nm \
    ft in mi s sec ms min h hr d days years yr l L ml mL dl ha m2 m² m3 m³ Pa hPa kPa MPa mbar bar \
    psi mmHg W kW MW Wh kWh MWh GWh V mV A mA Hz J kJ kcal N mol mmol ppm ppb bpm rpm mph kn knots \
    $ € £ USD EUR GBP CHF";
/// In lower case.
const TOTALS: &str = "total|totals|grand total|sum|subtotal|overall|summe|gesamt|insgesamt|\
    gesamtergebnis|total général|totale|totaal|totalt|suma|razem|итого|всего|合计|总计|合計|총계|합계";

/// Whether the header seems to be the first row of a file that has none.
pub fn is_header_like_data(layout: &TextLayout) -> bool {
    let (sample, Some(header)) = (&layout.sample, layout.header) else {
        return false;
    };
    if layout.has_row_names {
        return false;
    }

    // Most headers have no digit and a number below them, and need no closer look.
    let has_digit = sample.text[sample.span(header)]
        .iter()
        .any(u8::is_ascii_digit);
    let has_number = |row| sample.cells(row).any(looks_numeric);
    let starts_with_number = layout.rows().next().is_some_and(has_number);
    if !has_digit && starts_with_number {
        return false;
    }

    let kind = if has_digit {
        sample.kind(header)
    } else {
        RecordKind::Unclear
    };
    let numbers = sample
        .cells(header)
        .filter(|cell| looks_numeric(cell))
        .count();
    match kind {
        RecordKind::Names => false,
        RecordKind::Data => true,
        RecordKind::Unclear => {
            let is_mostly_numbers = 2 * numbers > sample.records[header].filled;
            is_mostly_numbers
                || looks_numeric(sample.cell(header, 0))
                || has_recurring_name(sample, header)
        }
    }
}

/// A name does not come again in its own column, but where the whole header does.
fn has_recurring_name(sample: &Sample, header: usize) -> bool {
    let positions = sample.compared_positions(header);
    (header + 1..sample.records.len()).any(|row| {
        let is_same = |position| sample.cell(row, position) == sample.cell(header, position);
        let mut named = positions
            .clone()
            .filter(|&position| !is_empty(sample.cell(header, position)));
        named.any(is_same) && !positions.clone().all(is_same)
    })
}

/// What the row below the header is, if it has text wherever the later ones have numbers.
#[derive(Clone, Copy, PartialEq)]
pub enum SecondHeader {
    Units,
    /// More names, or a row in which all values are missing.
    Unclear,
}

pub fn second_header(layout: &TextLayout) -> Option<SecondHeader> {
    let sample = &layout.sample;
    let row = layout.header? + 1;
    if row + 1 >= sample.records.len() || sample.cells(row).any(looks_numeric) {
        return None;
    }

    let mut labels = Vec::new();
    let mut has_other_text = false;
    for position in sample.compared_positions(row) {
        match sample.class(row, position) {
            ValueClass::Null => {}
            ValueClass::Text if is_only_text(sample, row, position) => {
                labels.push(sample.content(row, position));
            }
            ValueClass::Text => has_other_text = true,
            _ => return None,
        }
    }

    // One letter may be a grade or a size, and a row with ordinary text may lack just one number.
    let units: Vec<&String> = labels.iter().filter(|label| is_unit(label)).collect();
    let has_clear_unit = units
        .iter()
        .any(|unit| !matches!(unit.as_bytes(), [b'A'..=b'z']));
    let is_units = match units.len() {
        0 => false,
        1 => has_clear_unit && !has_other_text,
        _ => has_clear_unit || !has_other_text,
    };
    if is_units && 2 * units.len() >= labels.len() {
        return Some(SecondHeader::Units);
    }
    (labels.len() > 1).then_some(SecondHeader::Unclear)
}

/// Whether the values below a cell are typed, and none is the same text, as a mark for a missing
/// value would be.
fn is_only_text(sample: &Sample, row: usize, position: usize) -> bool {
    let is_same = |below| sample.cell(below, position) == sample.cell(row, position);
    sample.is_typed_below(row, position) && !(row + 1..sample.records.len()).any(is_same)
}

/// Such as `kg`, `m/s` or `[mmol/l]`.
fn is_unit(label: &str) -> bool {
    let bare = label.trim_matches(['(', ')', '[', ']']).trim();
    let mut parts = bare.split('/');
    parts.all(|part| UNITS.split(' ').any(|unit| unit == part.trim()))
}

/// A quick first test of a cell, by the first letters of [`TOTALS`].
pub fn may_be_total_label(cell: &[u8]) -> bool {
    let first = cell.iter().find(|byte| !b"\" ".contains(byte));
    first.is_some_and(|byte| !byte.is_ascii() || b"giorst".contains(&byte.to_ascii_lowercase()))
}

/// Whether a cell's text, which is the first in its row, calls the row a total.
pub fn is_total_label(text: &str) -> bool {
    let label = text.to_lowercase();
    let label = label.split([':', '(']).next().unwrap_or_default().trim();
    let has_scope = ["total for ", "total all ", "total of "]
        .iter()
        .any(|start| label.starts_with(start));
    has_scope || TOTALS.split('|').any(|total| total == label)
}

/// Whether the last record has no label, and a sum of all the rows above it. The sample must be the
/// whole table.
pub fn ends_with_bare_total(layout: &TextLayout) -> bool {
    let sample = &layout.sample;
    let rows = layout.rows();
    if rows.len() < 3 {
        return false;
    }
    let last = rows.end - 1;
    if sample.class(last, layout.margin) != ValueClass::Null {
        return false;
    }

    let value = |row, position| {
        let text = sample.content(row, position).replace(',', ".");
        text.parse::<f64>().ok()
    };
    sample.compared_positions(last).any(|position| {
        let values = (rows.start..last).filter_map(|row| value(row, position));
        let (count, sum) = values.fold((0, 0.0), |(count, sum), x| (count + 1, sum + x));
        value(last, position)
            .is_some_and(|total| count > 1 && (total - sum).abs() < 1e-9 * sum.abs())
    })
}
