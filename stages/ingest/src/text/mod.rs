//! Delimited text: from a stream of bytes to rows of cells.
//!
//! A [`window`] slides over the stream, and [`split`] makes an [`index`] of the fields in it. The
//! first window is the [`head`], from which [`layout`] finds the delimiter and the header, and
//! [`conventions`] the decimal mark and the order of dates. A [`table`] then gives the [`rows`] of
//! each window in turn.

mod conventions;
pub mod head;
mod index;
mod layout;
pub mod rows;
pub mod segment;
mod split;
pub mod table;
mod window;
#[cfg(target_arch = "x86_64")]
mod x86;

#[cfg(test)]
mod tests;
