//! Arrow arrays, built a column at a time so that each inner loop deals with one type.

use std::ops::Range;

use arrow_array::PrimitiveArray;
use arrow_array::types::{
    ArrowPrimitiveType, Date32Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type,
    Int64Type, TimestampMicrosecondType,
};
use arrow_buffer::{ArrowNativeType, BooleanBufferBuilder, NullBuffer, OffsetBuffer};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{type_name, widest};

use super::bulk::{self, Bulk};
use super::quick::{self, Quick};
use super::{Bad, Rules};
use crate::quoting::is_bare_null;
use crate::text::Cells;

/// Collects the values of one column. A bad value becomes null, and is reported.
pub trait Builder {
    /// Adds cells of a text file. `report` is given the place among `cells` of each bad one.
    fn extend(&mut self, cells: Cells, rules: &Rules, report: &mut dyn FnMut(usize, Bad));
    /// Adds a text that has no quotes to take off.
    fn push(&mut self, text: Option<&str>, rules: &Rules) -> Result<(), Bad>;
    /// Takes the values so far.
    fn finish(&mut self) -> Result<ArrayRef>;
    /// The bytes of text that it holds.
    fn text_bytes(&self) -> usize {
        0
    }
}

pub fn builder(field: &Field, rules: &Rules) -> Result<Box<dyn Builder>> {
    let mark = rules.decimal.safe_mark();
    let data_type = field.data_type();
    Ok(match data_type {
        DataType::Utf8 => Box::new(Texts {
            bytes: Vec::new(),
            offsets: vec![0],
            nulls: Vec::new(),
        }),
        DataType::Int8 => integers::<Int8Type>(rules),
        DataType::Int16 => integers::<Int16Type>(rules),
        DataType::Int32 => integers::<Int32Type>(rules),
        DataType::Int64 => integers::<Int64Type>(rules),
        DataType::Float32 => {
            let quick = move |bytes: &[u8], cell| {
                quick::short(bytes, cell, mark).and_then(|short| Some(short.float32()))
            };
            // A double has over twice the digits of a single, so rounding its quotient again changes nothing.
            let bulk = (Bulk::new(mark, false), |value| (value as f32, true));
            fixed::<Float32Type>(data_type, rules, Some(bulk), quick, |rules, text| {
                rules.float(text)
            })
        }
        DataType::Float64 => {
            let quick = move |bytes: &[u8], cell| {
                quick::short(bytes, cell, mark).and_then(|short| Some(short.float()))
            };
            let bulk = (Bulk::new(mark, false), |value| (value, true));
            fixed::<Float64Type>(data_type, rules, Some(bulk), quick, |rules, text| {
                rules.float(text)
            })
        }
        DataType::Boolean => {
            let bit = |short: quick::Short| {
                short
                    .integer()
                    .filter(|value| matches!(value, 0 | 1))
                    .map(|value| value as i8)
            };
            let quick = move |bytes: &[u8], cell| quick::short(bytes, cell, mark).and_then(bit);
            fixed::<Int8Type>(data_type, rules, one_by_one(), quick, |rules, text| {
                rules.boolean(text).map(i8::from)
            })
        }
        DataType::Date32 => {
            fixed::<Date32Type>(data_type, rules, one_by_one(), quick::date, Rules::date)
        }
        DataType::Timestamp(_, zone) => {
            let is_instant = zone.is_some();
            let quick = move |bytes: &[u8], cell| quick::timestamp(bytes, cell, is_instant);
            fixed::<TimestampMicrosecondType>(
                data_type,
                rules,
                one_by_one(),
                quick,
                move |rules, text| rules.timestamp(text, is_instant),
            )
        }
        other => {
            return Err(Error::new(format!(
                "column `{}` is of type {} in some files only",
                field.name(),
                type_name(other)
            ))
            .hint("give it a type under `columns`"));
        }
    })
}

fn integers<T: ArrowPrimitiveType<Native: TryFrom<i64>>>(rules: &Rules) -> Box<dyn Builder> {
    let mark = rules.decimal.safe_mark();
    let quick = move |bytes: &[u8], cell| {
        quick::integer(bytes, cell, mark).and_then(|value| value.try_into().ok())
    };
    let narrow = |value| {
        let whole = i64::from(bulk::integer(value));
        (
            T::Native::usize_as(whole as usize),
            T::Native::try_from(whole).is_ok(),
        )
    };
    fixed::<T>(
        &T::DATA_TYPE,
        rules,
        Some((Bulk::new(mark, true), narrow)),
        quick,
        |rules, text| rules.integer(text)?.try_into().map_err(|_| Bad::Range),
    )
}

/// Makes a column's value of one that [`Bulk`] read, and says whether it fits.
trait Narrow<T>: Fn(f64) -> (T, bool) + 'static {}

impl<T, F: Fn(f64) -> (T, bool) + 'static> Narrow<T> for F {}

fn one_by_one<T: Default + 'static>() -> Option<(Bulk, impl Narrow<T>)> {
    None::<(_, fn(f64) -> (T, bool))>
}

fn fixed<T: ArrowPrimitiveType>(
    data_type: &DataType,
    rules: &Rules,
    bulk: Option<(Bulk, impl Narrow<T::Native>)>,
    quick: impl Fn(&[u8], Range<usize>) -> Quick<T::Native> + 'static,
    careful: impl Fn(&Rules, &str) -> Result<T::Native, Bad> + 'static,
) -> Box<dyn Builder> {
    // `-999` as a marker also stands for `-999.0`.
    let numeric = rules
        .markers
        .iter()
        .filter(|marker| marker.ends_with(|c: char| c.is_ascii_digit()));
    let null_values = numeric
        .filter_map(|marker| careful(rules, marker).ok())
        .collect();
    let is_quick = rules.leaves_plain_values_alone();
    let (values, nulls, data_type) = (Vec::new(), Vec::new(), data_type.clone());
    let bulk = bulk.filter(|_| is_quick);
    Box::new(Fixed::<T, _, _, _> {
        data_type,
        values,
        nulls,
        null_values,
        is_quick,
        bulk,
        quick,
        careful,
    })
}

/// A column of numbers, booleans or times.
struct Fixed<T: ArrowPrimitiveType, N, Q, C> {
    data_type: DataType,
    values: Vec<T::Native>,
    /// The rows that are null.
    nulls: Vec<usize>,
    /// The values that the user's markers spell.
    null_values: Vec<T::Native>,
    /// No option changes the meaning of a plain number.
    is_quick: bool,
    /// Three ways to read a cell, each slower and more general than the one before.
    bulk: Option<(Bulk, N)>,
    quick: Q,
    careful: C,
}

impl<T, N, Q, C> Fixed<T, N, Q, C>
where
    T: ArrowPrimitiveType,
    N: Narrow<T::Native>,
    C: Fn(&Rules, &str) -> Result<T::Native, Bad>,
{
    /// Fills the slots of the cells that are short plain numbers, and gives a bit for each of the others.
    fn read_together(&mut self, cells: Cells, slots: &mut [T::Native]) -> u64 {
        let all = u64::MAX >> (64 - slots.len());
        let Some((bulk, narrow)) = &mut self.bulk else {
            return all;
        };
        let mut unread = bulk.read(cells.bytes, cells.spans());
        widest(
            #[inline(always)]
            || {
                for (row, (slot, &value)) in slots.iter_mut().zip(&bulk.values).enumerate() {
                    let (value, fits) = narrow(value);
                    *slot = value;
                    unread |= u64::from(!fits) << row;
                }
                for null in &self.null_values {
                    slots
                        .iter()
                        .enumerate()
                        .for_each(|(row, value)| unread |= u64::from(value == null) << row);
                }
            },
        );
        unread & all
    }

    fn read(&self, text: &str, rules: &Rules) -> Result<Option<T::Native>, Bad> {
        let text = text.trim();
        if rules.is_null(text.as_bytes()) {
            return Ok(None);
        }
        let is_replaced = || rules.replacements.contains_key(text);
        (self.careful)(rules, text).map(|value| {
            Some(value).filter(|value| !self.null_values.contains(value) || is_replaced())
        })
    }

    #[inline(never)]
    fn read_cell(&self, cell: &[u8], rules: &Rules) -> Result<Option<T::Native>, Bad> {
        if rules.is_null(cell.trim_ascii()) {
            Ok(None)
        } else {
            rules.with_text(cell, |text| self.read(text, rules))
        }
    }
}

impl<T, N, Q, C> Builder for Fixed<T, N, Q, C>
where
    T: ArrowPrimitiveType,
    N: Narrow<T::Native>,
    Q: Fn(&[u8], Range<usize>) -> Quick<T::Native>,
    C: Fn(&Rules, &str) -> Result<T::Native, Bad>,
{
    fn extend(&mut self, cells: Cells, rules: &Rules, report: &mut dyn FnMut(usize, Bad)) {
        let (mut values, mut nulls) = (
            std::mem::take(&mut self.values),
            std::mem::take(&mut self.nulls),
        );
        let start = values.len();
        values.resize(start + cells.spans().len(), T::Native::default());
        let chunks = values[start..]
            .chunks_mut(bulk::CELLS)
            .zip(cells.chunks(bulk::CELLS));
        for (first, (slots, cells)) in (0..).step_by(bulk::CELLS).zip(chunks) {
            let mut unread = self.read_together(cells, slots);
            while unread != 0 {
                let row = unread.trailing_zeros() as usize;
                unread &= unread - 1;
                let value = match (self.quick)(cells.bytes, cells.span(row)) {
                    Quick::Value(value) if self.is_quick && !self.null_values.contains(&value) => {
                        Ok(Some(value))
                    }
                    Quick::Blank => Ok(None),
                    _ => self.read_cell(&cells.bytes[cells.span(row)], rules),
                };
                let value = value.unwrap_or_else(|bad| {
                    report(first + row, bad);
                    None
                });
                slots[row] = value.unwrap_or_default();
                if value.is_none() {
                    nulls.push(start + first + row);
                }
            }
        }
        (self.values, self.nulls) = (values, nulls);
    }

    fn push(&mut self, text: Option<&str>, rules: &Rules) -> Result<(), Bad> {
        let value = text.map_or(Ok(None), |text| self.read(text, rules));
        if !matches!(value, Ok(Some(_))) {
            self.nulls.push(self.values.len());
        }
        self.values.push(value.ok().flatten().unwrap_or_default());
        value.map(drop)
    }

    fn finish(&mut self) -> Result<ArrayRef> {
        let nulls = null_buffer(&mut self.nulls, self.values.len());
        let array = PrimitiveArray::<T>::try_new(take(&mut self.values).into(), nulls)?;
        Ok(match self.data_type {
            DataType::Boolean => Arc::new(BooleanArray::from_unary(&array, |value| {
                value != T::Native::default()
            })),
            _ => Arc::new(array.with_data_type(self.data_type.clone())),
        })
    }
}

/// Takes a batch's values, and leaves room for as many again.
fn take<T>(values: &mut Vec<T>) -> Vec<T> {
    std::mem::replace(values, Vec::with_capacity(values.len()))
}

fn null_buffer(nulls: &mut Vec<usize>, rows: usize) -> Option<NullBuffer> {
    (!nulls.is_empty()).then(|| {
        let mut valid = BooleanBufferBuilder::new(rows);
        valid.append_n(rows, true);
        nulls.drain(..).for_each(|row| valid.set_bit(row, false));
        valid.finish().into()
    })
}

struct Texts {
    bytes: Vec<u8>,
    offsets: Vec<i32>,
    nulls: Vec<usize>,
}

/// Whether a cell's content is its value as it stands: ASCII, with no quote and no padding.
#[inline(always)]
fn is_plain(text: &[u8]) -> bool {
    let is_padded = matches!(text, [..=b' ', ..] | [.., ..=b' ']);
    !is_padded
        && !text.iter().fold(false, |found, &byte| {
            found | (byte == b'"') | !byte.is_ascii()
        })
}

impl Builder for Texts {
    fn extend(&mut self, cells: Cells, rules: &Rules, report: &mut dyn FnMut(usize, Bad)) {
        for (row, cell) in cells.spans().enumerate() {
            let inner = quick::within_quotes(cells.bytes, cell.clone());
            let text = &cells.bytes[inner.clone()];
            if rules.has_bare_nulls && is_bare_null(&cells.bytes[cell.clone()]) {
                self.push_null();
            } else if is_plain(text) && !rules.is_marker(text) {
                let end = self.bytes.len() + text.len();
                // A copy of fixed length is one instruction, where one of any length is a call.
                match cells.bytes[inner.start..].first_chunk::<16>() {
                    Some(chunk) if text.len() <= chunk.len() => self.bytes.extend_from_slice(chunk),
                    _ => self.bytes.extend_from_slice(text),
                }
                self.bytes.truncate(end);
                self.offsets.push(end as i32);
            } else if let Err(bad) =
                rules.with_text(&cells.bytes[cell], |text| self.push(Some(text), rules))
            {
                report(row, bad);
                self.push_null();
            }
        }
    }

    fn push(&mut self, text: Option<&str>, rules: &Rules) -> Result<(), Bad> {
        match text.filter(|text| !rules.is_marker(text.trim().as_bytes())) {
            Some(text) => {
                self.bytes.extend_from_slice(text.as_bytes());
                self.offsets.push(self.bytes.len() as i32);
            }
            None => self.push_null(),
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<ArrayRef> {
        let nulls = null_buffer(&mut self.nulls, self.offsets.len() - 1);
        let offsets = OffsetBuffer::new(take(&mut self.offsets).into());
        self.offsets.push(0);
        Ok(Arc::new(StringArray::try_new(
            offsets,
            take(&mut self.bytes).into(),
            nulls,
        )?))
    }

    fn text_bytes(&self) -> usize {
        self.bytes.len()
    }
}

impl Texts {
    fn push_null(&mut self) {
        self.nulls.push(self.offsets.len() - 1);
        self.offsets.push(self.bytes.len() as i32);
    }
}
