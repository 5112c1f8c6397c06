//! A run of complete rows, stored compactly for the passes of the fit.
//!
//! The file is the columns one after another, a JSON footer and the footer's length. It lives only
//! while the stage runs. Most real columns have few distinct values, so they are kept as one or two
//! bytes a row and a dictionary, which loses nothing and is about a quarter of the size of floats.

use std::io::Write;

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
    /// What a number's codes stand for.
    dictionary: Vec<f64>,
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
            Cells::Levels(codes, levels) => (codes, levels, Vec::new()),
            Cells::Coded(codes, dictionary) => (codes, Vec::new(), dictionary.to_vec()),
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
        file.write_all(buffer)?;
        columns.push(Column { start, width: buffer.len() / rows, levels, dictionary });
        start += buffer.len();
    }
    let footer = serde_json::to_vec(&columns)?;
    file.write_all(&footer)?;
    file.write_all(&(footer.len() as u64).to_le_bytes())?;
    Ok(Stored { blob: file.finish()?, rows })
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
            .and_then(|(rest, size)| rest.get(rest.len().checked_sub(u64::from_le_bytes(*size) as usize)?..));
        let footer = footer.ok_or_else(|| Error::new("a working file of the fit is cut short").hint("run again"))?;
        self.columns = serde_json::from_slice(footer)?;
        Ok(())
    }

    /// Calls `set` with each of `out` and the entry of `table` for its row's code, from row `first` on.
    #[inline(always)]
    pub fn look_up<T: Copy>(&self, column: usize, first: usize, table: &[T], out: &mut [T], set: impl Fn(&mut T, T)) {
        let Column { start, width, .. } = self.columns[column];
        let bytes = &self.bytes[start + first * width..];
        if width == 1 {
            out.iter_mut().zip(bytes).for_each(|(out, &code)| set(out, table[usize::from(code)]));
        } else {
            let codes = bytes.as_chunks().0.iter().map(|&code| u16::from_le_bytes(code));
            out.iter_mut().zip(codes).for_each(|(out, code)| set(out, table[usize::from(code)]));
        }
    }

    /// Fills `out` with a column of numbers, from row `first` on.
    #[inline(always)]
    pub fn floats(&self, column: usize, first: usize, out: &mut [f64]) {
        let Column { start, width, dictionary, .. } = &self.columns[column];
        if dictionary.is_empty() {
            let floats = self.bytes[start + first * width..].as_chunks().0;
            out.iter_mut().zip(floats).for_each(|(out, &float)| *out = f64::from_le_bytes(float));
        } else {
            self.look_up(column, first, dictionary, out, |out, value| *out = value);
        }
    }
}
