//! The hashes of a file's content and of a part's columns.

use std::io::{self, Write};

use arrow_schema::Schema;
use twox_hash::XxHash3_128;

use crate::table::Blob;
use crate::type_names::type_name;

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
        let blob = Blob {
            hash: format!("{:032x}", self.hasher.finish_128()),
            bytes: self.bytes,
        };
        (self.inner, blob)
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

/// A hash of these names and types, with which [`Part::shape`](crate::Part::shape) starts.
pub fn shape_of(schema: &Schema) -> String {
    let mut columns = Vec::new();
    for field in schema.fields() {
        columns.push((field.name(), type_name(field.data_type())));
    }
    let text = serde_json::json!(columns).to_string();
    let hash = XxHash3_128::oneshot(text.as_bytes());
    format!("{:016x}", hash as u64)
}
