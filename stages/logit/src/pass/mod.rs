//! One pass over the encoded rows, as a set of tasks whose sums are added in order.
//!
//! A pass gives the deviance, the gradient X'r and the Hessian X'WX. With p columns the plain
//! product takes p² multiplications for each row, and nearly all would be by zero: a term with
//! factors has many columns, but at most one entry in a row. So X is taken in two parts:
//!
//! - A term without factors is one *dense column*. Eight of these side by side make a *panel*, and
//!   one row of a panel is a vector for the processor.
//! - A term with factors is a *sparse term*. For each row it has a *cell*, which says which of its
//!   columns holds the entry.
//!
//! A row then costs the square of the number of terms, however many levels they have. A task takes
//! a `block` of 128 rows at a time through these steps:
//!
//! | Module | Step |
//! |---|---|
//! | `decode` | Codes in a segment to columns and cells |
//! | `predictor` | Xb: each row's log-odds |
//! | `binomial` | Log-odds to the deviance, and to each row's weight W and residual r |
//! | `products` | X'WX and X'r, added to a list of sums that `layout` describes |
//! | `levels` | The same for the columns of a large factor, which are eliminated on the way |
//!
//! The steps are plain loops over arrays of fixed length, which the compiler vectorises. `widest`
//! compiles them for several sets of instructions, but only what is inlined into it, hence all the
//! `#[inline(always)]`. No sum is reordered and a multiply is fused only where the code says so, so
//! every processor gives the same bits.

mod binomial;
pub mod block;
pub mod decode;
mod exp;
pub mod layout;
mod levels;
mod margins;
mod predictor;
mod products;
mod scatter;
mod vector;

use serde::{Deserialize, Serialize};
use taxiway_sdk::{Blob, Job, Result, Task, widest};

use crate::design::Design;
use crate::elimination::Reduction;
use crate::float_blob::{FloatReader, FloatWriter, read_floats, save_floats};
use crate::work::{EncodedRows, LevelRules, PassTask, WantedSums, Work};
use binomial::Binomial;
use decode::each_block;
use layout::{DEVIANCE, EXTREME_ROWS, HEAD, SumsLayout};
use levels::LevelProducts;
use predictor::LinearPredictor;
use products::CrossProducts;

/// What a pass adds up.
pub struct Sums {
    /// The layout's head, and unless only the deviance was wanted, all that follows it.
    pub values: Vec<f64>,
    /// Present if levels were eliminated.
    pub reduction: Option<Reduction>,
    /// The files of those levels.
    pub levels: Vec<Blob>,
}

impl Sums {
    pub fn deviance(&self) -> f64 {
        self.values[DEVIANCE]
    }

    /// The rows whose fitted probability is all but 0 or 1.
    pub fn extreme_rows(&self) -> u64 {
        self.values[EXTREME_ROWS] as u64
    }
}

/// What a task hands back.
#[derive(Serialize, Deserialize)]
pub struct PassFiles {
    /// Its sums, and then its reduction, if it has one.
    sums: Blob,
    levels: Option<Blob>,
}

/// Runs a pass at these estimates. It needs `rules` if the design has a large factor.
pub fn sum_rows(
    job: &Job,
    rows: &EncodedRows,
    layout: &SumsLayout,
    estimates: &[f64],
    wanted: WantedSums,
    rules: Option<&LevelRules>,
) -> Result<Sums> {
    let rules = rules.filter(|_| wanted != WantedSums::Deviance);
    let estimates = save_floats(job, estimates)?;
    let mut tasks = Vec::new();
    for rows in rows.split(min_rows_per_task(rows, layout)) {
        let work = Work::Pass(PassTask {
            rows,
            estimates: estimates.clone(),
            wanted,
            rules: rules.cloned(),
        });
        tasks.push(Task::new().scratch().state(&work)?);
    }
    let done = job.run_tasks(tasks)?;

    let mut sums = Sums {
        values: vec![0.0; sum_count(wanted, layout)],
        reduction: rules.map(|_| Reduction::zero(layout.partition.shared.len())),
        levels: Vec::new(),
    };
    for task in done {
        let files: PassFiles = task.result()?;
        let mut reader = FloatReader::new(job, &files.sums)?;
        reader.add_to(&mut sums.values)?;
        if let Some(reduction) = &mut sums.reduction {
            reduction.add(&mut reader)?;
        }
        sums.levels.extend(files.levels);
    }
    Ok(sums)
}

/// How rows are grouped into tasks decides the rounding, so it depends on the data alone.
fn min_rows_per_task(rows: &EncodedRows, layout: &SumsLayout) -> usize {
    // Enough tasks to share out, but each worth more than handing back its sums.
    let share = (rows.count() / 24).min(1 << 21);
    let mut worth_a_task = (layout.length / 2).max(1 << 15);
    if layout.partition.has_large_factor() {
        // Its reduction is a triangle, but eliminating also makes its rows cost more.
        let triangle = layout.partition.shared.len().pow(2) / 2;
        worth_a_task = worth_a_task.max(triangle / 16);
    }
    share.max(worth_a_task)
}

fn sum_count(wanted: WantedSums, layout: &SumsLayout) -> usize {
    match wanted {
        WantedSums::Start | WantedSums::All => layout.length,
        WantedSums::Deviance => HEAD,
    }
}

/// Does one task of a pass.
pub fn run_task(job: &Job, task: &PassTask) -> Result<PassFiles> {
    let design = Design::load(job, &task.rows.design)?;
    let layout = SumsLayout::new(&design);
    let estimates = read_floats(job, &task.estimates)?;
    let predictor = LinearPredictor::new(&design, &layout, &estimates);
    let mut binomial = Binomial::new(design.weighted);
    let mut products = CrossProducts::new(&layout);
    let mut levels = match &task.rules {
        Some(rules) => Some(LevelProducts::new(job, &layout, &estimates, rules)?),
        None => None,
    };

    widest(
        #[inline(always)]
        || {
            each_block(
                job,
                &task.rows,
                &design,
                &layout,
                #[inline(always)]
                |block| {
                    if task.wanted == WantedSums::Start {
                        binomial.start(block);
                    } else {
                        let log_odds = predictor.log_odds(block);
                        binomial.evaluate(block, &log_odds);
                    }
                    if task.wanted != WantedSums::Deviance {
                        products.add_block(block, &binomial.working);
                    }
                    match &mut levels {
                        Some(levels) => {
                            levels.add_block(block, &products.panels, &binomial.working)
                        }
                        None => Ok(()),
                    }
                },
            )
        },
    )?;

    let sums = products.finish();
    sums[DEVIANCE] = binomial.deviance;
    sums[EXTREME_ROWS] = binomial.extreme_rows as f64;
    let mut writer = FloatWriter::new(job)?;
    writer.write(&sums[..sum_count(task.wanted, &layout)])?;

    let mut solved_levels = None;
    if let Some(levels) = levels {
        let (reduction, file) = levels.finish()?;
        reduction.write(&mut writer)?;
        solved_levels = Some(file);
    }
    Ok(PassFiles {
        sums: writer.finish()?,
        levels: solved_levels,
    })
}
