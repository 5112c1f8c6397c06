//! A run of complete rows, stored compactly for the passes of the fit.
//!
//! The file is the columns one after another, each followed by its dictionary, and then a JSON footer and the
//! footer's length. It lives only while the stage runs. Most real columns have few distinct values, so they are kept as one or two
//! bytes a row and a dictionary, which loses nothing and is about a quarter of the size of floats.

use std::io::Write;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use taxiway_sdk::{Blob, Error, Job, Result};

/// One column of a segment that is being built.
pub enum Cells<'a> {
    Levels(&'a [u32], Vec<String>),
    Coded(&'a [u32], &'a [f64]),
    Floats(&'a [f64]),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Column {
    start: usize,
    /// Bytes a row: 1 or 2 for codes, 8 for floats.
    width: usize,
    /// What a factor's codes stand for.
    pub levels: Vec<String>,
    /// Where the floats are that a number's codes stand for.
    dictionary: Range<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stored {
    pub blob: Blob,
    pub rows: usize,
}

/// `buffer` is only there to be reused.
pub fn write(job: &Job, rows: usize, cells: Vec<Cells>, buffer: &mut Vec<u8>) -> Result<Stored> {
    let mut file = job.create_blob()?;
    let (mut columns, mut start) = (Vec::new(), 0);
    for cells in cells {
        buffer.clear();
        let (codes, levels, dictionary) = match cells {
            Cells::Levels(codes, levels) => (codes, levels, &[][..]),
            Cells::Coded(codes, dictionary) => (codes, Vec::new(), dictionary),
            Cells::Floats(floats) => {
                buffer.extend(floats.iter().flat_map(|float| float.to_le_bytes()));
                Default::default()
            }
        };
        if levels.len().max(dictionary.len()) <= 256 {
            buffer.extend(codes.iter().map(|&code| code as u8));
        } else {
            buffer.extend(codes.iter().flat_map(|&code| (code as u16).to_le_bytes()));
        }
        let length = buffer.len();
        buffer.extend(dictionary.iter().flat_map(|float| float.to_le_bytes()));
        file.write_all(buffer)?;
        columns.push(Column {
            start,
            width: length / rows,
            levels,
            dictionary: start + length..start + buffer.len(),
        });
        start += buffer.len();
    }
    let footer = serde_json::to_vec(&columns)?;
    file.write_all(&footer)?;
    file.write_all(&(footer.len() as u64).to_le_bytes())?;
    Ok(Stored {
        blob: file.finish()?,
        rows,
    })
}

/// A segment in memory. Its columns are the variables, the label and the weights, if any.
#[derive(Default)]
pub struct Segment {
    bytes: Vec<u8>,
    pub columns: Vec<Column>,
}

impl Segment {
    /// Replaces the content, and keeps the allocation.
    pub fn load(&mut self, job: &Job, stored: &Stored) -> Result<()> {
        self.bytes.resize(usize::try_from(stored.blob.bytes)?, 0);
        let length = job.open_blob(&stored.blob)?.read_at(0, &mut self.bytes)?;
        let footer = self
            .bytes
            .split_last_chunk()
            .filter(|_| length == self.bytes.len())
            .and_then(|(rest, size)| {
                rest.get(rest.len().checked_sub(u64::from_le_bytes(*size) as usize)?..)
            });
        let footer = footer.ok_or_else(|| {
            Error::new("a working file of the fit is cut short").hint("run again")
        })?;
        self.columns = serde_json::from_slice(footer)?;
        Ok(())
    }

    /// What the codes of a column of numbers stand for. It is empty if the column holds floats.
    pub fn dictionary(&self, column: usize) -> impl Iterator<Item = f64> {
        floats(&self.bytes[self.columns[column].dictionary.clone()])
    }

    /// The codes of these rows, padded with the first.
    #[inline(always)]
    pub fn codes<const N: usize>(&self, column: usize, rows: Range<usize>) -> [u16; N] {
        let (bytes, mut codes) = (self.cells(column, &rows), [0; N]);
        if bytes.len() == rows.len() {
            codes
                .iter_mut()
                .zip(bytes)
                .for_each(|(code, &byte)| *code = byte.into());
        } else {
            codes
                .iter_mut()
                .zip(bytes.as_chunks().0)
                .for_each(|(code, &pair)| *code = u16::from_le_bytes(pair));
        }
        let first = codes[0];
        codes[rows.len()..].fill(first);
        codes
    }

    /// These rows of a column that has no dictionary.
    #[inline(always)]
    pub fn floats(&self, column: usize, rows: Range<usize>) -> impl Iterator<Item = f64> {
        floats(self.cells(column, &rows))
    }

    #[inline(always)]
    fn cells(&self, column: usize, rows: &Range<usize>) -> &[u8] {
        let Column { start, width, .. } = self.columns[column];
        &self.bytes[start + rows.start * width..start + rows.end * width]
    }
}

#[inline(always)]
fn floats(bytes: &[u8]) -> impl Iterator<Item = f64> + use<'_> {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|&float| f64::from_le_bytes(float))
}
