//! A list in which a value that repeats is held once.
//!
//! The files of a group are mostly read in one way and have the same to report. So what a task is
//! told and tells of each need not grow with their number.

use std::iter;

use taxiway_sdk::prelude::*;

/// Each value, with how many times in a row it comes.
#[derive(Deserialize, Serialize)]
pub struct Runs<T>(Vec<(T, usize)>);

impl<T> Runs<T> {
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        let runs = self.0.iter();
        runs.flat_map(|(value, count)| iter::repeat_n(value, *count))
    }
}

impl<T: PartialEq> FromIterator<T> for Runs<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut runs: Vec<(T, usize)> = Vec::new();
        for value in values {
            match runs.last_mut() {
                Some((last, count)) if *last == value => *count += 1,
                _ => runs.push((value, 1)),
            }
        }
        Self(runs)
    }
}
