//! Finding the header below any titles, by the shapes of the first records.

use std::collections::BTreeMap;

use super::sample::{RecordKind, RecordShape, Sample, looks_numeric};
use crate::values::classify::ValueClass;

/// How many lines of facts may stand above a header and be as wide as it.
const MAX_FACTS: usize = 30;

/// The record that is the header. `sample` has at least one.
pub fn header_by_shape(sample: &Sample) -> usize {
    let header = header_by_width(sample);
    header_below_facts(sample, header).unwrap_or(header)
}

fn header_by_width(sample: &Sample) -> usize {
    let extents = usual_extents(sample);
    let widest = extents.last().copied().unwrap_or(0);
    let median = extents.get(extents.len() / 2).copied().unwrap_or(0);

    if let Some(candidate) = first_full_record(sample, 0, widest)
        && stands_below_titles(sample, candidate, widest)
    {
        return past_wordy_titles(sample, candidate, widest);
    }
    // A note beside the table reaches further than the header.
    match first_full_record(sample, 0, median) {
        Some(candidate)
            if stands_below_titles(sample, candidate, median)
                && sample.kind(candidate) == RecordKind::Names =>
        {
            candidate
        }
        _ => 0,
    }
}

/// How far values reach in the records of the width that holds the most cells, in rising order.
pub fn usual_extents(sample: &Sample) -> Vec<usize> {
    let mut cells_by_width: BTreeMap<usize, usize> = BTreeMap::new();
    for record in &sample.records {
        let width = record.entries.len();
        *cells_by_width.entry(width).or_default() += width;
    }
    let fullest = cells_by_width.into_iter().max_by_key(|&(_, cells)| cells);
    let usual_width = fullest.map_or(0, |(width, _)| width);

    let mut extents = Vec::new();
    for record in &sample.records {
        if record.entries.len() == usual_width {
            extents.push(record.extent);
        }
    }
    extents.sort_unstable();
    extents
}

/// The first record from `from` on that is as wide as the table, and mostly filled.
fn first_full_record(sample: &Sample, from: usize, extent: usize) -> Option<usize> {
    // A table in a sheet may have empty columns to its left.
    let most_filled = sample.records.iter().map(|shape| shape.filled).max()?;
    let columns = most_filled.min(extent);

    (from..sample.records.len()).find(|&record| {
        let shape = &sample.records[record];
        let is_mostly_filled = 2 * shape.filled > columns || shape.filled + 1 >= columns;
        shape.extent >= extent && is_mostly_filled && !is_comment(sample, record)
    })
}

/// Whether all that is above the record is titles. If not, it is a row below a short header.
fn stands_below_titles(sample: &Sample, candidate: usize, extent: usize) -> bool {
    if candidate == 0 {
        return true;
    }
    let above = &sample.records[..candidate];
    let is_title = |record: usize| 2 * above[record].filled <= extent || is_comment(sample, record);
    let are_titles = (0..candidate).all(is_title);
    let is_set_apart = sample.records[candidate].follows_blank_line;

    if sample.is_surely_header(candidate)
        || (are_titles && sample.kind(candidate) == RecordKind::Names)
    {
        return true;
    }
    if !sample.cells(candidate).any(looks_numeric) {
        return is_set_apart || are_titles;
    }
    // It may as well be the first row, so this asks for more.
    let are_single_cells = above.iter().all(|shape| shape.filled == 1);
    is_set_apart && are_single_cells && !looks_numeric(sample.cell(candidate, 0))
}

/// A title with delimiters in it can be as wide as the table. To be passed over, it must look like
/// a title and a later record like the header: either alone would lose true headers.
fn past_wordy_titles(sample: &Sample, first: usize, extent: usize) -> usize {
    let mut candidate = first;
    while let Some(next) = first_full_record(sample, candidate + 1, extent) {
        let is_set_apart_prose =
            is_prose(sample, candidate) && !is_prose(sample, next) && is_set_apart(sample, next);
        let is_wider = sample.records[candidate].extent > extent;
        let first_cell = sample.content(candidate, 0);
        let has_colon = first_cell.contains(": ") || first_cell.ends_with(':');
        if !(is_set_apart_prose || is_wider || has_colon) {
            break;
        }

        // In a table of nothing but text, no record is surely the header.
        let is_all_text = sample.kind(next) == RecordKind::Unclear;
        if !(sample.is_surely_header(next) || (is_set_apart_prose && is_all_text)) {
            break;
        }
        candidate = next;
    }
    candidate
}

/// Facts such as `Station,Berlin` and `Height,35` can have the shape of a table, with `first` as its
/// header. The true header then follows them, above a first column of another kind than theirs.
fn header_below_facts(sample: &Sample, first: usize) -> Option<usize> {
    let has_number = |record| sample.cells(record).any(looks_numeric);
    let mut candidates = first + 2..(sample.records.len() - 1).min(first + MAX_FACTS);
    let candidate = candidates.find(|&record| !has_number(record) && has_number(record + 1))?;

    // Two rows of names in a row are one header, and the first of them counts.
    let is_set_apart = is_set_apart(sample, candidate);
    if !(is_set_apart || has_number(candidate - 1)) || !sample.is_typed_below(candidate, 0) {
        return None;
    }
    let has_times_below = sample.class(candidate + 1, 0).is_time();
    let is_fact = |record| match sample.class(record, 0) {
        ValueClass::Text => true,
        class => class.is_number() && has_times_below && is_set_apart,
    };
    let is_header = (first..candidate).all(is_fact) && sample.is_surely_header(candidate);
    is_header.then_some(candidate)
}

/// Whether a blank line comes before the record, and not before every one.
fn is_set_apart(sample: &Sample, record: usize) -> bool {
    let follows_blank_line = |record| {
        sample
            .records
            .get(record)
            .is_some_and(|shape: &RecordShape| shape.follows_blank_line)
    };
    follows_blank_line(record) && !follows_blank_line(record + 1)
}

fn is_comment(sample: &Sample, record: usize) -> bool {
    sample.cell(record, 0).starts_with(b"# ")
}

/// Whether a space follows each delimiter, as in a sentence and unlike the table's last row.
fn is_prose(sample: &Sample, record: usize) -> bool {
    let has_spaces = |record: usize| {
        let extent = sample.records[record].extent;
        let mut later_cells = sample.cells(record).take(extent).skip(1);
        extent > 1 && later_cells.all(|cell| cell.starts_with(b" "))
    };
    has_spaces(record) && !has_spaces(sample.records.len() - 1)
}
