//! One pass over the encoded rows, as a set of tasks whose sums are added in order.

mod block;
mod kernel;
mod layout;
mod steady;

use std::io::Write;

use taxiway_sdk::prelude::*;
use taxiway_sdk::{Blob, Shared, widest};

use crate::Work;
use crate::design::Design;
use crate::encode::segment::{Segment, Stored};
use block::{Block, Expander, ROWS};
use kernel::Kernel;
use layout::HEAD;
pub use layout::Layout;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Wanted {
    /// The normal equations of the first iteration, which needs no estimates.
    Start,
    /// The deviance, gradient and Hessian.
    All,
    Deviance,
}

/// Some encoded rows, and the design to see them by.
#[derive(Clone, Serialize, Deserialize)]
pub struct Rows {
    pub design: Blob,
    pub segments: Vec<Stored>,
}

#[derive(Serialize, Deserialize)]
pub struct Pass {
    rows: Rows,
    estimates: Blob,
    wanted: Wanted,
}

/// What a pass adds up, as [`Layout`] describes it.
pub struct Sums(pub Vec<f64>);

impl Sums {
    pub fn deviance(&self) -> f64 {
        self.0[0]
    }

    /// The rows whose fitted probability is all but 0 or 1.
    pub fn extreme(&self) -> u64 {
        self.0[1] as u64
    }
}

impl Rows {
    pub fn new(job: &Job, design: &Design, segments: &[Stored]) -> Result<Self> {
        Ok(Self {
            design: job.save_blob(&serde_json::to_vec(design)?)?,
            segments: segments.to_vec(),
        })
    }

    pub fn design(&self, job: &Job) -> Result<Arc<Design>> {
        static DESIGN: Shared<Design> = Shared::new();
        DESIGN.get(&self.design.hash, || {
            Ok(serde_json::from_slice(
                &job.open_blob(&self.design)?.read_all()?,
            )?)
        })
    }

    pub fn count(&self) -> usize {
        self.segments.iter().map(|segment| segment.rows).sum()
    }

    /// Runs a pass. How rows are grouped into tasks decides the rounding, so it depends on the data alone.
    pub fn pass(
        &self,
        job: &Job,
        layout: &Layout,
        estimates: &[f64],
        wanted: Wanted,
    ) -> Result<Sums> {
        // Enough tasks to share out, but each worth more than handing back its sums.
        let least = (self.count() / 24)
            .min(1 << 21)
            .max(layout.length / 2)
            .max(1 << 15);
        let estimates = save_floats(job, estimates)?;
        let (mut tasks, mut rest) = (Vec::new(), self.segments.as_slice());
        while !rest.is_empty() {
            let (mut held, mut taken) = (0, 0);
            while held < least && taken < rest.len() {
                (held, taken) = (held + rest[taken].rows, taken + 1);
            }
            let rows = Self {
                design: self.design.clone(),
                segments: rest[..taken].to_vec(),
            };
            tasks.push(Task::new().scratch().state(&Work::Pass(Pass {
                rows,
                estimates: estimates.clone(),
                wanted,
            }))?);
            rest = &rest[taken..];
        }
        let mut total = vec![0.0; wanted.length(layout)];
        for done in job.run_tasks(tasks)? {
            total
                .iter_mut()
                .zip(read_floats(job, &done.result()?)?)
                .for_each(|(total, sum)| *total += sum);
        }
        Ok(Sums(total))
    }

    /// Shows `visit` every block of rows, in order.
    #[inline(always)]
    pub fn each_block(
        &self,
        job: &Job,
        design: &Design,
        layout: &Layout,
        mut visit: impl FnMut(&Block),
    ) -> Result<()> {
        let (mut segment, mut expander) = (Segment::default(), Expander::new(design, layout));
        for stored in &self.segments {
            segment.load(job, stored)?;
            expander.start(&segment);
            for first in (0..stored.rows).step_by(ROWS) {
                expander.fill(&segment, first..stored.rows.min(first + ROWS));
                visit(&expander.block);
            }
        }
        Ok(())
    }
}

impl Wanted {
    fn length(self, layout: &Layout) -> usize {
        if self == Self::Deviance {
            HEAD
        } else {
            layout.length
        }
    }
}

impl Pass {
    /// Does one task of a pass, and gives the file of its sums.
    pub fn run(&self, job: &Job) -> Result<Blob> {
        let design = self.rows.design(job)?;
        let layout = Layout::new(&design);
        let mut kernel = Kernel::new(&design, &layout, &read_floats(job, &self.estimates)?);
        widest(
            #[inline(always)]
            || {
                self.rows.each_block(
                    job,
                    &design,
                    &layout,
                    #[inline(always)]
                    |block| {
                        if self.wanted == Wanted::Start {
                            kernel.begin(block)
                        } else {
                            kernel.evaluate(block)
                        }
                        if self.wanted != Wanted::Deviance {
                            kernel.accumulate(block);
                        }
                    },
                )
            },
        )?;
        save_floats(job, &kernel.finish()[..self.wanted.length(&layout)])
    }
}

const FLOATS_AT_ONCE: usize = 1 << 13;

pub fn save_floats(job: &Job, floats: &[f64]) -> Result<Blob> {
    let mut file = job.create_blob()?;
    for chunk in floats.chunks(FLOATS_AT_ONCE) {
        file.write_all(
            &chunk
                .iter()
                .flat_map(|float| float.to_le_bytes())
                .collect::<Vec<u8>>(),
        )?;
    }
    file.finish()
}

pub fn read_floats(job: &Job, blob: &Blob) -> Result<Vec<f64>> {
    let (mut file, count) = (job.open_blob(blob)?, usize::try_from(blob.bytes / 8)?);
    let (mut floats, mut buffer) = (Vec::with_capacity(count), vec![[0; 8]; FLOATS_AT_ONCE]);
    while floats.len() < count {
        let chunk = &mut buffer[..FLOATS_AT_ONCE.min(count - floats.len())];
        std::io::Read::read_exact(&mut file, chunk.as_flattened_mut())?;
        floats.extend(chunk.iter().map(|&float| f64::from_le_bytes(float)));
    }
    Ok(floats)
}
