//! Planning: what a stage reads and would give, known before any of its rows are.
//!
//! `files` finds and hashes one stage's files, and `stage` asks its library for the output schemas.
//! `survey` does both for the whole graph, and `clashes` checks where it would write.
//! `columns` narrows inputs to what a stage reads, and `reasons` says why it would run.

mod clashes;
mod columns;
mod files;
mod reasons;
mod scrutiny;
mod stage;
mod survey;

pub use self::columns::{Inputs, narrowed, seen_inputs};
pub use self::files::{Files, destinations, find_files, hash_files, unhashed};
pub use self::stage::{Planned, plan_stage, schemas_of};
pub use self::survey::{Freshness, Records, Survey};
