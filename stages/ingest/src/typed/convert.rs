//! From a stored type to the wanted one, with no value changed in silence.
//!
//! A cast is used where it provably keeps every value. Anything else is written as text and read as
//! a text file's cell would be, so both kinds of file accept and refuse the same values.

use arrow_array::types::{Float64Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{TimestampMicrosecondArray, new_null_array};
use arrow_cast::cast;
use arrow_cast::display::array_value_to_string;
use arrow_schema::TimeUnit;
use arrow_select::nullif::nullif;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{arrow_schema, instant_type, type_name};

use crate::Ingest;
use crate::columns::Type;
use crate::values::{Bad, Rules, builder};

/// Arrow reads this zone without a database of zone names.
const NO_OFFSET: &str = "+00:00";

/// The type of ours that holds a stored one. A type that none of ours holds is kept.
pub fn natural_type(stored: &DataType) -> DataType {
    use DataType::*;
    match stored {
        Dictionary(_, values) => natural_type(values),
        RunEndEncoded(_, values) => natural_type(values.data_type()),
        LargeUtf8 | Utf8View => Utf8,
        UInt8 => Int16,
        UInt16 => Int32,
        UInt32 | UInt64 => Int64,
        Float16 => Float32,
        Date64 => Date32,
        Timestamp(_, Some(_)) => instant_type(),
        Timestamp(_, None) => Type::Timestamp.data_type(),
        Decimal32(_, 0) | Decimal64(_, 0) | Decimal128(..=18, 0) => Int64,
        Decimal32(..) | Decimal64(..=15, _) | Decimal128(..=15, _) => Float64,
        other => other.clone(),
    }
}

/// One value, for a message.
pub fn display(array: &ArrayRef, row: usize) -> String {
    let value = array.slice(row, 1);
    let value = match value.data_type() {
        DataType::Timestamp(unit, Some(_)) => {
            cast(&value, &DataType::Timestamp(*unit, Some(NO_OFFSET.into()))).unwrap_or(value)
        }
        _ => value,
    };
    array_value_to_string(&value, 0).unwrap_or_else(|error| error.to_string())
}

/// The making of one output column.
pub struct Conversion {
    field: Field,
    pub rules: Rules,
}

impl Conversion {
    pub fn new(options: &Ingest, field: &Field) -> Result<Self> {
        Ok(Self {
            field: field.clone(),
            rules: Rules::new(options, field.name())?,
        })
    }

    /// A bad value becomes null, and `report` is given its row.
    pub fn apply(&self, stored: &ArrayRef, report: &mut dyn FnMut(usize, Bad)) -> Result<ArrayRef> {
        let wanted = self.field.data_type();
        let mut array = self.unpack(stored, report)?;
        if self.rules.has_nan_marker && array.data_type().is_floating() {
            let doubles = cast(&array, &DataType::Float64)?;
            let is_nan =
                BooleanArray::from_unary(doubles.as_primitive::<Float64Type>(), f64::is_nan);
            array = nullif(&array, &is_nan)?;
        }
        let found = array.data_type();
        if array.logical_null_count() == array.len() {
            return Ok(new_null_array(wanted, array.len()));
        }
        let has_numeric_marker = self
            .rules
            .markers
            .iter()
            .any(|marker| marker.ends_with(|c: char| c.is_ascii_digit()));
        let options_apply = match found {
            DataType::Utf8 => !self.rules.markers.is_empty(),
            _ if found.is_numeric() => {
                has_numeric_marker || !self.rules.leaves_plain_values_alone()
            }
            _ => false,
        };
        if found == wanted && (!options_apply || builder(&self.field, &self.rules).is_err()) {
            return Ok(array);
        }
        if *found == DataType::Boolean && wanted.is_numeric() {
            return Ok(cast(&array, wanted)?);
        }
        let is_binary_number =
            |data_type: &DataType| data_type.is_integer() || data_type.is_floating();
        if is_binary_number(found) && is_binary_number(wanted) && !options_apply {
            let converted = cast(&array, wanted)?;
            if cast(&converted, found)?.as_ref() == array.as_ref() {
                return Ok(converted);
            }
        }
        self.by_way_of_text(&array, report)
    }

    /// Undoes what is only a manner of storage: dictionaries, views and units of time.
    fn unpack(&self, array: &ArrayRef, report: &mut dyn FnMut(usize, Bad)) -> Result<ArrayRef> {
        let (unit, zone) = match array.data_type() {
            DataType::Dictionary(_, values) => return self.unpack(&cast(array, values)?, report),
            DataType::RunEndEncoded(_, values) => {
                return self.unpack(&cast(array, values.data_type())?, report);
            }
            DataType::LargeUtf8 | DataType::Utf8View => return Ok(cast(array, &DataType::Utf8)?),
            DataType::Timestamp(unit, zone) => (unit, zone),
            _ => return Ok(array.clone()),
        };
        let ticks = cast(array, &DataType::Int64)?;
        let micros = ticks
            .as_primitive::<Int64Type>()
            .iter()
            .enumerate()
            .map(|(row, ticks)| {
                let ticks = ticks?;
                let micros = match unit {
                    TimeUnit::Second => ticks.checked_mul(1_000_000),
                    TimeUnit::Millisecond => ticks.checked_mul(1000),
                    TimeUnit::Microsecond => Some(ticks),
                    TimeUnit::Nanosecond => {
                        self.rules
                            .cut_nanoseconds
                            .update(|cut| cut || ticks % 1000 != 0);
                        Some(ticks.div_euclid(1000))
                    }
                };
                micros.ok_or_else(|| report(row, Bad::Range)).ok()
            });
        let micros: TimestampMicrosecondArray = micros.collect();
        Ok(Arc::new(
            micros.with_timezone_opt(zone.as_ref().map(|_| "UTC")),
        ))
    }

    fn by_way_of_text(
        &self,
        array: &ArrayRef,
        report: &mut dyn FnMut(usize, Bad),
    ) -> Result<ArrayRef> {
        let (found, wanted) = (array.data_type(), self.field.data_type());
        let texts = match found {
            DataType::Timestamp(_, Some(_)) => cast(
                &array
                    .as_primitive::<TimestampMicrosecondType>()
                    .clone()
                    .with_timezone(NO_OFFSET),
                &DataType::Utf8,
            ),
            // The shortest text of a 32-bit float is another number when read as a 64-bit one.
            DataType::Float32 if wanted.is_numeric() => {
                cast(&cast(array, &DataType::Float64)?, &DataType::Utf8)
            }
            _ => cast(array, &DataType::Utf8),
        };
        let texts = texts.map_err(|_| {
            let (name, found, wanted) = (self.field.name(), type_name(found), type_name(wanted));
            Error::new(format!(
                "column `{name}` is stored as {found}, which cannot be read as {wanted}"
            ))
            .hint("leave out its `type`, and convert it in a sql stage")
        })?;
        let texts = texts.as_string::<i32>();
        let rounded = match found.is_integer() && wanted.is_floating() {
            true => Some(cast(&cast(array, wanted)?, &DataType::Float64)?),
            false => None,
        };
        let is_rounded = |row: usize, text: &str| {
            rounded.as_ref().is_some_and(|floats| {
                text.parse() != Ok(floats.as_primitive::<Float64Type>().value(row) as i128)
            })
        };
        let mut builder = builder(&self.field, &self.rules)?;
        for (row, text) in texts.iter().enumerate() {
            let fault = match text {
                None if array.is_valid(row) => Some(Bad::Encoding),
                Some(text) if is_rounded(row, text) => Some(Bad::Inexact),
                _ => None,
            };
            if let Some(bad) = builder
                .push(text.filter(|_| fault.is_none()), &self.rules)
                .err()
                .or(fault)
            {
                report(row, bad);
            }
        }
        builder.finish()
    }
}
