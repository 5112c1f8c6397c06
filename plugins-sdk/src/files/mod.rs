//! The Arrow IPC files that hold a table's parts. The runner reads and writes them for a stage.
//!
//! They are ordinary files that any Arrow library opens. Flat columns are encoded here and not by
//! `arrow-ipc` for three reasons: equal rows must give equal bytes however they were computed, each
//! buffer is compressed only if that pays, and a column that is not asked for is never read.
//!
//! A part is nearly always written as one file, but [`combine`] makes parts whose columns lie in several. Its
//! [`Listing`] says where, and [`ColumnsReader`] reads it.

mod batcher;
mod canonical;
mod column_hash;
mod columns_reader;
mod combine;
mod dictionary;
mod flat_files;
mod flat_reader;
mod flat_writer;
mod framing;
mod hashing;
mod listing;
mod lz4;
mod reader;
#[cfg(test)]
mod tests;
mod writer;

pub use columns_reader::{ColumnsReader, OpenFile};
pub use combine::combine;
pub use flat_files::NewSink;
pub use hashing::{Hashing, shape_of};
pub use listing::{ColumnFile, Listing, files_of_part, shape_of_part};
pub use reader::PartReader;
pub use writer::PartWriter;
