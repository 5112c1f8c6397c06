//! A query as tasks, for all cores and the cluster.
//!
//! Each step of the physical plan is cut into *pieces*, whose results, one after another, are the
//! step's. A scan has a piece for every few parts, and a step that looks at one row at a time has
//! its input's. For any other step, a round of tasks first *deals* the rows into buckets on disk:
//! by the range of a sort's keys, or by the hash of a grouping's or a join's. A step for which
//! neither is safe runs as one piece.
//!
//! The cuts follow the data and a fixed [`Grain`], and never the threads or the budget.
//!
//! A plan holds closures and cannot be sent. So a task plans the query again, and its [`order`]
//! names the steps by number.
//!
//! | Module | Its job |
//! |---|---|
//! | [`rounds`] | In the stage's `run`: choose the cuts, and start the tasks |
//! | [`work`] | In a task: run a piece, and write or deal its rows |
//! | [`order`] | What the one tells the other |
//! | [`steps`] | The plan's steps with their numbers |
//! | [`dealt`] | The files in which dealt rows wait |

mod dealt;
mod order;
mod rounds;
mod steps;
#[cfg(test)]
mod tests;
mod work;

pub(crate) use self::rounds::{Grain, run_in_tasks};
pub use self::work::{TaskOutcome, run_task};
