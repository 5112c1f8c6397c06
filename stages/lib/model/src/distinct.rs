//! Numbering a column's distinct values in the order in which they appear.

use taxiway_sdk::Result;
use taxiway_sdk::arrow_array::cast::AsArray;
use taxiway_sdk::arrow_array::types::{
    Date32Type, Float32Type, Int8Type, Int16Type, Int32Type, Int64Type, TimestampMicrosecondType,
    UInt64Type,
};
use taxiway_sdk::arrow_array::{Array, StringArray};
use taxiway_sdk::arrow_schema::{DataType, TimeUnit};

use crate::{Value, numbers};

const VACANT: u32 = u32::MAX;

/// Gives 64-bit keys numbers. Every value of every row of a fit passes through it, so it is a bare
/// open-addressed table, kept sparse enough that the first probe nearly always hits.
pub struct Numbering {
    slots: Vec<(u64, u32)>,
    shift: u32,
    held: usize,
}

#[inline(always)]
fn home(key: u64, shift: u32) -> usize {
    ((key ^ (key >> 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> shift) as usize
}

impl Default for Numbering {
    fn default() -> Self {
        Self::with_bits(10)
    }
}

impl Numbering {
    fn with_bits(bits: u32) -> Self {
        Self {
            slots: vec![(0, VACANT); 1 << bits],
            shift: 64 - bits,
            held: 0,
        }
    }

    /// Appends to `numbers` that of each row's `key`. `assign` gives the row of a new key its number.
    #[inline(always)]
    pub fn extend(
        &mut self,
        rows: &[u32],
        numbers: &mut Vec<u32>,
        key: impl Fn(usize) -> u64,
        mut assign: impl FnMut(usize) -> u32,
    ) {
        for rows in rows.chunks(1024) {
            // First the hits, in a loop with no call and no branch to mispredict; then the few others.
            let (start, slots, shift) = (numbers.len(), self.slots.as_slice(), self.shift);
            numbers.extend(rows.iter().map(|&row| {
                let key = key(row as usize);
                let (held, number) = slots[home(key, shift)];
                std::hint::select_unpredictable(held == key, number, VACANT)
            }));
            for (number, &row) in numbers[start..]
                .iter_mut()
                .zip(rows)
                .filter(|(number, _)| **number == VACANT)
            {
                *number = self.probe(key(row as usize), || assign(row as usize));
            }
        }
    }

    fn probe(&mut self, key: u64, assign: impl FnOnce() -> u32) -> u32 {
        let slot = self.find(key);
        if self.slots[slot].1 != VACANT {
            return self.slots[slot].1;
        }
        let number = assign();
        self.slots[slot] = (key, number);
        self.held += 1;
        if self.held * 8 > self.slots.len() {
            let old = std::mem::replace(
                self,
                Self {
                    held: self.held,
                    ..Self::with_bits(65 - self.shift)
                },
            );
            for entry in old.slots.into_iter().filter(|entry| entry.1 != VACANT) {
                let slot = self.find(entry.0);
                self.slots[slot] = entry;
            }
        }
        number
    }

    fn find(&self, key: u64) -> usize {
        let mut slot = home(key, self.shift);
        while self.slots[slot].1 != VACANT && self.slots[slot].0 != key {
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        slot
    }
}

/// The distinct values of one column.
#[derive(Default)]
pub struct Distinct {
    short: Numbering,
    long: foldhash::HashMap<Box<str>, u32>,
    values: Vec<Value>,
}

fn push(values: &mut Vec<Value>, value: Value) -> u32 {
    values.push(value);
    values.len() as u32 - 1
}

impl Distinct {
    /// The values met so far.
    pub fn values(&self) -> &[Value] {
        &self.values
    }

    /// Appends to `ids` the position in [`values`](Self::values) of each of `rows`, none of which is null.
    pub fn extend(&mut self, array: &dyn Array, rows: &[u32], ids: &mut Vec<u32>) -> Result<()> {
        macro_rules! keyed {
            ($cell:expr, $key:expr, $value:expr) => {
                self.short.extend(
                    rows,
                    ids,
                    |row| $key($cell(row)),
                    |row| push(&mut self.values, $value($cell(row))),
                )
            };
        }
        macro_rules! whole {
            ($type:ty, $variant:ident) => {{
                let cells: &[_] = array.as_primitive::<$type>().values();
                keyed!(
                    |row| cells[row],
                    |cell| cell as u64,
                    |cell| Value::$variant(From::from(cell))
                )
            }};
        }
        // Adding zero turns -0 into 0.
        let bits = |cell: f64| (cell + 0.0).to_bits();
        match array.data_type() {
            DataType::Utf8 => self.extend_text(array.as_string(), rows, ids),
            DataType::Boolean => {
                let cells = array.as_boolean();
                keyed!(|row| cells.value(row), u64::from, Value::Bool);
            }
            DataType::Int8 => whole!(Int8Type, Int),
            DataType::Int16 => whole!(Int16Type, Int),
            DataType::Int32 => whole!(Int32Type, Int),
            DataType::Int64 => whole!(Int64Type, Int),
            DataType::UInt64 => whole!(UInt64Type, Int),
            DataType::Date32 => whole!(Date32Type, Date),
            DataType::Timestamp(TimeUnit::Microsecond, _) => {
                whole!(TimestampMicrosecondType, Timestamp)
            }
            DataType::Float32 => {
                // The level is the decimal that was written: 0.1, and not 0.10000000149.
                let written =
                    |cell: f32| Value::of_float(cell.to_string().parse().unwrap_or(cell.into()));
                let cells = array.as_primitive::<Float32Type>();
                keyed!(
                    |row| cells.value(row),
                    |cell: f32| bits(cell.into()),
                    written
                );
            }
            _ => {
                let cells = numbers(array)?;
                keyed!(|row| cells.value(row), bits, Value::of_float);
            }
        }
        Ok(())
    }

    fn extend_text(&mut self, texts: &StringArray, rows: &[u32], ids: &mut Vec<u32>) {
        ids.extend(rows.iter().map(|&row| {
            let text = texts.value(row as usize);
            let mut assign = || push(&mut self.values, Value::Text(text.to_owned()));
            if text.len() < 8 {
                // The leading 1 keeps texts of different lengths apart.
                return self.short.probe(
                    text.bytes().fold(1, |key, byte| key << 8 | u64::from(byte)),
                    assign,
                );
            }
            match self.long.get(text) {
                Some(&id) => id,
                None => *self.long.entry(text.into()).or_insert(assign()),
            }
        }));
    }
}
