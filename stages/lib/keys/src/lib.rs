//! Rows by their keys: what `join`, `aggregate`, `export` and the runner's SQL share.
//!
//! - [`Key`] is a column in a form in which equal values have equal bits, whatever its type.
//! - [`Numbering`] gives each distinct combination of keys a number.
//! - [`Groups`] does that for a stream of which no range is known, and keeps the keys.
//! - [`SortKeys`] puts many rows in order, or into ranges.
//! - [`partition`] cuts a table by the hash of its keys, so that each bucket fits in memory.
#![deny(missing_docs)]

mod groups;
mod hash;
mod ids;
mod key;
mod numbering;
mod order;
mod pages;
pub mod partition;
mod sorting;
#[cfg(test)]
mod tests;
mod text;

pub use groups::Groups;
pub use ids::{ABSENT, BytesIds, WordIds, first_positions};
pub use key::{Key, KeyColumn, KeyKind, keys_of, valid_rows};
pub use numbering::Numbering;
pub use order::sorted_order;
pub use sorting::SortKeys;
pub use text::{show, show_key, show_scalar, write_time};
