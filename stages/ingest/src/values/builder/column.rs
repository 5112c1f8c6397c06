//! What the builder of any column does.

use arrow_buffer::{BooleanBufferBuilder, NullBuffer};
use taxiway_sdk::prelude::*;

use crate::values::cells::Cells;
use crate::values::error::{ReportError, ValueError};
use crate::values::rules::Rules;

/// Collects the values of one column. A bad value becomes null, and is reported.
pub trait ColumnBuilder {
    /// Adds cells of a text file. `report` is given the row among `cells` of each bad one.
    fn extend(&mut self, cells: Cells, rules: &Rules, report: &mut ReportError);

    /// Adds a text that has no quotes to take off.
    fn push(&mut self, text: Option<&str>, rules: &Rules) -> Result<(), ValueError>;

    /// Takes the values so far.
    fn finish(&mut self) -> Result<ArrayRef>;

    /// The bytes of text that it holds.
    fn text_bytes(&self) -> usize {
        0
    }
}

/// Takes a batch's values, and leaves room for as many again.
pub(super) fn take_values<T>(values: &mut Vec<T>) -> Vec<T> {
    std::mem::replace(values, Vec::with_capacity(values.len()))
}

/// Takes a batch's nulls. They are kept as a list of rows, so that a valid value costs nothing.
pub(super) fn take_nulls(null_rows: &mut Vec<usize>, rows: usize) -> Option<NullBuffer> {
    if null_rows.is_empty() {
        return None;
    }

    let mut validity = BooleanBufferBuilder::new(rows);
    validity.append_n(rows, true);
    for row in null_rows.drain(..) {
        validity.set_bit(row, false);
    }
    Some(validity.finish().into())
}
