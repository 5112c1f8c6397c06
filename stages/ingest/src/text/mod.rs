//! Delimited text: from a stream of bytes to rows of cells.
//!
//! A [`window`] slides over the stream, and [`split`] makes an [`index`] of the fields in it. They
//! know the standard [`dialect`] only, so [`rewrite`] and [`pad`] may stand before them.
//!
//! The first window is the [`head`]. Of a [`sample`] of it, [`sniff`] finds the dialect, [`layout`]
//! and [`titles`] the header, [`odd_rows`] what is not data, and [`writing`] the likely decimal
//! mark. A [`table`] then has [`sort`] pick out the [`rows`] of each window in turn.

pub mod dialect;
pub mod head;
mod index;
pub mod layout;
pub mod odd_rows;
mod pad;
mod rewrite;
pub mod rows;
mod sample;
pub mod segment;
mod sniff;
mod sort;
mod split;
pub mod table;
mod titles;
mod window;
pub mod writing;
#[cfg(target_arch = "x86_64")]
mod x86;

#[cfg(test)]
mod tests;
