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
//! | `decode` | Codes in a segment to panels and cells |
//! | `predictor` | Xb: each row's log-odds |
//! | `binomial` | Log-odds to the deviance, and to each row's weight W and residual r |
//! | `products` | X'WX and X'r, added to a list of sums that `layout` describes |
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
mod margins;
mod predictor;
mod products;
mod scatter;
mod vector;

use taxiway_sdk::{Blob, Job, Result, Task, widest};

use crate::float_blob::{read_floats, save_floats};
use crate::work::{EncodedRows, PassTask, WantedSums, Work};
use binomial::Binomial;
use block::Panel;
use decode::each_block;
use layout::{DEVIANCE, EXTREME_ROWS, HEAD, Sums, SumsLayout};
use predictor::LinearPredictor;
use products::CrossProducts;

/// Runs a pass at these estimates.
pub fn sum_rows(
    job: &Job,
    rows: &EncodedRows,
    layout: &SumsLayout,
    estimates: &[f64],
    wanted: WantedSums,
) -> Result<Sums> {
    let estimates = save_floats(job, estimates)?;
    let mut tasks = Vec::new();
    for rows in rows.split(min_rows_per_task(rows, layout)) {
        let work = Work::Pass(PassTask {
            rows,
            estimates: estimates.clone(),
            wanted,
        });
        tasks.push(Task::new().scratch().state(&work)?);
    }

    let mut totals = vec![0.0; sum_count(wanted, layout)];
    for task in job.run_tasks(tasks)? {
        let sums = read_floats(job, &task.result()?)?;
        for (total, sum) in totals.iter_mut().zip(sums) {
            *total += sum;
        }
    }
    Ok(Sums(totals))
}

/// How rows are grouped into tasks decides the rounding, so it depends on the data alone.
fn min_rows_per_task(rows: &EncodedRows, layout: &SumsLayout) -> usize {
    // Enough tasks to share out, but each worth more than handing back its sums.
    let share = (rows.count() / 24).min(1 << 21);
    let worth_a_task = (layout.length / 2).max(1 << 15);
    share.max(worth_a_task)
}

fn sum_count(wanted: WantedSums, layout: &SumsLayout) -> usize {
    match wanted {
        WantedSums::Start | WantedSums::All => layout.length,
        WantedSums::Deviance => HEAD,
    }
}

/// Does one task of a pass, and gives the file of its sums.
pub fn run_task(job: &Job, task: &PassTask) -> Result<Blob> {
    let design = task.rows.load_design(job)?;
    let layout = SumsLayout::new(&design);
    let predictor = LinearPredictor::new(&design, &layout, &read_floats(job, &task.estimates)?);
    let mut binomial = Binomial::new(design.weighted);
    let mut products = CrossProducts::new(&layout);
    // Two steps share this, which leaves more of the processor's cache for the sums.
    let mut scratch = Panel::ZERO;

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
                        let log_odds = predictor.log_odds(block, &mut scratch);
                        binomial.evaluate(block, &log_odds);
                    }
                    if task.wanted != WantedSums::Deviance {
                        products.add_block(block, &binomial.working, &mut scratch);
                    }
                },
            )
        },
    )?;

    let sums = products.finish();
    sums[DEVIANCE] = binomial.deviance;
    sums[EXTREME_ROWS] = binomial.extreme_rows as f64;
    save_floats(job, &sums[..sum_count(task.wanted, &layout)])
}
