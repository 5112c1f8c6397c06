//! [`SortKeys`] and [`Groups`] against Arrow's row encoding, on seeded columns of many types.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::{
    Array, ArrayRef, BooleanArray, Decimal128Array, Float32Array, Float64Array, Int8Array,
    Int64Array, ListArray, NullArray, StringArray, StringViewArray, UInt32Array, UInt64Array,
    make_array,
};
use arrow_buffer::NullBuffer;
use arrow_row::{RowConverter, Rows, SortField};
use arrow_schema::SortOptions;
use arrow_select::concat::concat;
use arrow_select::take::take;

use crate::hash::hash_word;
use crate::{Groups, SortKeys};

const FLOATS: [f64; 7] = [f64::NAN, f64::INFINITY, -1e300, -0.5, 0.0, 5e-324, 2.0];

struct Draw(u64);

impl Draw {
    fn below(&mut self, limit: u64) -> u64 {
        self.0 += 1;
        (hash_word(self.0) >> 24) % limit
    }

    fn column(&mut self, rows: usize) -> ArrayRef {
        let values = [2, 5, 300, 1 << 30][self.below(4) as usize];
        let numbers: Vec<u64> = (0..rows).map(|_| self.below(values)).collect();
        let each = numbers.iter().copied();
        let float = |n: u64| FLOATS.get(n as usize).copied().unwrap_or(n as f64 - 150.5);
        let long = |n: u64| format!("a long start {}{n}", "é".repeat(n as usize % 7));
        let short = |n: u64| "\0".repeat(n as usize % 3) + &"b".repeat(n as usize % 5);
        let list = |n: u64| Some([Some(n as i32 % 3), (n % 2 == 1).then_some(1)]);
        // These leave their range again and again, and in the end by far.
        let drifting = |(n, row): (u64, i64)| (row.pow(4) >> 20) - (n % 3) as i64 * (row / 50);

        let column: ArrayRef = match self.below(13) {
            0 => return Arc::new(NullArray::new(rows)),
            1 => Arc::new(BooleanArray::from_iter(each.map(|n| Some(n % 2 == 0)))),
            2 => Arc::new(Int8Array::from_iter_values(each.map(|n| n as i8))),
            3 => Arc::new(Int64Array::from_iter_values(each.map(|n| n as i64 - 3))),
            4 => Arc::new(Int64Array::from_iter_values(
                each.map(|n| hash_word(n) as i64),
            )),
            5 => Arc::new(Int64Array::from_iter_values(each.zip(0..).map(drifting))),
            6 => Arc::new(UInt64Array::from_iter_values(each.map(hash_word))),
            7 => Arc::new(Float64Array::from_iter_values(each.map(float))),
            8 => Arc::new(Float32Array::from_iter_values(
                each.map(|n| float(n) as f32),
            )),
            9 => {
                let wide = each.map(|n| (i128::from(n) - 2) << 62);
                Arc::new(Decimal128Array::from_iter_values(wide))
            }
            10 if values < 300 => Arc::new(StringViewArray::from_iter_values(each.map(long))),
            10 => Arc::new(StringArray::from_iter_values(each.map(long))),
            11 => Arc::new(StringArray::from_iter_values(each.map(short))),
            _ => Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(
                each.map(list),
            )),
        };
        if self.below(2) == 0 {
            return column;
        }
        // The values stay beneath the nulls.
        let nulls: NullBuffer = (0..rows).map(|_| self.below(4) > 0).collect();
        let data = column.to_data().into_builder().nulls(Some(nulls));
        make_array(data.build().unwrap())
    }

    fn columns(&mut self) -> Vec<ArrayRef> {
        let rows = [1, 2, 100, 6000][self.below(4) as usize];
        let count = 1 + self.below(4);
        let sliced = |_| self.column(rows + 3).slice(3, rows);
        (0..count).map(sliced).collect()
    }
}

fn encoded(columns: &[ArrayRef], options: &[SortOptions]) -> Rows {
    let mut fields = Vec::new();
    for (column, options) in columns.iter().zip(options) {
        let data_type = column.data_type().clone();
        fields.push(SortField::new_with_options(data_type, *options));
    }
    let converter = RowConverter::new(fields).unwrap();
    converter.convert_columns(columns).unwrap()
}

fn taken(columns: &[ArrayRef], rows: Vec<u32>) -> Vec<ArrayRef> {
    let rows = UInt32Array::from(rows);
    let take_rows = |column: &ArrayRef| take(column, &rows, None).unwrap();
    columns.iter().map(take_rows).collect()
}

#[test]
fn rows_sort_and_fall_into_ranges_as_their_encoding_does() {
    for seed in 0..200 {
        let mut draw = Draw(seed << 32);
        let columns = draw.columns();
        let any_options = |_| SortOptions::new(draw.below(2) == 0, draw.below(2) == 0);
        let options: Vec<SortOptions> = columns.iter().map(any_options).collect();

        let rows = encoded(&columns, &options);
        let all = 0..rows.num_rows() as u32;
        let mut order: Vec<u32> = all.clone().collect();
        order.sort_by_key(|&row| rows.row(row as usize));
        let keys = SortKeys::new(&columns, &options).unwrap();
        assert!(keys.into_order() == order, "seed {seed}");

        let bounds: Vec<u32> = order.iter().copied().step_by(order.len() / 9 + 1).collect();
        let range_of = |row| {
            let is_passed = |&&bound: &&u32| rows.row(bound as usize) <= row;
            bounds.iter().filter(is_passed).count() as u32
        };
        let expected: Vec<u32> = rows.iter().map(range_of).collect();
        let with_bounds = taken(&columns, bounds.iter().copied().chain(all).collect());
        let keys = SortKeys::new(&with_bounds, &options).unwrap();
        assert!(keys.ranges(bounds.len()) == expected, "seed {seed}");
    }
}

#[test]
fn groups_are_numbered_as_a_map_numbers_them_while_their_ranges_grow() {
    for seed in 0..200 {
        let mut draw = Draw(seed << 32);
        let columns = draw.columns();
        let rows = encoded(&columns, &vec![SortOptions::default(); columns.len()]);

        let mut map = HashMap::new();
        let mut expected = Vec::new();
        let mut first_rows = Vec::new();
        for (position, row) in (0..).zip(&rows) {
            expected.push(*map.entry(row).or_insert_with(|| {
                first_rows.push(position);
                first_rows.len() as u32 - 1
            }));
        }

        let mut groups = Groups::default();
        let mut numbers = Vec::new();
        while numbers.len() < rows.num_rows() {
            let start = numbers.len();
            let length = (draw.below(300) as usize).min(rows.num_rows() - start);
            let batch: Vec<ArrayRef> = columns.iter().map(|c| c.slice(start, length)).collect();
            numbers.extend(groups.insert(&batch).unwrap());
        }
        assert!(numbers == expected, "seed {seed}");

        let keys = groups.into_keys();
        for (position, column) in taken(&columns, first_rows).iter().enumerate() {
            let chunks: Vec<&dyn Array> = keys.iter().map(|batch| &*batch[position]).collect();
            assert!(concat(&chunks).unwrap() == column.clone(), "seed {seed}");
        }
    }
}
