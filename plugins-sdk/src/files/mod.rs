//! The Arrow IPC files that hold a table's parts. The runner reads and writes them for a stage.
//!
//! They are ordinary files that any Arrow library opens. Flat columns are encoded here and not by
//! `arrow-ipc` for three reasons: equal rows must give equal bytes however they were computed, each
//! buffer is compressed only if that pays, and a column that is not asked for is never read.

mod canonical;
mod flat_reader;
mod flat_writer;
mod framing;
mod hashing;
mod lz4;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

pub use hashing::{Hashing, shape_of};
pub use reader::PartReader;
pub use writer::PartWriter;
