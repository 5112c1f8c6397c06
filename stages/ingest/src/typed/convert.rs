//! From a stored type to the wanted one, with no value changed in silence.
//!
//! A cast is used where it provably keeps every value. Anything else is written as text and read as
//! a text file's cell would be, so both kinds of file accept and refuse the same values.

use arrow_array::types::{Float64Type, Int64Type, TimestampMicrosecondType};
use arrow_array::{TimestampMicrosecondArray, new_null_array};
use arrow_cast::cast;
use arrow_cast::display::array_value_to_string;
use arrow_select::nullif::nullif;
use taxiway_sdk::arrow_schema::{ArrowError, TimeUnit};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{instant_type, type_name};

use crate::options::Ingest;
use crate::options::columns::Type;
use crate::values::builder::new_builder;
use crate::values::error::{ReportError, ValueError};
use crate::values::rules::Rules;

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
        // An `i64` holds any 18 digits, and an `f64` gives back any 15.
        Decimal32(_, 0) | Decimal64(_, 0) | Decimal128(..=18, 0) => Int64,
        Decimal32(..) | Decimal64(..=15, _) | Decimal128(..=15, _) => Float64,
        other => other.clone(),
    }
}

/// One value, for a message.
pub fn display_value(array: &ArrayRef, row: usize) -> String {
    let mut value = array.slice(row, 1);
    if let DataType::Timestamp(unit, Some(_)) = value.data_type() {
        let in_utc = DataType::Timestamp(*unit, Some(NO_OFFSET.into()));
        value = cast(&value, &in_utc).unwrap_or(value);
    }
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
    pub fn apply(&self, stored: &ArrayRef, report: &mut ReportError) -> Result<ArrayRef> {
        let mut array = self.unpack(stored, report)?;
        if self.rules.has_nan_marker && array.data_type().is_floating() {
            array = nans_to_nulls(&array)?;
        }

        match self.convert_directly(&array)? {
            Some(converted) => Ok(converted),
            None => self.convert_through_text(&array, report),
        }
    }

    /// Undoes what is only a manner of storage: dictionaries, views and units of time.
    fn unpack(&self, array: &ArrayRef, report: &mut ReportError) -> Result<ArrayRef> {
        match array.data_type() {
            DataType::Dictionary(_, values) => self.unpack(&cast(array, values)?, report),
            DataType::RunEndEncoded(_, values) => {
                self.unpack(&cast(array, values.data_type())?, report)
            }
            DataType::LargeUtf8 | DataType::Utf8View => Ok(cast(array, &DataType::Utf8)?),
            DataType::Timestamp(unit, zone) => {
                let micros = self.to_microseconds(array, *unit, report)?;
                let zone = zone.as_ref().map(|_| "UTC");
                Ok(Arc::new(micros.with_timezone_opt(zone)))
            }
            _ => Ok(array.clone()),
        }
    }

    fn to_microseconds(
        &self,
        times: &ArrayRef,
        unit: TimeUnit,
        report: &mut ReportError,
    ) -> Result<TimestampMicrosecondArray> {
        let convert = |(row, ticks): (usize, Option<i64>)| {
            let ticks = ticks?;
            let micros = match unit {
                TimeUnit::Second => ticks.checked_mul(1_000_000),
                TimeUnit::Millisecond => ticks.checked_mul(1000),
                TimeUnit::Microsecond => Some(ticks),
                TimeUnit::Nanosecond => Some(self.rules.nanos_to_micros(ticks)),
            };
            if micros.is_none() {
                report(row, ValueError::OutOfRange);
            }
            micros
        };

        let ticks = cast(times, &DataType::Int64)?;
        let ticks = ticks.as_primitive::<Int64Type>();
        Ok(ticks.iter().enumerate().map(convert).collect())
    }

    /// The wanted array, if it can be had without reading each value.
    fn convert_directly(&self, array: &ArrayRef) -> Result<Option<ArrayRef>> {
        let (found, wanted) = (array.data_type(), self.field.data_type());
        if array.logical_null_count() == array.len() {
            return Ok(Some(new_null_array(wanted, array.len())));
        }

        // A type that has no builder, such as a long decimal, is kept whatever the options say.
        let options_apply = self.options_apply_to(found);
        if found == wanted && (!options_apply || new_builder(&self.field, &self.rules).is_err()) {
            return Ok(Some(array.clone()));
        }
        if *found == DataType::Boolean && wanted.is_numeric() {
            return Ok(Some(cast(array, wanted)?));
        }

        // A cast has kept every value if casting back gives the same array.
        if is_int_or_float(found) && is_int_or_float(wanted) && !options_apply {
            let converted = cast(array, wanted)?;
            if cast(&converted, found)?.as_ref() == array.as_ref() {
                return Ok(Some(converted));
            }
        }
        Ok(None)
    }

    /// Whether `nulls`, `flags`, `replace` or `format` could change a value of this type.
    fn options_apply_to(&self, found: &DataType) -> bool {
        if *found == DataType::Utf8 {
            return !self.rules.null_markers.is_empty();
        }
        let has_numeric_marker = self.rules.numeric_null_markers().next().is_some();
        found.is_numeric() && (has_numeric_marker || !self.rules.leaves_plain_values_alone())
    }

    fn convert_through_text(&self, array: &ArrayRef, report: &mut ReportError) -> Result<ArrayRef> {
        let (found, wanted) = (array.data_type(), self.field.data_type());
        let texts = to_text(array, wanted).map_err(|_| self.unreadable_error(found))?;

        // Text is rounded to a float in silence, but a stored integer is known to be exact.
        let mut floats = None;
        if found.is_integer() && wanted.is_floating() {
            floats = Some(cast(&cast(array, wanted)?, &DataType::Float64)?);
        }
        let is_rounded = |row: usize, text: &str| match &floats {
            Some(floats) => {
                text.parse() != Ok(floats.as_primitive::<Float64Type>().value(row) as i128)
            }
            None => false,
        };

        let mut builder = new_builder(&self.field, &self.rules)?;
        for (row, text) in texts.as_string::<i32>().iter().enumerate() {
            let checked = match text {
                // The cast makes null of bytes that are not UTF-8.
                None if array.is_valid(row) => Err(ValueError::Encoding),
                Some(text) if is_rounded(row, text) => Err(ValueError::Inexact),
                _ => Ok(text),
            };
            let pushed = builder.push(checked.unwrap_or(None), &self.rules);
            if let Err(error) = pushed.and(checked) {
                report(row, error);
            }
        }
        builder.finish()
    }

    fn unreadable_error(&self, found: &DataType) -> Error {
        let name = self.field.name();
        let (found, wanted) = (type_name(found), type_name(self.field.data_type()));
        let message =
            format!("column `{name}` is stored as {found}, which cannot be read as {wanted}");
        Error::new(message).hint("leave out its `type`, and convert it in a sql stage")
    }
}

fn is_int_or_float(data_type: &DataType) -> bool {
    data_type.is_integer() || data_type.is_floating()
}

fn nans_to_nulls(floats: &ArrayRef) -> Result<ArrayRef> {
    let doubles = cast(floats, &DataType::Float64)?;
    let is_nan = BooleanArray::from_unary(doubles.as_primitive::<Float64Type>(), f64::is_nan);
    Ok(nullif(floats, &is_nan)?)
}

/// Writes an unpacked array as text from which `wanted` can be read.
fn to_text(array: &ArrayRef, wanted: &DataType) -> Result<ArrayRef, ArrowError> {
    match array.data_type() {
        DataType::Timestamp(_, Some(_)) => {
            let instants = array.as_primitive::<TimestampMicrosecondType>().clone();
            cast(&instants.with_timezone(NO_OFFSET), &DataType::Utf8)
        }
        // The shortest text of a 32-bit float is another number when read as a 64-bit one.
        DataType::Float32 if wanted.is_numeric() => {
            cast(&cast(array, &DataType::Float64)?, &DataType::Utf8)
        }
        _ => cast(array, &DataType::Utf8),
    }
}
