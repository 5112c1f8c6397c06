//! Numbering a column's distinct values in the order in which they appear.

use taxiway_sdk::Result;
use taxiway_sdk::arrow_array::cast::AsArray;
use taxiway_sdk::arrow_array::types::{
    Date32Type, Float32Type, Int8Type, Int16Type, Int32Type, Int64Type, TimestampMicrosecondType,
    UInt64Type,
};
use taxiway_sdk::arrow_array::{Array, ArrowPrimitiveType, StringArray};
use taxiway_sdk::arrow_schema::{DataType, TimeUnit};

use crate::column::numbers;
use crate::numbering::Numbering;
use crate::value::Value;

/// The bytes of a text that fit a key beside its length.
const MAX_SHORT_TEXT: usize = 7;

/// Integers from 0 to below this are looked up in a list. Most codes and parts of dates are such.
const SMALL_INTEGERS: u64 = 1 << 16;
const NO_ID: u32 = u32::MAX;

/// The distinct values of one column.
#[derive(Default)]
pub struct Distinct {
    /// The ids of values that fit a 64-bit key: all but texts of 8 bytes or more.
    by_key: Numbering,
    /// For each small integer up to the largest so far, its id or [`NO_ID`].
    small_integers: Vec<u32>,
    long_texts: foldhash::HashMap<Box<str>, u32>,
    values: Vec<Value>,
}

impl Distinct {
    /// The values met so far. A value's position here is its id.
    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// Appends to `ids` the id of the value in each of `rows`, none of which is null.
    pub fn extend(&mut self, array: &dyn Array, rows: &[u32], ids: &mut Vec<u32>) -> Result<()> {
        let int = |number: i64| Value::Int(number.into());
        match array.data_type() {
            DataType::Utf8 => self.extend_texts(array.as_string(), rows, ids),
            DataType::Boolean => {
                let truths = array.as_boolean();
                let key_of = |row| u64::from(truths.value(row));
                self.extend_keyed(rows, ids, key_of, |row| Value::Bool(truths.value(row)));
            }
            DataType::Int8 => self.extend_signed::<Int8Type>(array, rows, ids, int),
            DataType::Int16 => self.extend_signed::<Int16Type>(array, rows, ids, int),
            DataType::Int32 => self.extend_signed::<Int32Type>(array, rows, ids, int),
            DataType::Int64 => self.extend_signed::<Int64Type>(array, rows, ids, int),
            DataType::UInt64 => {
                let integers: &[u64] = array.as_primitive::<UInt64Type>().values();
                let value_of = |row: usize| Value::Int(integers[row].into());
                self.extend_keyed(rows, ids, |row| integers[row], value_of);
            }
            DataType::Date32 => self.extend_signed::<Date32Type>(array, rows, ids, Value::Date),
            DataType::Timestamp(TimeUnit::Microsecond, _) => {
                self.extend_signed::<TimestampMicrosecondType>(array, rows, ids, Value::Timestamp);
            }
            DataType::Float32 => {
                let floats = array.as_primitive::<Float32Type>();
                let key_of = |row| float_key(floats.value(row).into());
                self.extend_keyed(rows, ids, key_of, |row| as_written(floats.value(row)));
            }
            _ => {
                let floats = numbers(array)?;
                let key_of = |row| float_key(floats.value(row));
                self.extend_keyed(rows, ids, key_of, |row| Value::of_float(floats.value(row)));
            }
        }
        Ok(())
    }

    /// `value_of` is called only for the first row of each key.
    #[inline(always)]
    fn extend_keyed(
        &mut self,
        rows: &[u32],
        ids: &mut Vec<u32>,
        key_of: impl Fn(usize) -> u64,
        value_of: impl Fn(usize) -> Value,
    ) {
        let assign = |row| add_value(&mut self.values, value_of(row));
        self.by_key.extend(rows, ids, key_of, assign);
    }

    /// For a column that is stored as signed integers.
    #[inline(always)]
    fn extend_signed<T: ArrowPrimitiveType<Native: Into<i64>>>(
        &mut self,
        array: &dyn Array,
        rows: &[u32],
        ids: &mut Vec<u32>,
        to_value: impl Fn(i64) -> Value,
    ) {
        let integers: &[T::Native] = array.as_primitive::<T>().values();
        let start = ids.len();
        ids.resize(start + rows.len(), NO_ID);
        let mut small = self.small_integers.as_slice();
        for (out, &row) in ids[start..].iter_mut().zip(rows) {
            let integer: i64 = integers[row as usize].into();
            let listed = usize::try_from(integer).ok().and_then(|at| small.get(at));
            if let Some(&id) = listed.filter(|&&id| id != NO_ID) {
                *out = id;
                continue;
            }

            let assign = || add_value(&mut self.values, to_value(integer));
            *out = self.by_key.get_or_insert(integer as u64, assign);
            if (integer as u64) < SMALL_INTEGERS {
                let length = self.small_integers.len().max(integer as usize + 1);
                self.small_integers.resize(length, NO_ID);
                self.small_integers[integer as usize] = *out;
            }
            small = &self.small_integers;
        }
    }

    fn extend_texts(&mut self, texts: &StringArray, rows: &[u32], ids: &mut Vec<u32>) {
        let key_of = |row: usize| short_text_key(texts, row);
        let longest = texts.offsets().lengths().max().unwrap_or(0);
        if longest <= MAX_SHORT_TEXT {
            let value_of = |row: usize| Value::Text(texts.value(row).to_owned());
            self.extend_keyed(rows, ids, key_of, value_of);
            return;
        }

        ids.extend(rows.iter().map(|&row| {
            let text = texts.value(row as usize);
            let mut assign = || add_value(&mut self.values, Value::Text(text.to_owned()));
            if text.len() <= MAX_SHORT_TEXT {
                return self.by_key.get_or_insert(key_of(row as usize), assign);
            }

            // `entry` would allocate a key for every row.
            if let Some(&id) = self.long_texts.get(text) {
                return id;
            }
            let id = assign();
            self.long_texts.insert(text.into(), id);
            id
        }));
    }
}

/// Appends a new value, and gives its id.
fn add_value(values: &mut Vec<Value>, value: Value) -> u32 {
    values.push(value);
    values.len() as u32 - 1
}

/// The bytes of a short text, and its length above them.
#[inline(always)]
fn short_text_key(texts: &StringArray, row: usize) -> u64 {
    let offsets = texts.value_offsets();
    let length = (offsets[row + 1] - offsets[row]) as u64;
    let rest = &texts.value_data()[offsets[row] as usize..];
    // One load and a mask, where a loop over the bytes would mispredict its end.
    let word = match rest.first_chunk() {
        Some(&bytes) => u64::from_le_bytes(bytes),
        None => rest
            .iter()
            .rfold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    let mask = (1 << (8 * length)) - 1;
    word & mask | length << (8 * MAX_SHORT_TEXT)
}

fn float_key(number: f64) -> u64 {
    // Adding zero turns -0 into 0.
    (number + 0.0).to_bits()
}

/// The decimal that a 32-bit float was written as: 0.1, and not 0.10000000149.
fn as_written(number: f32) -> Value {
    let decimal = number.to_string();
    Value::of_float(decimal.parse().unwrap_or(number.into()))
}
