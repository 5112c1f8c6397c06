//! A run of complete rows, stored compactly for the passes of the fit.
//!
//! The file is *chunks* of rows, then the dictionaries, and then a JSON footer and the footer's
//! length. A chunk has its columns one after another, and is small enough to be read into the
//! processor's cache and used from there. The file lives only while the stage runs.
//!
//! Most real columns have few distinct values, so they are kept as one or two bytes a row and a
//! dictionary, which loses nothing and is about a quarter of the size of floats.

use std::io::Write;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use taxiway_sdk::{Blob, FileReader, Job, Result, widest};

use crate::float_blob::cut_short;

/// A chunk has a multiple of this many rows, except the last.
pub const ROW_MULTIPLE: usize = 128;
/// Large enough to make up for the call that reads it, and a small part of a second-level cache.
const CHUNK_BYTES: usize = 1 << 17;

/// One column of a segment that is to be written.
pub enum ColumnData<'a> {
    /// All codes are less than `levels`.
    Factor {
        codes: &'a [u32],
        levels: usize,
    },
    /// Numbers with few distinct values.
    Dictionary {
        codes: &'a [u32],
        values: &'a [f64],
    },
    Floats(&'a [f64]),
}

#[derive(Serialize, Deserialize)]
struct Footer {
    rows_per_chunk: usize,
    /// For each column, its bytes a row: 1, 2 or 4 for codes, and 8 for floats.
    widths: Vec<usize>,
    /// For each column, the floats in its dictionary.
    dictionary_lengths: Vec<usize>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredSegment {
    pub blob: Blob,
    pub rows: usize,
    /// The file of the levels that its factors' codes stand for. Without one, a code is the
    /// position of a level in the design, and the label's is 1 for the positive class.
    pub levels: Option<Blob>,
    /// It may begin within a level of the large factor, and so goes to the same task as the last.
    pub continues: bool,
}

impl ColumnData<'_> {
    fn width(&self) -> usize {
        let distinct_values = match self {
            Self::Factor { levels, .. } => *levels,
            Self::Dictionary { values, .. } => values.len(),
            Self::Floats(_) => return size_of::<f64>(),
        };
        match distinct_values {
            ..=0x100 => 1,
            0x101..=0x1_0000 => 2,
            _ => 4,
        }
    }

    fn dictionary(&self) -> &[f64] {
        match self {
            Self::Dictionary { values, .. } => values,
            _ => &[],
        }
    }

    /// `out` has the column's width for each row.
    fn write_rows(&self, rows: Range<usize>, out: &mut [u8]) {
        match (self, self.width()) {
            (Self::Floats(floats), _) => put(out, &floats[rows], f64::to_le_bytes),
            (Self::Factor { codes, .. } | Self::Dictionary { codes, .. }, width) => match width {
                1 => put(out, &codes[rows], |code| [code as u8]),
                2 => put(out, &codes[rows], |code| (code as u16).to_le_bytes()),
                _ => put(out, &codes[rows], u32::to_le_bytes),
            },
        }
    }
}

fn put<T: Copy, const N: usize>(out: &mut [u8], values: &[T], to_bytes: impl Fn(T) -> [u8; N]) {
    let (outs, _) = out.as_chunks_mut();
    widest(
        #[inline(always)]
        || {
            for (out, &value) in outs.iter_mut().zip(values) {
                *out = to_bytes(value);
            }
        },
    );
}

pub fn write(job: &Job, rows: usize, columns: &[ColumnData]) -> Result<StoredSegment> {
    let widths: Vec<usize> = columns.iter().map(ColumnData::width).collect();
    let row_bytes: usize = widths.iter().sum();
    let rows_per_chunk = (CHUNK_BYTES / row_bytes + 1).next_multiple_of(ROW_MULTIPLE);

    let mut file = job.create_blob()?;
    let mut buffer = Vec::new();
    for first in (0..rows).step_by(rows_per_chunk) {
        let chunk = first..rows.min(first + rows_per_chunk);
        buffer.resize(chunk.len() * row_bytes, 0);
        let mut rest = buffer.as_mut_slice();
        for (column, width) in columns.iter().zip(&widths) {
            let (out, later) = rest.split_at_mut(chunk.len() * width);
            column.write_rows(chunk.clone(), out);
            rest = later;
        }
        file.write_all(&buffer)?;
    }

    buffer.clear();
    let mut dictionary_lengths = Vec::new();
    for dictionary in columns.iter().map(ColumnData::dictionary) {
        dictionary_lengths.push(dictionary.len());
        buffer.extend(dictionary.iter().flat_map(|float| float.to_le_bytes()));
    }
    let footer = serde_json::to_vec(&Footer {
        rows_per_chunk,
        widths,
        dictionary_lengths,
    })?;
    buffer.extend(&footer);
    buffer.extend((footer.len() as u64).to_le_bytes());
    file.write_all(&buffer)?;

    Ok(StoredSegment {
        blob: file.finish()?,
        rows,
        levels: None,
        continues: false,
    })
}

/// Reads segments, a chunk at a time. The columns are the variables, the label and the weights, if
/// any. Rows are counted from the start of the chunk.
#[derive(Default)]
pub struct Segment {
    file: Option<FileReader>,
    columns: Vec<Column>,
    row_bytes: usize,
    rows_per_chunk: usize,
    /// The segment's rows that follow the current chunk.
    later_rows: Range<usize>,
    chunk: Vec<u8>,
    chunk_rows: usize,
}

struct Column {
    /// The bytes a row of the columns before it, and its own.
    offset: usize,
    width: usize,
    dictionary: Vec<f64>,
}

impl Segment {
    /// Goes on to another segment, and keeps the allocation.
    pub fn open(&mut self, job: &Job, stored: &StoredSegment) -> Result<()> {
        let file = job.open_blob(&stored.blob)?;
        let mut end = stored.blob.bytes;
        let mut length = [0; 8];
        read_before(&file, &mut end, &mut length)?;
        let mut json = vec![0; u64::from_le_bytes(length).min(end) as usize];
        read_before(&file, &mut end, &mut json)?;
        let footer: Footer = serde_json::from_slice(&json)?;

        let mut dictionaries = vec![[0; 8]; footer.dictionary_lengths.iter().sum()];
        read_before(&file, &mut end, dictionaries.as_flattened_mut())?;
        let mut floats = dictionaries.into_iter().map(f64::from_le_bytes);

        self.columns.clear();
        self.row_bytes = 0;
        for (width, length) in footer.widths.into_iter().zip(footer.dictionary_lengths) {
            self.columns.push(Column {
                offset: self.row_bytes,
                width,
                dictionary: floats.by_ref().take(length).collect(),
            });
            self.row_bytes += width;
        }
        self.rows_per_chunk = footer.rows_per_chunk;
        self.later_rows = 0..stored.rows;
        self.file = Some(file);
        Ok(())
    }

    /// Reads the next chunk, and gives the number of its rows.
    pub fn next_chunk(&mut self) -> Result<Option<usize>> {
        let Some(file) = self.file.as_ref().filter(|_| !self.later_rows.is_empty()) else {
            return Ok(None);
        };
        self.chunk_rows = self.later_rows.len().min(self.rows_per_chunk);
        self.later_rows.start += self.chunk_rows;
        self.chunk.resize(self.chunk_rows * self.row_bytes, 0);
        let mut end = (self.later_rows.start * self.row_bytes) as u64;
        read_before(file, &mut end, &mut self.chunk)?;
        Ok(Some(self.chunk_rows))
    }

    /// What the codes of a column of numbers stand for. It is empty if the column holds floats.
    pub fn dictionary(&self, column: usize) -> &[f64] {
        &self.columns[column].dictionary
    }

    /// Gives `take` the code of each of these rows, with the row's position among them.
    #[inline(always)]
    pub fn each_code(&self, column: usize, rows: Range<usize>, mut take: impl FnMut(usize, u32)) {
        let bytes = self.bytes(column, &rows);
        match self.columns[column].width {
            1 => {
                for (row, &byte) in bytes.iter().enumerate() {
                    take(row, byte.into());
                }
            }
            2 => {
                for (row, &pair) in bytes.as_chunks().0.iter().enumerate() {
                    take(row, u16::from_le_bytes(pair).into());
                }
            }
            _ => {
                for (row, &four) in bytes.as_chunks().0.iter().enumerate() {
                    take(row, u32::from_le_bytes(four));
                }
            }
        }
    }

    /// Sets the start of `out` to the table's entry for the code of each of these rows. The column
    /// is not the large factor's.
    #[inline(always)]
    pub fn look_up(&self, column: usize, rows: Range<usize>, table: &[f64], out: &mut [f64]) {
        let bytes = self.bytes(column, &rows);
        if bytes.len() == rows.len() {
            look_up_unrolled(bytes, out, |byte| table[usize::from(byte)]);
        } else {
            let entry = |pair| table[usize::from(u16::from_le_bytes(pair))];
            look_up_unrolled(bytes.as_chunks().0, out, entry);
        }
    }

    /// The codes of these rows, in any column but the large factor's. They are padded with the
    /// first, so that all `N` are valid, and are all equal if the real ones are.
    #[inline(always)]
    pub fn codes<const N: usize>(&self, column: usize, rows: Range<usize>) -> [u16; N] {
        let bytes = self.bytes(column, &rows);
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
        let (floats, _) = self.bytes(column, &rows).as_chunks();
        floats.iter().map(|&float| f64::from_le_bytes(float))
    }

    #[inline(always)]
    fn bytes(&self, column: usize, rows: &Range<usize>) -> &[u8] {
        let Column { offset, width, .. } = self.columns[column];
        let start = offset * self.chunk_rows;
        &self.chunk[start + rows.start * width..start + rows.end * width]
    }
}

/// The compiler does not unroll a loop that checks bounds.
#[inline(always)]
fn look_up_unrolled<Code: Copy>(codes: &[Code], out: &mut [f64], entry: impl Fn(Code) -> f64) {
    let (groups, rest) = codes.as_chunks::<8>();
    let (outs, rest_out) = out[..codes.len()].as_chunks_mut::<8>();
    for (out, group) in outs.iter_mut().zip(groups) {
        for at in 0..8 {
            out[at] = entry(group[at]);
        }
    }
    for (out, &code) in rest_out.iter_mut().zip(rest) {
        *out = entry(code);
    }
}

/// Fills `bytes` with what comes before `end`, and moves that to their start.
fn read_before(file: &FileReader, end: &mut u64, bytes: &mut [u8]) -> Result<()> {
    *end = end.checked_sub(bytes.len() as u64).ok_or_else(cut_short)?;
    if file.read_at(*end, bytes)? < bytes.len() {
        return Err(cut_short());
    }
    Ok(())
}
