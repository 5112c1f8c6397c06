//! CSV that reads back as the same values, and that a spreadsheet can be kept from running.

mod lines;
pub mod nulls;
pub mod warnings;

use std::io::{self, BufReader, Write};

use flate2::write::GzEncoder;
use taxiway_sdk::FileReader;
use taxiway_sdk::prelude::*;

use crate::format::Compression;
use crate::settings::FileSettings;
use lines::LineWriter;
use nulls::NullStyle;
use warnings::CsvWarnings;

const GZIP_LEVEL: u32 = 3;
const COPY_BUFFER_BYTES: usize = 1 << 20;

pub fn write(
    mut file: impl Write,
    schema: &Schema,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    settings: &FileSettings,
    header: bool,
    nulls: &NullStyle,
) -> Result<CsvWarnings> {
    let mut lines = LineWriter::new(settings, nulls);
    if header {
        lines.push_header(schema);
    }
    match settings.compression {
        Compression::Gzip => {
            let mut encoder = GzEncoder::new(file, flate2::Compression::new(GZIP_LEVEL));
            lines.write_batches(&mut encoder, batches)?;
            encoder.finish()?;
        }
        Compression::Zstd => {
            let mut encoder = zstd::Encoder::new(file, zstd::DEFAULT_COMPRESSION_LEVEL)?;
            lines.write_batches(&mut encoder, batches)?;
            encoder.finish()?;
        }
        // The settings have refused the other codecs.
        _ => lines.write_batches(&mut file, batches)?,
    }
    Ok(lines.into_warnings())
}

/// Puts pieces end to end. That also works for gzip and zstd, whose readers go on to the next
/// member.
pub fn concatenate(
    mut file: impl Write,
    pieces: impl Iterator<Item = Result<FileReader>>,
) -> Result<()> {
    for piece in pieces {
        let mut piece = BufReader::with_capacity(COPY_BUFFER_BYTES, piece?);
        io::copy(&mut piece, &mut file)?;
    }
    Ok(())
}
