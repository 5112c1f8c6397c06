//! Workbooks of one sheet, in which no value changes in silence.
//!
//! A `survey` of the rows settles each column's form within the `limits`. `sheet` then writes each
//! value as its `cell`, or as its `text` with one of the `warnings`.

mod cell;
pub mod limits;
mod sheet;
mod survey;
mod text;
pub mod warnings;

use std::fmt::Display;
use std::io::Write;
use std::panic::{self, AssertUnwindSafe};

use rust_xlsxwriter::{DocProperties, ExcelDateTime, Workbook, XlsxError};
use taxiway_sdk::prelude::*;

use sheet::SheetWriter;
use survey::{ColumnSurvey, survey};
use warnings::SheetWarnings;

/// From this size on, a member of a zip file needs ZIP64, which some spreadsheets cannot open. It
/// is 4 GiB, less room for the XML around the rows.
const ZIP64_BYTES: u64 = (1 << 32) - (1 << 26);

/// `read` gives the rows, and is called twice. `rows_before` counts the table's rows that went into
/// earlier workbooks, so that an error can name a row.
pub fn write<Batches: Iterator<Item = Result<RecordBatch>>>(
    file: impl Write + Send,
    schema: &Schema,
    read: impl Fn() -> Result<Batches>,
    rows_before: u64,
) -> Result<SheetWarnings> {
    let schema = plain_schema(schema);
    let plain_batches = || -> Result<_> { Ok(read()?.map(|batch| plain_batch(&batch?, &schema))) };
    let columns = survey(&schema, plain_batches()?, rows_before)?;

    let batches = plain_batches()?;
    let empty_rows = catch_full_disk(|| write_workbook(file, &schema, &columns, batches))?;

    let mut warnings = SheetWarnings::default();
    warnings.empty_rows = empty_rows;
    for column in &columns {
        column.add_warnings(&mut warnings);
    }
    Ok(warnings)
}

/// Returns the number of rows in which no cell has a value.
fn write_workbook(
    file: impl Write + Send,
    schema: &Schema,
    columns: &[ColumnSurvey],
    batches: impl Iterator<Item = Result<RecordBatch>>,
) -> Result<u64> {
    let mut workbook = Workbook::new();
    // The default is the present time, and equal rows must give equal bytes.
    let created = ExcelDateTime::from_ymd(2000, 1, 1)?;
    workbook.set_properties(&DocProperties::new().set_creation_datetime(&created));
    let xml_bytes: u64 = columns.iter().map(|column| column.xml_bytes).sum();
    workbook.use_zip_large_file(xml_bytes >= ZIP64_BYTES);

    // Such a sheet holds one row in memory, and the earlier ones in a temporary file.
    let sheet = match workbook.add_worksheet_with_constant_memory() {
        Err(XlsxError::TempFileError(_, cause)) => return Err(temporary_file_error(cause)),
        other => other?,
    };
    let mut writer = SheetWriter::new(sheet, schema, columns)?;
    for batch in batches {
        writer.write_batch(&batch?)?;
    }
    let empty_rows = writer.empty_rows;

    workbook.save_to_writer(file)?;
    Ok(empty_rows)
}

/// The schema with each dictionary replaced by the type of its values.
fn plain_schema(schema: &Schema) -> SchemaRef {
    let mut fields = Vec::new();
    for field in schema.fields() {
        let data_type = match field.data_type() {
            DataType::Dictionary(_, values) => values,
            other => other,
        };
        fields.push(Field::new(field.name(), data_type.clone(), true));
    }
    Arc::new(Schema::new(fields))
}

fn plain_batch(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    if batch.schema_ref().fields() == schema.fields() {
        return Ok(batch.clone());
    }
    let mut arrays = Vec::new();
    for array in batch.columns() {
        arrays.push(match array.as_any_dictionary_opt() {
            Some(packed) => arrow_select::take::take(packed.values(), packed.keys(), None)?,
            None => array.clone(),
        });
    }
    Ok(RecordBatch::try_new(schema.clone(), arrays)?)
}

/// The writer panics if it cannot add to its temporary file. That is no bug, and has a remedy.
fn catch_full_disk<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let payload = match panic::catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => return result,
        Err(payload) => payload,
    };
    // The message ends with the system's error, as in `Os { code: 28, ..., message: "No space" }`.
    let message = payload.downcast_ref::<String>();
    let system_error = message.and_then(|message| message.split_once("Os { code: "));
    match system_error.and_then(|(_, fields)| fields.split('"').nth(1)) {
        Some(cause) => Err(temporary_file_error(cause)),
        None => panic::resume_unwind(payload),
    }
}

fn temporary_file_error(cause: impl Display) -> Error {
    let folder = std::env::temp_dir();
    let message = format!(
        "cannot keep the workbook's rows in {}: {cause}",
        folder.display()
    );
    Error::new(message).hint("set TMPDIR to a folder with room for about 50 bytes a cell")
}
