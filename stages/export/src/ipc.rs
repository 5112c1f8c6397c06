//! Writing Arrow IPC files.

use std::io::Write;

use arrow_ipc::CompressionType;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions};
use taxiway_sdk::prelude::*;

use crate::format::Compression;

pub fn write(
    file: impl Write,
    schema: &Schema,
    batches: impl Iterator<Item = Result<RecordBatch>>,
    compression: Compression,
) -> Result<()> {
    let codec = match compression {
        Compression::Zstd => Some(CompressionType::ZSTD),
        Compression::Lz4 => Some(CompressionType::LZ4_FRAME),
        // The settings have refused the codecs that Arrow lacks.
        _ => None,
    };
    let options = IpcWriteOptions::default().try_with_compression(codec)?;

    let mut writer = FileWriter::try_new_with_options(file, schema, options)?;
    for batch in batches {
        writer.write(&batch?)?;
    }
    Ok(writer.finish()?)
}
