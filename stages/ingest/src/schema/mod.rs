//! The output's columns, their types, and how each table writes them.
//!
//! The plan makes a [`draft`] from the heads of the files. If rows that it has not seen could
//! change a type, the run has to [`settle`] it: a [`survey`] of each table gathers the [`evidence`]
//! of all values, [`findings`] sums that up, and [`judge`] finds in it the decimal marks and the
//! orders of dates.

mod alike;
pub mod draft;
mod evidence;
pub mod findings;
mod judge;
mod quoting;
mod respelling;
pub mod settle;
pub mod survey;
