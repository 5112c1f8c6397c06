//! The cubic work on a dense matrix, cut into tasks: its factorisation, and the variances.
//!
//! Both come down to solving Lx = b for many b. A task takes some of them, and streams L from the
//! files of its finished *bands* of rows. So a long solve uses all cores and shows its progress.
//! The arithmetic is the same wherever it is done.

use std::ops::Range;

use taxiway_sdk::{Blob, Job, Result, Task};

use crate::float_blob::{FloatReader, FloatWriter, read_floats, save_floats};
use crate::matrix::cholesky::{Cholesky, DropRule, solve_strips};
use crate::matrix::tile::{LANES, STRIPS_AT_ONCE, Vector};
use crate::matrix::triangle::{Strip, Triangle};
use crate::work::{BandTask, VarianceTask, Work};

/// The strips that are solved for in one sweep over L: enough that reading L costs much less than
/// the arithmetic.
const STRIPS_PER_SWEEP: usize = 5 * STRIPS_AT_ONCE;
/// More would give more tasks at once, but the stage finishes each band on one thread.
const STRIPS_PER_BAND: usize = 4 * STRIPS_PER_SWEEP;
/// The bands that the stage solves itself, as they take only milliseconds.
const QUICK_BANDS: usize = 2;
/// The strips of L that a task holds at a time.
const STRIPS_PER_READ: usize = 8;
/// The multiplications in a task of variances: about a tenth of a second.
const WORK_PER_TASK: usize = 1 << 32;
/// The most variances in a task.
const MAX_PER_TASK: usize = 1 << 12;

/// `phase` names the work in the stage's progress.
pub fn factorise(job: &Job, matrix: Triangle, rule: &DropRule, phase: &str) -> Result<Cholesky> {
    let slow_bands = bands(matrix.strips.len()).skip(QUICK_BANDS);
    let tasks = slow_bands.map(|band| band.len().div_ceil(STRIPS_PER_SWEEP));
    job.begin_phase(phase, tasks.sum())?;

    let mut factor = Cholesky(matrix);
    let mut stored = Vec::new();
    for (index, band) in bands(factor.0.strips.len()).enumerate() {
        let (finished, strips) = factor.0.strips[..band.end].split_at_mut(band.start);
        if index < QUICK_BANDS {
            solve_strips(finished, strips, 0);
        } else {
            store_new_bands(job, finished, &mut stored)?;
            solve_band(job, &stored, strips, band.start * LANES)?;
        }
        factor.finish_band(band, rule);
    }
    Ok(factor)
}

fn bands(strips: usize) -> impl Iterator<Item = Range<usize>> {
    let starts = (0..strips).step_by(STRIPS_PER_BAND);
    starts.map(move |start| start..strips.min(start + STRIPS_PER_BAND))
}

fn store_new_bands(job: &Job, finished: &[Strip], stored: &mut Vec<Blob>) -> Result<()> {
    for band in finished.chunks(STRIPS_PER_BAND).skip(stored.len()) {
        stored.push(save_strips(job, band, usize::MAX)?);
    }
    Ok(())
}

/// Saves at most this many columns of each strip.
fn save_strips(job: &Job, strips: &[Strip], columns: usize) -> Result<Blob> {
    let mut writer = FloatWriter::new(job)?;
    for strip in strips {
        writer.write(strip[..columns.min(strip.len())].as_flattened())?;
    }
    writer.finish()
}

/// Has tasks solve for the first `columns` of the band's strips.
fn solve_band(job: &Job, factor: &[Blob], strips: &mut [Strip], columns: usize) -> Result<()> {
    let mut tasks = Vec::new();
    for group in strips.chunks(STRIPS_PER_SWEEP) {
        let work = Work::Band(BandTask {
            factor: factor.to_vec(),
            strips: save_strips(job, group, columns)?,
            columns,
        });
        tasks.push(Task::new().scratch().state(&work)?);
    }

    let done = job.run_tasks(tasks)?;
    for (task, group) in done.iter().zip(strips.chunks_mut(STRIPS_PER_SWEEP)) {
        let mut reader = FloatReader::new(job, &task.result()?)?;
        for strip in group {
            reader.fill(strip[..columns].as_flattened_mut())?;
        }
    }
    Ok(())
}

/// Does a task of [`solve_band`], and gives the file of the solved strips.
pub fn run_band_task(job: &Job, task: &BandTask) -> Result<Blob> {
    let mut reader = FloatReader::new(job, &task.strips)?;
    let mut strips = Vec::new();
    while !reader.is_finished() {
        strips.push(read_strip(&mut reader, task.columns)?);
    }
    solve_with_stored(job, &task.factor, &mut strips, 0)?;
    save_strips(job, &strips, task.columns)
}

fn read_strip(reader: &mut FloatReader, columns: usize) -> Result<Strip> {
    let mut strip = vec![[0.0; LANES]; columns];
    reader.fill(strip.as_flattened_mut())?;
    Ok(strip)
}

/// As [`solve_strips`], with the files of L's bands.
fn solve_with_stored(
    job: &Job,
    factor: &[Blob],
    strips: &mut [Strip],
    first_column: usize,
) -> Result<()> {
    let first_band = first_column / (STRIPS_PER_BAND * LANES);
    let mut columns = first_band * STRIPS_PER_BAND * LANES;
    for band in factor.iter().skip(first_band) {
        let mut reader = FloatReader::new(job, band)?;
        while !reader.is_finished() {
            let mut pivots = Vec::new();
            while pivots.len() < STRIPS_PER_READ && !reader.is_finished() {
                columns += LANES;
                pivots.push(read_strip(&mut reader, columns)?);
            }
            solve_strips(&pivots, strips, first_column);
        }
    }
    Ok(())
}

/// A vector's entries other than 0. Those at the same position are added up.
#[derive(Default)]
pub struct SparseVector {
    pub positions: Vec<usize>,
    pub values: Vec<f64>,
}

impl SparseVector {
    pub fn push(&mut self, position: usize, value: f64) {
        self.positions.push(position);
        self.values.push(value);
    }
}

/// Collects vectors b in files, to find b'(LL')⁻¹b for each: the variance of that combination of
/// the estimates.
pub struct VarianceQueue<'a> {
    job: &'a Job,
    factor: Vec<Blob>,
    columns: usize,
    per_task: usize,
    tasks: Vec<Task>,
    /// The file of the next task, and the number of vectors in it.
    open: Option<(FloatWriter, usize)>,
}

impl<'a> VarianceQueue<'a> {
    pub fn new(job: &'a Job, Cholesky(factor): &Cholesky) -> Result<Self> {
        job.begin_phase("standard errors", 0)?;
        let mut stored = Vec::new();
        store_new_bands(job, &factor.strips, &mut stored)?;
        let per_task = WORK_PER_TASK / (factor.size.pow(2) / 2 + 1);
        let per_task = per_task.clamp(1, MAX_PER_TASK);
        Ok(Self {
            job,
            factor: stored,
            columns: factor.strips.len() * LANES,
            per_task: per_task.next_multiple_of(STRIPS_PER_SWEEP * LANES),
            tasks: Vec::new(),
            open: None,
        })
    }

    pub fn push(&mut self, vector: &SparseVector) -> Result<()> {
        let (writer, count) = match &mut self.open {
            Some(open) => open,
            none => none.insert((FloatWriter::new(self.job)?, 0)),
        };
        writer.write_indices(&vector.positions)?;
        writer.write(&vector.values)?;
        *count += 1;
        if *count == self.per_task {
            self.close_task()?;
        }
        Ok(())
    }

    fn close_task(&mut self) -> Result<()> {
        if let Some((writer, _)) = self.open.take() {
            let work = Work::Variances(VarianceTask {
                factor: self.factor.clone(),
                vectors: writer.finish()?,
                columns: self.columns,
            });
            self.tasks.push(Task::new().scratch().state(&work)?);
        }
        Ok(())
    }

    /// The variances, in the order of the vectors.
    pub fn finish(mut self) -> Result<Vec<f64>> {
        self.close_task()?;
        let mut variances = Vec::new();
        for task in self.job.run_tasks(self.tasks)? {
            variances.extend(read_floats(self.job, &task.result()?)?);
        }
        Ok(variances)
    }
}

/// Does a task of a [`VarianceQueue`], and gives the file of its variances.
pub fn run_variance_task(job: &Job, task: &VarianceTask) -> Result<Blob> {
    let mut reader = FloatReader::new(job, &task.vectors)?;
    let mut vector = SparseVector::default();
    let mut variances = Vec::new();
    while !reader.is_finished() {
        let mut strips = vec![vec![[0.0; LANES]; task.columns]; STRIPS_PER_SWEEP];
        let mut first_column = task.columns;
        let mut count = 0;
        while count < STRIPS_PER_SWEEP * LANES && !reader.is_finished() {
            reader.read_indices(&mut vector.positions)?;
            vector.values.resize(vector.positions.len(), 0.0);
            reader.fill(&mut vector.values)?;
            for (&column, value) in vector.positions.iter().zip(&vector.values) {
                strips[count / LANES][column][count % LANES] += value;
                first_column = first_column.min(column);
            }
            count += 1;
        }

        solve_with_stored(job, &task.factor, &mut strips, first_column)?;
        variances.extend(strips.iter().flat_map(|strip| squares(strip)).take(count));
    }
    save_floats(job, &variances)
}

/// The sum of squares in each lane.
fn squares(strip: &[Vector]) -> Vector {
    let mut sums = [0.0; LANES];
    for vector in strip {
        for (sum, value) in sums.iter_mut().zip(vector) {
            *sum += value * value;
        }
    }
    sums
}
