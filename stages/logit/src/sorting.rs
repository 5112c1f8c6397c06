//! Sorting the encoded rows by the large factor, on disk, so that a pass meets each level once.
//!
//! The levels are cut into *ranges* of about equal rows. A first round of tasks rewrites the
//! segments as *runs*, in which the rows are in order of range. In the second, a task collects one
//! range from all runs, sorts it by level and writes it as new segments. Both keep the order of the
//! rows within a level.
//!
//! A run holds each row as a *record* of 8-byte words, one for each column of a segment: a level,
//! or the bits of a float. Its file begins with the position of each range's first record, and the
//! end.

use std::io::Write;
use std::ops::Range;

use taxiway_sdk::{Blob, FileReader, Job, Result, Task};

use crate::design::Design;
use crate::encode::segment::{self, ColumnData, Segment, StoredSegment};
use crate::encode::stats::Level;
use crate::float_blob::cut_short;
use crate::level_codes::LevelCodes;
use crate::work::{EncodedRows, RangeTask, RunTask, Work};

/// The words in a run or a range, about. A task holds that many, 16 MiB.
const MAX_WORDS: usize = 1 << 21;
/// Fewer rows are not worth a task.
const MIN_ROWS: usize = 1 << 15;

type Word = [u8; 8];

/// `levels` are those of the design's large factor.
pub fn sort_rows(
    job: &Job,
    design: &Design,
    rows: &EncodedRows,
    levels: &[Level],
) -> Result<Vec<StoredSegment>> {
    let max_rows = (MAX_WORDS / record_words(design)).max(1);
    let rows_per_range = (rows.count() / 16).max(MIN_ROWS).min(max_rows);
    let ranges = level_ranges(levels, rows_per_range);

    let ends: Vec<usize> = ranges.iter().map(|range| range.end).collect();
    let mut tasks = Vec::new();
    for rows in rows.split((rows.count() / 16).max(MIN_ROWS)) {
        let range_ends = ends.clone();
        let work = Work::Runs(RunTask { rows, range_ends });
        tasks.push(Task::new().scratch().state(&work)?);
    }
    let mut runs: Vec<Blob> = Vec::new();
    for task in job.run_tasks(tasks)? {
        runs.extend(task.result::<Vec<Blob>>()?);
    }

    let runs = job.save_blob(&serde_json::to_vec(&runs)?)?;
    let mut tasks = Vec::new();
    for (index, levels) in ranges.into_iter().enumerate() {
        let work = Work::Range(RangeTask {
            design: rows.design.clone(),
            runs: runs.clone(),
            index,
            levels,
        });
        tasks.push(Task::new().scratch().state(&work)?);
    }
    let mut segments = Vec::new();
    for task in job.run_tasks(tasks)? {
        segments.extend(task.result::<Vec<StoredSegment>>()?);
    }
    Ok(segments)
}

/// A level with more than `max_rows` is a range by itself.
fn level_ranges(levels: &[Level], max_rows: usize) -> Vec<Range<usize>> {
    let mut ranges: Vec<Range<usize>> = Vec::new();
    let mut rows_in_range = 0;
    for (index, level) in levels.iter().enumerate() {
        match ranges.last_mut() {
            Some(range) if rows_in_range + level.rows <= max_rows => range.end += 1,
            _ => {
                ranges.push(index..index + 1);
                rows_in_range = 0;
            }
        }
        rows_in_range += level.rows;
    }
    ranges
}

/// The variables, the label and the weight, if any.
fn record_words(design: &Design) -> usize {
    design.variables.len() + 1 + usize::from(design.weighted)
}

/// Rows in memory, one record after another.
struct Records {
    words: Vec<Word>,
    width: usize,
    /// The large factor's word in a record.
    key: usize,
}

impl Records {
    fn new(design: &Design) -> Self {
        Self {
            words: Vec::new(),
            width: record_words(design),
            key: design.large_factor.unwrap_or_default(),
        }
    }

    fn get(&self, row: u32) -> &[Word] {
        &self.words[row as usize * self.width..][..self.width]
    }

    /// A stable counting sort into buckets by level. It gives the rows in order, and where each
    /// bucket begins among them, with the end last.
    fn order(&self, buckets: usize, bucket_of: impl Fn(usize) -> usize) -> (Vec<u32>, Vec<usize>) {
        let levels = self.words.iter().skip(self.key).step_by(self.width);
        let bucket_of_word = |&word| bucket_of(u64::from_le_bytes(word) as usize);
        let row_buckets: Vec<usize> = levels.map(bucket_of_word).collect();

        let mut starts = vec![0; buckets + 1];
        for &bucket in &row_buckets {
            starts[bucket + 1] += 1;
        }
        for bucket in 0..buckets {
            starts[bucket + 1] += starts[bucket];
        }

        let mut next = starts.clone();
        let mut order = vec![0; row_buckets.len()];
        for (row, bucket) in (0..).zip(row_buckets) {
            order[next[bucket]] = row;
            next[bucket] += 1;
        }
        (order, starts)
    }
}

// The first round.

/// Gives the files of the task's runs.
pub fn write_runs(job: &Job, task: &RunTask) -> Result<Vec<Blob>> {
    let design = Design::load(job, &task.rows.design)?;
    let mut range_of_level = Vec::new();
    for (range, &end) in task.range_ends.iter().enumerate() {
        range_of_level.resize(end, range);
    }

    let mut codes = LevelCodes::new(&design);
    let mut segment = Segment::default();
    let mut records = Records::new(&design);
    let mut runs = Vec::new();
    for stored in &task.rows.segments {
        codes.load(job, stored)?;
        segment.open(job, stored)?;
        while let Some(rows) = segment.next_chunk()? {
            append_records(&mut records, &segment, rows, &codes);
            if records.words.len() >= MAX_WORDS {
                runs.push(write_run(job, &mut records, task, &range_of_level)?);
            }
        }
    }
    if !records.words.is_empty() {
        runs.push(write_run(job, &mut records, task, &range_of_level)?);
    }
    Ok(runs)
}

/// Appends the segment's current chunk, which has this many rows.
fn append_records(records: &mut Records, segment: &Segment, rows: usize, codes: &LevelCodes) {
    let start = records.words.len();
    records.words.resize(start + rows * records.width, [0; _]);
    for column in 0..records.width {
        let words = &mut records.words[start + column..];
        let mut set = |row: usize, word: Word| words[row * records.width] = word;

        let dictionary = segment.dictionary(column);
        if let Some(levels) = codes.levels(column) {
            let level = |code: u32| u64::from(levels[code as usize]).to_le_bytes();
            segment.each_code(column, 0..rows, |row, code| set(row, level(code)));
        } else if dictionary.is_empty() {
            for (row, value) in segment.floats(column, 0..rows).enumerate() {
                set(row, value.to_le_bytes());
            }
        } else {
            let value = |code: u32| dictionary[code as usize].to_le_bytes();
            segment.each_code(column, 0..rows, |row, code| set(row, value(code)));
        }
    }
}

/// Writes the records and lets them go.
fn write_run(
    job: &Job,
    records: &mut Records,
    task: &RunTask,
    range_of_level: &[usize],
) -> Result<Blob> {
    const WORDS_PER_WRITE: usize = 1 << 15;

    let (order, starts) = records.order(task.range_ends.len(), |level| range_of_level[level]);
    let position = |&row: &usize| ((starts.len() + row * records.width) as u64).to_le_bytes();
    let mut buffer: Vec<Word> = starts.iter().map(position).collect();

    let mut file = job.create_blob()?;
    for row in order {
        buffer.extend_from_slice(records.get(row));
        if buffer.len() >= WORDS_PER_WRITE {
            file.write_all(buffer.as_flattened())?;
            buffer.clear();
        }
    }
    file.write_all(buffer.as_flattened())?;
    records.words.clear();
    file.finish()
}

// The second round.

/// Gives the segments of the task's range.
pub fn sort_range(job: &Job, task: &RangeTask) -> Result<Vec<StoredSegment>> {
    let design = Design::load(job, &task.design)?;
    let runs: Vec<Blob> = serde_json::from_slice(&job.open_blob(&task.runs)?.read_all()?)?;

    let mut records = Records::new(&design);
    let mut segments = Vec::new();
    for run in &runs {
        let file = job.open_blob(run)?;
        let mut bounds = Vec::new();
        append_words(&file, task.index..task.index + 2, &mut bounds)?;
        let [start, end] = [0, 1].map(|at| u64::from_le_bytes(bounds[at]) as usize);
        append_words(&file, start..end, &mut records.words)?;

        // Only a range of one level can be too large to hold, and that is in order already.
        if task.levels.len() == 1 && records.words.len() >= MAX_WORDS {
            write_segments(job, &design, &mut records, &task.levels, &mut segments)?;
        }
    }
    write_segments(job, &design, &mut records, &task.levels, &mut segments)?;

    for segment in segments.iter_mut().skip(1) {
        segment.continues = true;
    }
    Ok(segments)
}

fn append_words(file: &FileReader, positions: Range<usize>, words: &mut Vec<Word>) -> Result<()> {
    let start = words.len();
    words.resize(start + positions.len(), [0; _]);
    let bytes = words[start..].as_flattened_mut();
    let offset = (positions.start * size_of::<Word>()) as u64;
    if file.read_at(offset, bytes)? < bytes.len() {
        return Err(cut_short());
    }
    Ok(())
}

/// Writes the records in order of level, and lets them go.
fn write_segments(
    job: &Job,
    design: &Design,
    records: &mut Records,
    levels: &Range<usize>,
    segments: &mut Vec<StoredSegment>,
) -> Result<()> {
    const ROWS_AT_ONCE: usize = 128;

    // A level's position is its code. The label has two, and a number none.
    let mut code_counts: Vec<usize> = design.variables.iter().map(|it| it.levels.len()).collect();
    code_counts.push(2);
    code_counts.resize(records.width, 0);

    let (order, _) = records.order(levels.len(), |level| level - levels.start);
    let mut codes = vec![Vec::new(); records.width];
    let mut floats = vec![Vec::new(); records.width];
    for rows in order.chunks((MAX_WORDS / 4 / records.width).max(1)) {
        // The records of a few rows stay in the processor's cache from one column to the next.
        for rows in rows.chunks(ROWS_AT_ONCE) {
            for column in 0..records.width {
                let words = rows.iter().map(|&row| records.get(row)[column]);
                match code_counts[column] {
                    0 => floats[column].extend(words.map(f64::from_le_bytes)),
                    _ => codes[column].extend(words.map(|word| u64::from_le_bytes(word) as u32)),
                }
            }
        }

        let mut columns = Vec::new();
        for ((&levels, codes), floats) in code_counts.iter().zip(&codes).zip(&floats) {
            columns.push(match levels {
                0 => ColumnData::Floats(floats),
                _ => ColumnData::Factor { codes, levels },
            });
        }
        segments.push(segment::write(job, rows.len(), &columns)?);
        for (codes, floats) in codes.iter_mut().zip(&mut floats) {
            codes.clear();
            floats.clear();
        }
    }
    records.words.clear();
    Ok(())
}
