//! Sparing most of a great many files the search for their table, while the stage plans.
//!
//! Judging a head takes ten times as long as reading its first line, and is done on one core. A file
//! that begins with the very bytes that stood before the rows of the last one judged nearly always
//! has the same columns. Where its rows make it another table, the task that loads it finds that, and
//! all heads are then judged.

use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader};

/// How a file begins whose head was judged.
pub struct Beginning<'a> {
    /// Folders may give columns.
    folder: &'a str,
    /// All that stands before its rows.
    bytes: Vec<u8>,
}

impl<'a> Beginning<'a> {
    /// `None` if no whole line stands before the file's rows.
    pub fn read(file: &'a File, reader: &FileReader, data_offset: u64) -> Result<Option<Self>> {
        let bytes = first_bytes(reader, data_offset as usize)?;
        let has_line = matches!(bytes.last(), Some(b'\n' | b'\r'));
        let folder = folder_of(file);
        Ok(has_line.then_some(Self { folder, bytes }))
    }

    pub fn is_that_of(&self, file: &File, reader: &FileReader) -> Result<bool> {
        Ok(folder_of(file) == self.folder && first_bytes(reader, self.bytes.len())? == self.bytes)
    }
}

fn folder_of(file: &File) -> &str {
    file.name.rsplit_once('/').map_or("", |(folder, _)| folder)
}

fn first_bytes(reader: &FileReader, count: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; count];
    let length = reader.read_at(0, &mut bytes)?;
    bytes.truncate(length);
    Ok(bytes)
}
