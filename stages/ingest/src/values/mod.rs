//! From cells of text to values.
//!
//! A [`builder`] has three ways to read a cell, each slower and more general than the one before:
//!
//! 1. [`bulk`] reads short numbers, 64 cells at a time.
//! 2. [`quick`] reads one short number or ISO date.
//! 3. [`rules`] knows every spelling and every reason to refuse one, through [`number`],
//!    [`amount`] and [`time`].
//!
//! The first two never refuse a value. They leave whatever they do not recognise to the next, so a
//! new spelling needs a change to the third only.

mod amount;
pub mod builder;
mod bulk;
pub mod cells;
pub mod charset;
pub mod classify;
pub mod conventions;
pub mod error;
pub mod number;
pub mod plain;
pub mod quick;
pub mod rules;
mod swar;
pub mod time;
pub mod time_format;

#[cfg(test)]
mod tests;
