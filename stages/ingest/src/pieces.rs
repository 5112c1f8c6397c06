//! Cutting the input into tasks: one for each file, or several for a very large one.
//!
//! A line break in the middle of a text file may lie within quotes, and only the text before it can
//! tell. So each stretch is first measured, in parallel, from a guessed start. A guess is right if
//! the stretch before it ends there; the few that are wrong are measured again.

use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader};

use crate::source::{self, Content};
use crate::text::{Window, count_lines};
use crate::{Ingest, PATH, Work};

/// The size of a piece. A file of up to twice this stays whole. Unit tests cut small files.
pub const PIECE_BYTES: u64 = if cfg!(test) { 2_000 } else { 128 << 20 };

/// The part of a file that one task reads.
#[derive(Clone, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Piece {
    Whole,
    /// Whole rows of a text file, with the number of their first line.
    Rows {
        bytes: Range<u64>,
        line: u64,
    },
    /// Row groups of a Parquet file.
    RowGroups(Range<usize>),
}

/// The rows that begin from `start` and before `limit`.
#[derive(Clone, Deserialize, Serialize)]
pub struct Stretch {
    start: u64,
    limit: u64,
    delimiter: u8,
}

/// Where a stretch ends, and how many lines it has.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Measure {
    end: u64,
    lines: u64,
}

pub fn cut<'a>(options: &Ingest, job: &Job, files: &[&'a File]) -> Result<Vec<(&'a File, Piece)>> {
    let mut all = Vec::new();
    for &file in files {
        let mut pieces = Vec::new();
        if file.bytes > 2 * PIECE_BYTES && !source::is_archive(&job.open(file)?)? {
            source::each_table(
                options,
                file,
                job.open(file)?,
                &Piece::Whole,
                &mut |_, content| {
                    pieces = match content {
                        Content::Text(text) if text.is_plain => cut_text(
                            job,
                            file,
                            text.head.delimiter,
                            text.head.data_offset,
                            text.head.data_line,
                        )?,
                        Content::Typed(typed) => typed
                            .row_group_runs(PIECE_BYTES)
                            .into_iter()
                            .map(Piece::RowGroups)
                            .collect(),
                        Content::Text(_) | Content::Empty => Vec::new(),
                    };
                    Ok(())
                },
            )?;
        }
        if pieces.is_empty() {
            pieces.push(Piece::Whole);
        }
        all.extend(pieces.into_iter().map(|piece| (file, piece)));
    }
    Ok(all)
}

fn cut_text(
    job: &Job,
    file: &File,
    delimiter: u8,
    first: u64,
    mut line: u64,
) -> Result<Vec<Piece>> {
    let reader = job.open(file)?;
    let count = (file.bytes - first).div_ceil(PIECE_BYTES);
    let limit = |index: u64| first + (file.bytes - first) / count * index;
    // The last piece ends with the file, and need not be measured.
    let mut stretches = Vec::new();
    for index in 1..count {
        let start = if index == 1 {
            first
        } else {
            next_line(&reader, limit(index - 1))?
        };
        stretches.push(Stretch {
            start,
            limit: limit(index),
            delimiter,
        });
    }
    let mut measures = measure_all(job, file, &stretches)?;
    let mut pieces = Vec::new();
    let mut start = first;
    for (stretch, measure) in stretches.iter().zip(&mut measures) {
        if stretch.start != start {
            *measure = measure_all(job, file, &[Stretch { start, ..*stretch }])?[0];
        }
        // A stretch that cannot be read joins the last piece, whose task says what is wrong with it.
        let Some(Measure { end, lines }) = *measure else {
            break;
        };
        if end > start {
            pieces.push(Piece::Rows {
                bytes: start..end,
                line,
            });
        }
        (start, line) = (end, line + lines);
    }
    pieces.push(Piece::Rows {
        bytes: start..file.bytes,
        line,
    });
    Ok(pieces)
}

/// The first offset from `limit` on that follows a line break, if there is one nearby.
fn next_line(reader: &FileReader, limit: u64) -> Result<u64> {
    let mut bytes = vec![0; 64 << 10];
    let length = reader.read_at(limit - 1, &mut bytes)?;
    let found = memchr::memchr2(b'\n', b'\r', &bytes[..length]).unwrap_or(0);
    Ok(limit + found as u64 + u64::from(bytes[found..].starts_with(b"\r\n")))
}

fn measure_all(job: &Job, file: &File, stretches: &[Stretch]) -> Result<Vec<Option<Measure>>> {
    let tasks = stretches.iter().map(|stretch| {
        let task = Task {
            outputs: Some(IndexMap::new()),
            ..Task::new().file(PATH, file).auxiliary()
        };
        task.state(&Work::Measure(stretch.clone()))
    });
    job.run_tasks(tasks.collect::<Result<Vec<_>>>()?)?
        .iter()
        .map(|done| done.result())
        .collect()
}

impl Stretch {
    /// `None` if a row is too long, as it may seem to be from a start that was guessed wrong.
    pub fn measure(&self, mut reader: FileReader) -> Result<Option<Measure>> {
        if self.start >= self.limit {
            return Ok(Some(Measure {
                end: self.start,
                lines: 0,
            }));
        }
        let size = reader.size();
        reader.seek(SeekFrom::Start(self.start))?;
        let mut window = Window::new(Box::new(reader) as Box<dyn Read>, size - self.start);
        (window.offset, window.line) = (self.start, 0);
        loop {
            match window.advance(self.delimiter) {
                Ok(true) => {}
                Ok(false) => {
                    return Ok(Some(Measure {
                        end: size,
                        lines: window.line,
                    }));
                }
                Err(crate::text::Stop::TooLong) => return Ok(None),
                Err(crate::text::Stop::Unreadable(error)) => return Err(error.into()),
            }
            if window.offset + (window.index.length() as u64) < self.limit {
                continue;
            }
            let bytes = window.bytes();
            let mut ends = window
                .index
                .records()
                .map(|record| window.index.span(&record).end + 1);
            let is_cut = |end: &usize| {
                window.offset + *end as u64 >= self.limit && !bytes[end - 1..].starts_with(b"\r\n")
            };
            if let Some(end) = ends.find(is_cut) {
                let lines = window.line + count_lines(&bytes[..end]);
                return Ok(Some(Measure {
                    end: size.min(window.offset + end as u64),
                    lines,
                }));
            }
        }
    }
}
