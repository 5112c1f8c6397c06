//! A run of complete rows, stored compactly for the passes of the fit.
//!
//! The file is the columns one after another, each followed by its dictionary, and then a JSON
//! footer and the footer's length. It lives only while the stage runs. Most real columns have few
//! distinct values, so they are kept as one or two bytes a row and a dictionary, which loses
//! nothing and is about a quarter of the size of floats.

use std::io::Write;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use taxiway_sdk::{Blob, Error, Job, Result};

/// One column of a segment that is to be written.
pub enum ColumnData<'a> {
    Factor {
        codes: &'a [u32],
        levels: Vec<String>,
    },
    /// Numbers with few distinct values.
    Dictionary {
        codes: &'a [u32],
        values: &'a [f64],
    },
    Floats(&'a [f64]),
}

/// What the footer says of a column. Positions count bytes of the file.
#[derive(Default, Serialize, Deserialize)]
pub struct ColumnEntry {
    start: usize,
    /// Bytes a row: 1 or 2 for codes, 8 for floats.
    width: usize,
    /// What a factor's codes stand for.
    pub levels: Vec<String>,
    /// Where the floats are that a number's codes stand for.
    dictionary: Range<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredSegment {
    pub blob: Blob,
    pub rows: usize,
}

/// `buffer` is only there to be reused.
pub fn write(
    job: &Job,
    rows: usize,
    columns: Vec<ColumnData>,
    buffer: &mut Vec<u8>,
) -> Result<StoredSegment> {
    let mut file = job.create_blob()?;
    let mut entries = Vec::new();
    let mut start = 0;
    for column in columns {
        buffer.clear();
        let mut entry = ColumnEntry::default();
        let mut dictionary: &[f64] = &[];
        match column {
            ColumnData::Factor { codes, levels } => {
                append_codes(buffer, codes, levels.len());
                entry.levels = levels;
            }
            ColumnData::Dictionary { codes, values } => {
                append_codes(buffer, codes, values.len());
                dictionary = values;
            }
            ColumnData::Floats(floats) => append_floats(buffer, floats),
        }
        let row_bytes = buffer.len();
        append_floats(buffer, dictionary);
        file.write_all(buffer)?;

        entry.start = start;
        entry.width = row_bytes / rows;
        entry.dictionary = start + row_bytes..start + buffer.len();
        entries.push(entry);
        start += buffer.len();
    }

    let footer = serde_json::to_vec(&entries)?;
    file.write_all(&footer)?;
    file.write_all(&(footer.len() as u64).to_le_bytes())?;
    let blob = file.finish()?;
    Ok(StoredSegment { blob, rows })
}

/// The limits on levels and on dictionaries both keep a code within two bytes.
fn append_codes(buffer: &mut Vec<u8>, codes: &[u32], distinct_values: usize) {
    if distinct_values <= 256 {
        buffer.extend(codes.iter().map(|&code| code as u8));
    } else {
        buffer.extend(codes.iter().flat_map(|&code| (code as u16).to_le_bytes()));
    }
}

fn append_floats(buffer: &mut Vec<u8>, floats: &[f64]) {
    buffer.extend(floats.iter().flat_map(|float| float.to_le_bytes()));
}

/// A segment in memory. Its columns are the variables, the label and the weights, if any.
#[derive(Default)]
pub struct Segment {
    bytes: Vec<u8>,
    pub columns: Vec<ColumnEntry>,
}

impl Segment {
    /// Replaces the content, and keeps the allocation.
    pub fn load(&mut self, job: &Job, stored: &StoredSegment) -> Result<()> {
        self.bytes.resize(usize::try_from(stored.blob.bytes)?, 0);
        let bytes_read = job.open_blob(&stored.blob)?.read_at(0, &mut self.bytes)?;

        let is_whole = bytes_read == self.bytes.len();
        let Some(footer) = footer(&self.bytes).filter(|_| is_whole) else {
            return Err(Error::new("a working file of the fit is cut short").hint("run again"));
        };
        self.columns = serde_json::from_slice(footer)?;
        Ok(())
    }

    /// What the codes of a column of numbers stand for. It is empty if the column holds floats.
    pub fn dictionary(&self, column: usize) -> impl Iterator<Item = f64> {
        let range = self.columns[column].dictionary.clone();
        decode_floats(&self.bytes[range])
    }

    /// The codes of these rows. They are padded with the first, so that all `N` are valid, and are
    /// all equal if the real ones are.
    #[inline(always)]
    pub fn codes<const N: usize>(&self, column: usize, rows: Range<usize>) -> [u16; N] {
        let bytes = self.row_bytes(column, &rows);
        let mut codes = [0; N];
        if bytes.len() == rows.len() {
            for (code, &byte) in codes.iter_mut().zip(bytes) {
                *code = byte.into();
            }
        } else {
            let (pairs, _) = bytes.as_chunks();
            for (code, &pair) in codes.iter_mut().zip(pairs) {
                *code = u16::from_le_bytes(pair);
            }
        }

        let first = codes[0];
        codes[rows.len()..].fill(first);
        codes
    }

    /// These rows of a column that has no dictionary.
    #[inline(always)]
    pub fn floats(&self, column: usize, rows: Range<usize>) -> impl Iterator<Item = f64> {
        decode_floats(self.row_bytes(column, &rows))
    }

    #[inline(always)]
    fn row_bytes(&self, column: usize, rows: &Range<usize>) -> &[u8] {
        let ColumnEntry { start, width, .. } = self.columns[column];
        &self.bytes[start + rows.start * width..start + rows.end * width]
    }
}

fn footer(file: &[u8]) -> Option<&[u8]> {
    let (rest, &length) = file.split_last_chunk()?;
    let length = u64::from_le_bytes(length) as usize;
    let start = rest.len().checked_sub(length)?;
    Some(&rest[start..])
}

#[inline(always)]
fn decode_floats(bytes: &[u8]) -> impl Iterator<Item = f64> + use<'_> {
    let (floats, _) = bytes.as_chunks();
    floats.iter().map(|&float| f64::from_le_bytes(float))
}
