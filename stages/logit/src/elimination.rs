//! Eliminating one level of the large factor from the normal equations.
//!
//! With B the level's own block of X'WX, C its products with the shared columns and g its gradient:
//!
//! ```text
//! [ B   C ] [ level's change ]   [ g ]
//! [ C'  A ] [ shared change  ] = [ h ]
//! ```
//!
//! The shared change solves (A - C'B⁻¹C) x = h - C'B⁻¹g, and the level's is then B⁻¹g - B⁻¹C x.
//! What the levels take from A and h is added up in a [`Reduction`]. The rest goes to a file, as a
//! [`SolvedLevel`] each, so that no process holds C for all levels.

use taxiway_sdk::{Blob, Job, Result};

use crate::float_blob::{FloatReader, FloatWriter};
use crate::matrix::cholesky::{Cholesky, DropRule};
use crate::matrix::tile::LANES;
use crate::matrix::triangle::{Strip, Triangle};

/// A level that meets at least one in this many shared columns goes through the tile product, which
/// is that much quicker than single entries, zeros and all.
const DENSE_SHARE: usize = 6;
/// The rows of L⁻¹C that are collected for one tile product.
const QUEUE_LENGTH: usize = 64;

/// What eliminating some levels adds to the system of the shared columns.
pub struct Reduction {
    /// The sum of -C'B⁻¹C.
    pub hessian: Triangle,
    /// The sum of -C'B⁻¹g.
    pub gradient: Vec<f64>,
    /// The sum of g'B⁻¹g, which is the levels' share of the step's expected fall.
    pub fall: f64,
}

impl Reduction {
    pub fn zero(shared_columns: usize) -> Self {
        Self {
            hessian: Triangle::zero(shared_columns),
            gradient: vec![0.0; shared_columns],
            fall: 0.0,
        }
    }

    pub fn write(&self, writer: &mut FloatWriter) -> Result<()> {
        for strip in &self.hessian.strips {
            writer.write(strip.as_flattened())?;
        }
        writer.write(&self.gradient)?;
        writer.write(&[self.fall])
    }

    /// Adds one that [`write`](Self::write) wrote.
    pub fn add(&mut self, reader: &mut FloatReader) -> Result<()> {
        for strip in &mut self.hessian.strips {
            reader.add_to(strip.as_flattened_mut())?;
        }
        reader.add_to(&mut self.gradient)?;
        reader.add_to(std::slice::from_mut(&mut self.fall))
    }
}

/// B⁻¹ times [C g I] for one level. A dropped slot has a row of zeros.
#[derive(Clone, Default)]
pub struct SolvedLevel {
    pub level: usize,
    /// The shared columns that the level's rows meet, in order. C is 0 in all others.
    pub columns: Vec<usize>,
    /// The diagonal of B.
    pub squares: Vec<f64>,
    /// A row for each slot. Until [`Eliminator::eliminate`] has run, it is [C g I] itself.
    pub rows: Vec<f64>,
}

impl SolvedLevel {
    /// The length of a row.
    pub fn width(&self) -> usize {
        self.columns.len() + 1 + self.squares.len()
    }

    fn row(&self, slot: usize) -> &[f64] {
        &self.rows[slot * self.width()..][..self.width()]
    }

    /// A row of B⁻¹C, with the shared column of each entry.
    pub fn multipliers(&self, slot: usize) -> impl Iterator<Item = (usize, f64)> {
        let columns = self.columns.iter().copied();
        columns.zip(self.row(slot).iter().copied())
    }

    /// A slot's change, given that of the shared columns.
    pub fn change(&self, slot: usize, shared_change: &[f64]) -> f64 {
        let mut change = self.row(slot)[self.columns.len()];
        for (column, multiplier) in self.multipliers(slot) {
            change -= multiplier * shared_change[column];
        }
        change
    }

    /// An entry of B⁻¹.
    pub fn inverse(&self, slot: usize, other: usize) -> f64 {
        self.row(slot)[self.columns.len() + 1 + other]
    }

    pub fn is_dropped(&self, slot: usize) -> bool {
        self.inverse(slot, slot) == 0.0
    }

    fn write(&self, writer: &mut FloatWriter) -> Result<()> {
        writer.write(&[self.level as f64, self.squares.len() as f64])?;
        writer.write_indices(&self.columns)?;
        writer.write(&self.squares)?;
        writer.write(&self.rows)
    }

    fn read(&mut self, reader: &mut FloatReader) -> Result<()> {
        let mut head = [0.0; 2];
        reader.fill(&mut head)?;
        let [level, slots] = head.map(|count| count as usize);
        self.level = level;
        reader.read_indices(&mut self.columns)?;
        self.squares.resize(slots, 0.0);
        reader.fill(&mut self.squares)?;
        self.rows.resize(slots * self.width(), 0.0);
        reader.fill(&mut self.rows)
    }
}

/// Shows `visit` each level in these files of an [`Eliminator`].
pub fn each_level(
    job: &Job,
    files: &[Blob],
    mut visit: impl FnMut(&SolvedLevel) -> Result<()>,
) -> Result<()> {
    let mut solved = SolvedLevel::default();
    for file in files {
        let mut reader = FloatReader::new(job, file)?;
        while !reader.is_finished() {
            solved.read(&mut reader)?;
            visit(&solved)?;
        }
    }
    Ok(())
}

/// Eliminates the levels of one task.
pub struct Eliminator {
    reduction: Reduction,
    file: FloatWriter,
    /// Rows of L⁻¹C whose squares are yet to be subtracted, each as a column of these strips.
    queue: Vec<Strip>,
    queued: usize,
}

impl Eliminator {
    pub fn new(job: &Job, shared_columns: usize) -> Result<Self> {
        Ok(Self {
            reduction: Reduction::zero(shared_columns),
            file: FloatWriter::new(job)?,
            queue: vec![vec![[0.0; LANES]; QUEUE_LENGTH]; shared_columns.div_ceil(LANES)],
            queued: 0,
        })
    }

    /// `block` is B. `floors` and `noise` say which slots to drop, as in a [`DropRule`].
    #[inline(always)]
    pub fn eliminate(
        &mut self,
        level: &mut SolvedLevel,
        block: Triangle,
        floors: &[f64],
        noise: f64,
    ) -> Result<()> {
        if !level.squares.iter().all(|square| square.is_finite()) {
            // Such a slot would only be dropped. This way the stage learns of the overflow.
            self.reduction.fall = f64::NAN;
        }
        let rule = DropRule {
            squares: &level.squares,
            floors,
            noise,
        };
        let factor = Cholesky::new(block, &rule);

        // With B = LL', C'B⁻¹C is the square of L⁻¹C.
        let width = level.width();
        factor.solve_rows_forward(&mut level.rows, width);
        for (slot, row) in level.rows.chunks(width).enumerate() {
            if factor.0.get(slot, slot) != 0.0 {
                self.subtract_row(&level.columns, row);
            }
        }
        factor.solve_rows_backward(&mut level.rows, width);
        level.write(&mut self.file)
    }

    /// `row` is one of L⁻¹[C g I].
    #[inline(always)]
    fn subtract_row(&mut self, columns: &[usize], row: &[f64]) {
        let Reduction {
            hessian,
            gradient,
            fall,
        } = &mut self.reduction;
        let own_gradient = row[columns.len()];
        *fall += own_gradient * own_gradient;
        for (&column, value) in columns.iter().zip(row) {
            gradient[column] -= value * own_gradient;
        }

        if columns.len() * DENSE_SHARE < hessian.size {
            for (index, (&column, value)) in columns.iter().zip(row).enumerate() {
                let strip = &mut hessian.strips[column / LANES];
                for (&earlier, other) in columns[..=index].iter().zip(row) {
                    strip[earlier][column % LANES] -= value * other;
                }
            }
            return;
        }

        for (&column, &value) in columns.iter().zip(row) {
            self.queue[column / LANES][self.queued][column % LANES] = value;
        }
        self.queued += 1;
        if self.queued == QUEUE_LENGTH {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let hessian = &mut self.reduction.hessian;
        hessian.subtract_square(&self.queue, self.queued);
        for strip in &mut self.queue {
            strip.fill([0.0; LANES]);
        }
        self.queued = 0;
    }

    /// The reduction, and the file of the solved levels.
    pub fn finish(mut self) -> Result<(Reduction, Blob)> {
        if self.queued > 0 {
            self.flush();
        }
        Ok((self.reduction, self.file.finish()?))
    }
}
