//! Arrow arrays, built a column at a time so that each inner loop deals with one type.
//!
//! This file chooses the parsers for each type. They are closures, so that the loop in
//! [`primitive`] is compiled once for each type, with its parsers inlined.

pub mod column;
mod primitive;
mod string;

use arrow_array::types::{
    ArrowPrimitiveType, Date32Type, Float32Type, Float64Type, Int8Type, Int16Type, Int32Type,
    Int64Type, TimestampMicrosecondType,
};
use arrow_buffer::ArrowNativeType;
use taxiway_sdk::prelude::*;
use taxiway_sdk::type_name;

use super::bulk::{self, BulkParser};
use super::error::ValueError;
use super::quick::{self, ShortNumber};
use super::rules::Rules;
use column::ColumnBuilder;
use primitive::{no_bulk, primitive_builder};
use string::StringColumn;

pub fn new_builder(field: &Field, rules: &Rules) -> Result<Box<dyn ColumnBuilder>> {
    Ok(match field.data_type() {
        DataType::Utf8 => Box::new(StringColumn::new()),
        DataType::Int8 => integers::<Int8Type>(rules),
        DataType::Int16 => integers::<Int16Type>(rules),
        DataType::Int32 => integers::<Int32Type>(rules),
        DataType::Int64 => integers::<Int64Type>(rules),
        DataType::Float32 => floats32(rules),
        DataType::Float64 => floats64(rules),
        DataType::Boolean => booleans(rules),
        DataType::Date32 => dates(rules),
        data_type @ DataType::Timestamp(_, zone) => timestamps(data_type, zone.is_some(), rules),
        // No option names another type, so this one comes from a Parquet or Arrow file.
        other => {
            let (name, stored) = (field.name(), type_name(other));
            let message = format!("column `{name}` is of type {stored} in some files only");
            return Err(Error::new(message).hint("give it a type under `columns`"));
        }
    })
}

fn integers<T: ArrowPrimitiveType<Native: TryFrom<i64>>>(rules: &Rules) -> Box<dyn ColumnBuilder> {
    let mark = rules.decimal.safe_mark();
    let narrow = |value| {
        let whole = i64::from(bulk::integer(value));
        let wrapped = T::Native::usize_as(whole as usize);
        (wrapped, T::Native::try_from(whole).is_ok())
    };
    let bulk = Some((BulkParser::new(mark, true), narrow));
    let quick = move |bytes: &[u8], cell| {
        quick::integer(bytes, cell, mark).and_then(|value| value.try_into().ok())
    };
    let general = |rules: &Rules, text: &str| {
        let value = rules.integer(text)?;
        value.try_into().map_err(|_| ValueError::OutOfRange)
    };
    primitive_builder::<T>(&T::DATA_TYPE, rules, bulk, quick, general)
}

fn floats32(rules: &Rules) -> Box<dyn ColumnBuilder> {
    let mark = rules.decimal.safe_mark();
    // A double has over twice the digits of a single, so rounding its quotient again changes
    // nothing.
    let bulk = Some((BulkParser::new(mark, false), |value| (value as f32, true)));
    let quick = move |bytes: &[u8], cell| {
        quick::short_number(bytes, cell, mark).and_then(|number| Some(number.float32()))
    };
    primitive_builder::<Float32Type>(&DataType::Float32, rules, bulk, quick, Rules::float)
}

fn floats64(rules: &Rules) -> Box<dyn ColumnBuilder> {
    let mark = rules.decimal.safe_mark();
    let bulk = Some((BulkParser::new(mark, false), |value| (value, true)));
    let quick = move |bytes: &[u8], cell| {
        quick::short_number(bytes, cell, mark).and_then(|number| Some(number.float()))
    };
    primitive_builder::<Float64Type>(&DataType::Float64, rules, bulk, quick, Rules::float)
}

/// Booleans are held as bytes, and packed into bits when the batch is finished.
fn booleans(rules: &Rules) -> Box<dyn ColumnBuilder> {
    let mark = rules.decimal.safe_mark();
    let zero_or_one = |number: ShortNumber| match number.integer() {
        Some(value @ (0 | 1)) => Some(value as i8),
        _ => None,
    };
    let quick =
        move |bytes: &[u8], cell| quick::short_number(bytes, cell, mark).and_then(zero_or_one);
    let general = |rules: &Rules, text: &str| rules.boolean(text).map(i8::from);
    primitive_builder::<Int8Type>(&DataType::Boolean, rules, no_bulk(), quick, general)
}

fn dates(rules: &Rules) -> Box<dyn ColumnBuilder> {
    primitive_builder::<Date32Type>(
        &DataType::Date32,
        rules,
        no_bulk(),
        quick::date,
        Rules::date,
    )
}

fn timestamps(data_type: &DataType, is_instant: bool, rules: &Rules) -> Box<dyn ColumnBuilder> {
    let quick = move |bytes: &[u8], cell| quick::timestamp(bytes, cell, is_instant);
    let general = move |rules: &Rules, text: &str| rules.timestamp(text, is_instant);
    primitive_builder::<TimestampMicrosecondType>(data_type, rules, no_bulk(), quick, general)
}
