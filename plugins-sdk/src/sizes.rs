//! How many bytes rows take, for cutting batches by size and not only by count.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::ByteArrayType;
use arrow_array::{Array, ArrayRef, GenericByteArray, GenericListArray, OffsetSizeTrait};
use arrow_schema::DataType;

/// The bytes that each row of some columns takes. They depend on the values alone, not on how the
/// arrays happen to be laid out, so a cut that is made by them is the same in every run.
#[derive(Clone, Debug, Default)]
pub struct RowSizes {
    /// What every row takes: its numbers and times, and the offsets of its texts.
    pub fixed: usize,
    /// What each row's texts and lists take besides. Empty if no column is of such a type.
    pub varying: Vec<usize>,
}

impl RowSizes {
    /// Measures the rows of these columns.
    pub fn of(columns: &[ArrayRef]) -> Self {
        let mut sizes = Self::default();
        for column in columns {
            sizes.add(column);
        }
        sizes
    }

    /// What a value of this type adds to [`fixed`](Self::fixed).
    pub fn fixed_width(data_type: &DataType) -> usize {
        match data_type {
            DataType::Null | DataType::Boolean => 1,
            DataType::Utf8 | DataType::Binary | DataType::List(_) => size_of::<i32>(),
            DataType::FixedSizeBinary(width) => *width as usize,
            other => other.primitive_width().unwrap_or(size_of::<u128>()),
        }
    }

    /// The bytes of one row.
    pub fn row(&self, row: usize) -> usize {
        self.fixed + self.varying.get(row).copied().unwrap_or(0)
    }

    /// The bytes of a run of rows.
    pub fn total(&self, rows: Range<usize>) -> usize {
        let varying = self.varying.get(rows.clone()).unwrap_or_default();
        self.fixed * rows.len() + varying.iter().sum::<usize>()
    }

    /// The bytes of the largest row.
    pub fn widest(&self) -> usize {
        self.fixed + self.varying.iter().copied().max().unwrap_or(0)
    }

    fn add(&mut self, column: &dyn Array) {
        self.fixed += Self::fixed_width(column.data_type());

        // A view's low four bytes are the length of its value.
        let view_length = |view: &u128| *view as u32 as usize;
        match column.data_type() {
            DataType::Utf8 => self.add_bytes(column.as_string::<i32>()),
            DataType::LargeUtf8 => self.add_bytes(column.as_string::<i64>()),
            DataType::Binary => self.add_bytes(column.as_binary::<i32>()),
            DataType::LargeBinary => self.add_bytes(column.as_binary::<i64>()),
            DataType::Utf8View => {
                let views = column.as_string_view().views();
                self.add_lengths(column, views.iter().map(view_length));
            }
            DataType::BinaryView => {
                let views = column.as_binary_view().views();
                self.add_lengths(column, views.iter().map(view_length));
            }
            DataType::List(_) => self.add_lists(column.as_list::<i32>()),
            DataType::LargeList(_) => self.add_lists(column.as_list::<i64>()),
            DataType::FixedSizeList(_, length) => {
                let length = *length as usize;
                let items = Self::of(&[column.as_fixed_size_list().values().clone()]);
                let list_bytes = |row: usize| items.total(row * length..(row + 1) * length);
                self.add_lengths(column, (0..column.len()).map(list_bytes));
            }
            DataType::Struct(_) => {
                let fields = Self::of(column.as_struct().columns());
                self.add_lengths(column, (0..column.len()).map(|row| fields.row(row)));
            }
            _ => {}
        }
    }

    fn add_bytes<T: ByteArrayType>(&mut self, values: &GenericByteArray<T>) {
        self.add_lengths(values, values.offsets().lengths());
    }

    fn add_lists<Offset: OffsetSizeTrait>(&mut self, lists: &GenericListArray<Offset>) {
        let items = Self::of(&[lists.values().clone()]);
        let list_bytes = |ends: &[Offset]| items.total(ends[0].as_usize()..ends[1].as_usize());
        self.add_lengths(lists, lists.value_offsets().windows(2).map(list_bytes));
    }

    fn add_lengths(&mut self, column: &dyn Array, lengths: impl Iterator<Item = usize>) {
        self.varying.resize(column.len(), 0);
        let rows = self.varying.iter_mut().zip(lengths);
        match column.nulls() {
            // Some kernels leave bytes beneath a null, and others do not.
            Some(nulls) => {
                for ((size, length), is_valid) in rows.zip(nulls) {
                    *size += length * usize::from(is_valid);
                }
            }
            None => {
                for (size, length) in rows {
                    *size += length;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow_array::types::Int32Type;
    use arrow_array::{Int16Array, ListArray, StringArray};

    use super::*;

    #[test]
    fn a_row_counts_its_own_values_and_nothing_beneath_a_null() {
        let (offsets, bytes, _) =
            StringArray::from(vec!["skipped", "abc", "hidden", ""]).into_parts();
        let texts = StringArray::new(offsets, bytes, Some(vec![true, true, false, true].into()))
            .slice(1, 3);
        let lists = ListArray::from_iter_primitive::<Int32Type, _, _>([
            Some(vec![]),
            None,
            Some(vec![Some(1), None]),
        ]);
        let sizes = RowSizes::of(&[
            Arc::new(Int16Array::from(vec![1, 2, 3])),
            Arc::new(texts),
            Arc::new(lists),
        ]);

        assert_eq!(sizes.fixed, 2 + 4 + 4);
        assert_eq!(sizes.varying, [3, 0, 8]);
        assert_eq!(sizes.row(0), 13);
        assert_eq!(sizes.total(1..3), 28);
        assert_eq!(sizes.widest(), 18);
    }
}
