//! Writing Parquet files, one row group after another.
//!
//! The `parquet` crate lays out the file and encodes unusual columns. [`chunk`] encodes the usual
//! ones.

mod chunk;
mod concatenate;
mod dictionary;
mod encoder;
mod file;
mod hybrid;
mod number_index;
mod pages;
mod plain;
mod statistics;
#[cfg(test)]
mod tests;

use std::io::Write;

use parquet::arrow::ArrowSchemaConverter;
use parquet::basic::Compression as Codec;
use taxiway_sdk::arrow_schema::IntervalUnit;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Batches, RowSizes};

use crate::format::Compression;
pub use concatenate::{concatenate, join_columns};
use encoder::ColumnEncoder;
use pages::PageBuilder;

/// A row group is held in memory until it reaches either of these.
const GROUP_ROWS: usize = 1 << 20;
pub const GROUP_BYTES: usize = 48 << 20;
/// An encoder takes some 100 KB before its first value, so no more than these are at work together.
const MAX_ENCODERS: usize = 128;
/// What an array takes besides its values, which tells in batches of a few rows and thousands of
/// columns.
const ARRAY_OVERHEAD_BYTES: usize = 512;

pub fn can_hold(field: &Field) -> bool {
    match field.data_type() {
        // The converter accepts this, and the writer then fails on it.
        DataType::Interval(IntervalUnit::MonthDayNano) => false,
        // The converter panics on this.
        DataType::Union(..) => false,
        _ => {
            let schema = Schema::new(vec![field.clone()]);
            ArrowSchemaConverter::new().convert(&schema).is_ok()
        }
    }
}

pub fn write(
    sink: impl Write + Send,
    schema: SchemaRef,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    compression: Compression,
) -> Result<()> {
    let codec = codec_of(compression);
    let (mut writer, _) = file::start(sink, schema.clone(), codec)?;
    let mut pages = PageBuilder::new(codec)?;

    let mut batches = batches.peekable();
    while batches.peek().is_some() {
        let mut group = writer.next_row_group()?;
        if schema.fields().len() <= MAX_ENCODERS {
            for encoder in encode_group(&schema, &mut batches, &mut pages)? {
                encoder.finish(&mut group, &mut pages)?;
            }
        } else {
            let held = hold_group(&mut batches)?;
            for (position, field) in schema.fields().iter().enumerate() {
                let mut encoder = ColumnEncoder::new(field, codec)?;
                for batch in &held {
                    encoder.write(batch.column(position), &mut pages)?;
                }
                encoder.finish(&mut group, &mut pages)?;
            }
        }
        group.close()?;
    }
    writer.close()?;
    Ok(())
}

/// Writes a table of one column as one row group.
pub fn write_column(
    sink: impl Write + Send,
    schema: SchemaRef,
    batches: Batches,
    compression: Compression,
) -> Result<()> {
    let codec = codec_of(compression);
    let mut pages = PageBuilder::new(codec)?;
    let mut encoder = ColumnEncoder::new(&schema.fields()[0], codec)?;
    for batch in batches {
        encoder.write(batch?.column(0), &mut pages)?;
    }

    let (mut writer, _) = file::start(sink, schema, codec)?;
    let mut group = writer.next_row_group()?;
    encoder.finish(&mut group, &mut pages)?;
    group.close()?;
    writer.close()?;
    Ok(())
}

fn codec_of(compression: Compression) -> Codec {
    match compression {
        Compression::Zstd => Codec::ZSTD(Default::default()),
        Compression::Gzip => Codec::GZIP(Default::default()),
        Compression::Snappy => Codec::SNAPPY,
        // The format has deprecated its plain `LZ4` in favour of this.
        Compression::Lz4 => Codec::LZ4_RAW,
        Compression::None => Codec::UNCOMPRESSED,
    }
}

/// Encodes one row group's rows as they come, all columns side by side.
fn encode_group(
    schema: &Schema,
    batches: &mut impl Iterator<Item = Result<RecordBatch>>,
    pages: &mut PageBuilder,
) -> Result<Vec<ColumnEncoder>> {
    let mut encoders = Vec::new();
    for field in schema.fields() {
        encoders.push(ColumnEncoder::new(field, pages.codec())?);
    }

    let mut rows = 0;
    while rows < GROUP_ROWS
        && encoders.iter().map(ColumnEncoder::memory).sum::<usize>() < GROUP_BYTES
        && let Some(batch) = batches.next().transpose()?
    {
        rows += batch.num_rows();
        for (encoder, array) in encoders.iter_mut().zip(batch.columns()) {
            encoder.write(array, pages)?;
        }
    }
    Ok(encoders)
}

/// Takes one row group's rows as they are, so that its columns can be encoded one after another.
fn hold_group(batches: &mut impl Iterator<Item = Result<RecordBatch>>) -> Result<Vec<RecordBatch>> {
    let mut held = Vec::new();
    let mut rows = 0;
    let mut bytes = 0;
    while rows < GROUP_ROWS
        && bytes < GROUP_BYTES
        && let Some(batch) = batches.next().transpose()?
    {
        rows += batch.num_rows();
        bytes += RowSizes::of(batch.columns()).total(0..batch.num_rows());
        bytes += ARRAY_OVERHEAD_BYTES * batch.num_columns();
        held.push(batch);
    }
    Ok(held)
}
