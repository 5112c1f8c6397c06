//! A column of numbers, booleans or times.

use std::mem;
use std::ops::Range;

use arrow_array::PrimitiveArray;
use arrow_array::types::ArrowPrimitiveType;
use taxiway_sdk::prelude::*;
use taxiway_sdk::widest;

use super::column::{ColumnBuilder, take_nulls, take_values};
use crate::values::bulk::{self, BulkParser};
use crate::values::cells::Cells;
use crate::values::error::{ReportError, ValueError};
use crate::values::quick::Quick;
use crate::values::rules::Rules;

/// Makes a column's value of one that [`BulkParser`] read, and says whether it fits. It gives no
/// `Option`, so that the loop over the values has no branch.
pub trait Narrow<T>: Fn(f64) -> (T, bool) + 'static {}

impl<T, F: Fn(f64) -> (T, bool) + 'static> Narrow<T> for F {}

/// For a type that is not read in bulk.
pub fn no_bulk<T: Default + 'static>() -> Option<(BulkParser, impl Narrow<T>)> {
    None::<(_, fn(f64) -> (T, bool))>
}

/// A builder that tries `bulk`, then `quick`, and then `general` on each cell.
pub fn primitive_builder<T: ArrowPrimitiveType>(
    data_type: &DataType,
    rules: &Rules,
    bulk: Option<(BulkParser, impl Narrow<T::Native>)>,
    quick: impl Fn(&[u8], Range<usize>) -> Quick<T::Native> + 'static,
    general: impl Fn(&Rules, &str) -> Result<T::Native, ValueError> + 'static,
) -> Box<dyn ColumnBuilder> {
    // `-999` as a marker also stands for `-999.0`.
    let markers = rules.numeric_null_markers();
    let null_values = markers
        .filter_map(|marker| general(rules, marker).ok())
        .collect();

    let trusts_fast_paths = rules.leaves_plain_values_alone();
    Box::new(PrimitiveColumn::<T, _, _, _> {
        data_type: data_type.clone(),
        values: Vec::new(),
        null_rows: Vec::new(),
        null_values,
        trusts_fast_paths,
        bulk: bulk.filter(|_| trusts_fast_paths),
        quick,
        general,
    })
}

struct PrimitiveColumn<T: ArrowPrimitiveType, N, Q, G> {
    data_type: DataType,
    values: Vec<T::Native>,
    null_rows: Vec<usize>,
    /// The values that the user's null markers spell.
    null_values: Vec<T::Native>,
    /// No option changes the meaning of a plain number.
    trusts_fast_paths: bool,
    bulk: Option<(BulkParser, N)>,
    quick: Q,
    general: G,
}

impl<T, N, Q, G> PrimitiveColumn<T, N, Q, G>
where
    T: ArrowPrimitiveType,
    N: Narrow<T::Native>,
    Q: Fn(&[u8], Range<usize>) -> Quick<T::Native>,
    G: Fn(&Rules, &str) -> Result<T::Native, ValueError>,
{
    /// Fills the slots of the cells that are short plain numbers, and gives a bit for each of the
    /// others.
    fn read_in_bulk(&mut self, cells: Cells, slots: &mut [T::Native]) -> u64 {
        let all_slots = u64::MAX >> (64 - slots.len());
        let Some((parser, narrow)) = &mut self.bulk else {
            return all_slots;
        };

        let mut unread = parser.read(cells.bytes, cells.spans());
        let (values, null_values, narrow) = (&parser.values, &self.null_values, &*narrow);
        let (narrowed, misfits) = widest(
            #[inline(always)]
            move || {
                // With a fixed length and nothing else in reach, these loops are vectorised.
                let mut narrowed = [T::Native::default(); bulk::CELLS];
                let mut misfits = 0;
                for row in 0..bulk::CELLS {
                    let (value, fits) = narrow(values[row]);
                    narrowed[row] = value;
                    misfits |= u64::from(!fits) << row;
                }
                for &null in null_values {
                    for (row, &value) in narrowed.iter().enumerate() {
                        misfits |= u64::from(value == null) << row;
                    }
                }
                (narrowed, misfits)
            },
        );
        slots.copy_from_slice(&narrowed[..slots.len()]);
        unread |= misfits;
        unread & all_slots
    }

    /// Reads a cell that was left unread in bulk.
    #[inline(always)]
    fn read_singly(
        &self,
        cells: Cells,
        row: usize,
        rules: &Rules,
    ) -> Result<Option<T::Native>, ValueError> {
        match (self.quick)(cells.bytes, cells.span(row)) {
            Quick::Value(value) if self.trusts_fast_paths && !self.null_values.contains(&value) => {
                Ok(Some(value))
            }
            Quick::Blank => Ok(None),
            _ => self.read_by_rules(&cells.bytes[cells.span(row)], rules),
        }
    }

    // Kept out of line, so that the loop over the fast paths stays small.
    #[inline(never)]
    fn read_by_rules(&self, cell: &[u8], rules: &Rules) -> Result<Option<T::Native>, ValueError> {
        // A bare null is found without decoding it.
        if rules.is_null(cell.trim_ascii()) {
            return Ok(None);
        }
        rules.with_text(cell, |text| self.read_text(text, rules))
    }

    fn read_text(&self, text: &str, rules: &Rules) -> Result<Option<T::Native>, ValueError> {
        let text = text.trim();
        if rules.is_null(text.as_bytes()) {
            return Ok(None);
        }

        // A value that `replace` gives is meant, even if a null marker spells the same.
        let value = (self.general)(rules, text)?;
        if self.null_values.contains(&value) && !rules.replacements.contains_key(text) {
            return Ok(None);
        }
        Ok(Some(value))
    }
}

impl<T, N, Q, G> ColumnBuilder for PrimitiveColumn<T, N, Q, G>
where
    T: ArrowPrimitiveType,
    N: Narrow<T::Native>,
    Q: Fn(&[u8], Range<usize>) -> Quick<T::Native>,
    G: Fn(&Rules, &str) -> Result<T::Native, ValueError>,
{
    fn extend(&mut self, cells: Cells, rules: &Rules, report: &mut ReportError) {
        // These are taken out for the loop, which borrows the rest of `self`.
        let mut values = mem::take(&mut self.values);
        let mut null_rows = mem::take(&mut self.null_rows);
        let rows_before = values.len();
        values.resize(rows_before + cells.spans().len(), T::Native::default());

        let slot_chunks = values[rows_before..].chunks_mut(bulk::CELLS);
        let chunks = slot_chunks.zip(cells.chunks(bulk::CELLS));
        for (first_row, (slots, cells)) in (0..).step_by(bulk::CELLS).zip(chunks) {
            let mut unread = self.read_in_bulk(cells, slots);
            while unread != 0 {
                let row = unread.trailing_zeros() as usize;
                unread &= unread - 1;

                let value = self.read_singly(cells, row, rules).unwrap_or_else(|error| {
                    report(first_row + row, error);
                    None
                });
                slots[row] = value.unwrap_or_default();
                if value.is_none() {
                    null_rows.push(rows_before + first_row + row);
                }
            }
        }

        self.values = values;
        self.null_rows = null_rows;
    }

    fn push(&mut self, text: Option<&str>, rules: &Rules) -> Result<(), ValueError> {
        let result = text.map_or(Ok(None), |text| self.read_text(text, rules));
        let value = result.unwrap_or(None);
        if value.is_none() {
            self.null_rows.push(self.values.len());
        }
        self.values.push(value.unwrap_or_default());
        result.map(drop)
    }

    fn finish(&mut self) -> Result<ArrayRef> {
        let nulls = take_nulls(&mut self.null_rows, self.values.len());
        let values = take_values(&mut self.values);
        let array = PrimitiveArray::<T>::try_new(values.into(), nulls)?;

        if self.data_type == DataType::Boolean {
            let is_true = |value| value != T::Native::default();
            return Ok(Arc::new(BooleanArray::from_unary(&array, is_true)));
        }
        Ok(Arc::new(array.with_data_type(self.data_type.clone())))
    }
}
