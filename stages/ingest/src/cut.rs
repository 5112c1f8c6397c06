//! Cutting the input into tasks: one for each file or group, or several for a very large file.
//!
//! A line break in the middle of a text file may lie within quotes, and only the text before it can
//! tell. So each segment is first measured, in parallel, from a guessed start. A guess is right if
//! the segment before it ends there; the few that are wrong are measured again.

use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader};

use crate::group::group_files;
use crate::open::{Body, FilePiece, Opener, Purpose};
use crate::options::Ingest;
use crate::source::lines::first_line_length;
use crate::source::signature::FileFormat;
use crate::text::head::Head;
use crate::text::segment::{Measurement, Segment};
use crate::work::{Share, Work};

/// The size of a piece. A file of up to twice this stays whole. Unit tests cut small files.
const PIECE_BYTES: u64 = if cfg!(test) { 2_000 } else { 128 << 20 };
/// How far to look for the line break at which a segment is guessed to start.
const SEARCH_BYTES: usize = 64 << 10;

/// The share of each task, in the order of their rows.
pub fn share_out<'a>(options: &Ingest, job: &Job, files: &'a [&File]) -> Result<Vec<Share<'a>>> {
    let mut shares = Vec::new();
    for group in group_files(files) {
        let files = &files[group];
        let mut pieces = match files {
            [file] => cut_file(options, job, file)?,
            _ => Vec::new(),
        };
        if pieces.is_empty() {
            pieces.push(FilePiece::Whole);
        }
        shares.extend(pieces.into_iter().map(|piece| Share { files, piece }));
    }
    Ok(shares)
}

/// Gives no pieces for a file that is small, or that can only be read from its start.
fn cut_file(options: &Ingest, job: &Job, file: &File) -> Result<Vec<FilePiece>> {
    let mut pieces = Vec::new();
    if file.bytes <= 2 * PIECE_BYTES {
        return Ok(pieces);
    }
    let reader = job.open(file)?;
    if FileFormat::of_file(&reader)? == FileFormat::Zip {
        return Ok(pieces);
    }

    let opener = Opener::new(options, Purpose::Head);
    opener.each_table(file, &FilePiece::Whole, reader, &mut |table| {
        match table.body {
            Body::Text(text) if text.is_seekable => pieces = cut_text(job, file, &text.head)?,
            Body::Typed(typed) => {
                let runs = typed.row_group_runs(PIECE_BYTES);
                pieces = runs.into_iter().map(FilePiece::RowGroups).collect();
            }
            Body::Text(_) | Body::Empty => {}
        }
        Ok(())
    })?;
    Ok(pieces)
}

fn cut_text(job: &Job, file: &File, head: &Head) -> Result<Vec<FilePiece>> {
    let segments = guess_segments(job, file, head)?;
    let measurements = measure(job, file, &segments)?;

    let mut pieces = Vec::new();
    let mut start = head.data_offset;
    let mut line = head.data_line;
    for (segment, mut measurement) in segments.into_iter().zip(measurements) {
        if segment.start != start {
            let corrected = Segment { start, ..segment };
            measurement = measure(job, file, &[corrected])?[0];
        }

        // A segment that cannot be read joins the last piece, whose task says what is wrong.
        let Some(Measurement { end, lines }) = measurement else {
            break;
        };
        if end > start {
            let bytes = start..end;
            pieces.push(FilePiece::Rows { bytes, line });
        }
        start = end;
        line += lines;
    }

    let bytes = start..file.bytes;
    pieces.push(FilePiece::Rows { bytes, line });
    Ok(pieces)
}

/// Segments of equal size for all pieces but the last, which ends with the file and need not be
/// measured.
fn guess_segments(job: &Job, file: &File, head: &Head) -> Result<Vec<Segment>> {
    let reader = job.open(file)?;
    let data_bytes = file.bytes - head.data_offset;
    let count = data_bytes.div_ceil(PIECE_BYTES);

    let mut segments: Vec<Segment> = Vec::new();
    for number in 1..count {
        let start = match segments.last() {
            Some(previous) => next_line_start(&reader, previous.limit)?,
            None => head.data_offset,
        };
        segments.push(Segment {
            start,
            limit: head.data_offset + data_bytes / count * number,
            delimiter: head.delimiter,
        });
    }
    Ok(segments)
}

/// The first offset from `from` on that follows a line break, or `from` if there is none nearby.
fn next_line_start(reader: &FileReader, from: u64) -> Result<u64> {
    // `from` itself follows a line break if the byte before it is one.
    let before = from - 1;
    let mut bytes = vec![0; SEARCH_BYTES];
    let length = reader.read_at(before, &mut bytes)?;
    match first_line_length(&bytes[..length]) {
        Some(distance) => Ok(before + distance as u64),
        None => Ok(from),
    }
}

/// Measures the segments side by side.
fn measure(job: &Job, file: &File, segments: &[Segment]) -> Result<Vec<Option<Measurement>>> {
    let mut tasks = Vec::new();
    for &segment in segments {
        tasks.push(Work::Measure(segment).auxiliary_task(&[file])?);
    }
    let done = job.run_tasks(tasks)?;
    done.iter().map(|task| task.result()).collect()
}
