//! From cells of text to values.
//!
//! `bulk` and `quick` read the short, plain spellings that make up nearly all data. Whatever they do not
//! recognise goes to `rules`, which knows every spelling and every reason to refuse one.

mod bad;
mod builder;
mod bulk;
mod number;
mod quick;
mod rules;
mod time;

pub use bad::Bad;
pub use builder::{Builder, builder};
pub use rules::{Class, Rules};
pub use time::Format;

/// How many values speak for each of two readings: point or comma, day first or month first.
#[derive(Clone, Copy, Default)]
pub struct Votes {
    first: usize,
    second: usize,
}

#[cfg(test)]
mod tests;
