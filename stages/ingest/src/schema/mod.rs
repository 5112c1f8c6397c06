//! The output's columns and their types.
//!
//! The plan makes a [`draft`] from the heads of the files. If rows that it has not seen could
//! change a type, the run has to [`settle`] it: a [`survey`] of each piece gathers the [`evidence`]
//! of all values.

pub mod draft;
mod evidence;
mod quoting;
pub mod settle;
pub mod survey;
