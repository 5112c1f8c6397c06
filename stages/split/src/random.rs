//! The `fraction` option: choosing rows at random.
//!
//! The generator is SplitMix64, whose nth number can be computed without those before it. Each row
//! takes the number at its position, so its draw does not depend on how the table is cut.

use std::ops::Range;

use taxiway_sdk::prelude::*;

/// SplitMix64's step from one state to the next: 2^64 divided by the golden ratio.
const GOLDEN_GAMMA: u64 = 0x9E37_79B9_7F4A_7C15;

/// For each of these positions in the table, true with a chance of `fraction`.
pub fn draw(seed: i64, fraction: f64, rows: Range<u64>) -> BooleanArray {
    let first_state = mix(seed as u64);
    let is_chosen = |row| uniform(first_state, row) < fraction;
    let chosen: Vec<bool> = rows.map(is_chosen).collect();
    chosen.into()
}

/// A row's number, at least 0 and less than 1.
#[inline]
fn uniform(first_state: u64, row: u64) -> f64 {
    let state = first_state.wrapping_add((row + 1).wrapping_mul(GOLDEN_GAMMA));
    // A float holds 53 bits exactly.
    let top_bits = mix(state) >> 11;
    top_bits as f64 / (1_u64 << 53) as f64
}

/// SplitMix64's output function, with its shifts and multipliers.
#[inline]
fn mix(state: u64) -> u64 {
    let state = (state ^ (state >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let state = (state ^ (state >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    state ^ (state >> 31)
}
