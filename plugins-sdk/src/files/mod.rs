//! The Arrow IPC files that hold a table's parts. The runner reads and writes them for a stage.
//!
//! They are ordinary files that any Arrow library opens. Flat columns are encoded here and not by
//! `arrow-ipc` for three reasons: equal rows must give equal bytes however they were computed, each
//! buffer is compressed only if that pays, and a column that is not asked for is never read.

mod canonical;
mod flat;
mod lz4;
mod reader;
mod writer;

use std::io::{self, Write};

use arrow_schema::Schema;
use twox_hash::XxHash3_128;

pub use reader::PartReader;
pub use writer::PartWriter;

use crate::{Blob, type_name};

/// Hashes what passes through it, with XXH3-128. That tells contents apart at memory speed; it is
/// no defence against someone who crafts a collision.
pub struct Hashing<W> {
    inner: W,
    hasher: XxHash3_128,
    bytes: u64,
}

impl<W> Hashing<W> {
    /// Wraps a writer.
    pub fn new(inner: W) -> Self {
        Self {
            inner,
            hasher: XxHash3_128::new(),
            bytes: 0,
        }
    }

    /// The writer, and the hash and size of all that went into it.
    pub fn finish(self) -> (W, Blob) {
        (
            self.inner,
            Blob {
                hash: format!("{:032x}", self.hasher.finish_128()),
                bytes: self.bytes,
            },
        )
    }
}

impl<W: Write> Write for Hashing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes)?;
        self.hasher.write(&bytes[..written]);
        self.bytes += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

/// The [`Part::shape`](crate::Part::shape) of parts with these columns.
pub fn shape_of(schema: &Schema) -> String {
    let columns: Vec<_> = schema
        .fields()
        .iter()
        .map(|field| (field.name(), type_name(field.data_type())))
        .collect();
    let text = serde_json::json!(columns).to_string();
    format!("{:016x}", XxHash3_128::oneshot(text.as_bytes()) as u64)
}

#[cfg(test)]
mod tests;
