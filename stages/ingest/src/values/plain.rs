//! Counting the short, plain numbers that most columns are made of.
//!
//! [`classify`](super::classify) would say the same of each. But a survey then keeps a dozen facts
//! up to date for every cell, where these few stay in registers.

use std::ops::Range;

use super::quick::{self, Quick};

#[derive(Default)]
pub struct PlainNumbers {
    pub integers: u64,
    /// Each has a point that can only be a decimal one.
    pub floats: u64,
    pub has_negative: bool,
    /// A bit for each number of decimals that the floats have, and the same for those that end
    /// with a zero.
    pub decimals: u32,
    pub decimals_with_zero: u32,
}

impl PlainNumbers {
    /// Returns whether the cell is blank, or such a number and counted. 16 bytes must follow it.
    #[inline(always)]
    pub fn add(&mut self, bytes: &[u8], cell: Range<usize>) -> bool {
        let number = match quick::short_number(bytes, cell, b'.') {
            Quick::Value(number) => number,
            Quick::Blank => return true,
            Quick::Unknown => return false,
        };
        if number.has_leading_zero() | number.has_two_readings() {
            return false;
        }

        let is_float = number.has_mark();
        let decimals = u32::from(is_float) << number.decimals();
        self.integers += u64::from(!is_float);
        self.floats += u64::from(is_float);
        self.has_negative |= number.is_negative();
        self.decimals |= decimals;
        self.decimals_with_zero |= decimals * u32::from(number.ends_with_zero());
        true
    }
}
