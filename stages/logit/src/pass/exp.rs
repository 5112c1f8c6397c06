//! An exponential that vectorises. A library's `exp` is a call with branches, so a loop around it
//! takes one row at a time.

use std::f64::consts::LOG2_E;

/// e^-x is a normal double up to here.
const MAX_ARGUMENT: f64 = 700.0;
/// Adding 1.5 * 2^52 rounds to a whole number, and leaves it in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
/// ln 2 in two pieces, of which the first has so few bits that its multiples are exact.
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;

/// 1 / n!. Up to ln(2) / 2, the first term that is left out is below half an ulp.
const TAYLOR: [f64; 14] = {
    let mut terms = [1.0; 14];
    let mut n = 1;
    while n < terms.len() {
        terms[n] = terms[n - 1] / n as f64;
        n += 1;
    }
    terms
};

/// e^-x for x from 0 up, to about an ulp and with no branch. It stops falling at e^-700.
///
/// It writes -x as k ln 2 + r, with a whole k and |r| at most ln(2) / 2. Then e^-x is 2^k e^r.
#[inline(always)]
pub fn exp_of_minus(x: f64) -> f64 {
    let exponent = if x < MAX_ARGUMENT { -x } else { -MAX_ARGUMENT };
    let k_in_low_bits = exponent * LOG2_E + ROUNDER;
    let k = k_in_low_bits - ROUNDER;
    let r = (exponent - k * LN_2_HIGH) - k * LN_2_LOW;

    // Horner's rule for the even and the odd powers apart, so that neither waits for the other.
    let square = r * r;
    let mut even = TAYLOR[12];
    let mut odd = TAYLOR[13];
    for pair in (0..6).rev() {
        even = even.mul_add(square, TAYLOR[2 * pair]);
        odd = odd.mul_add(square, TAYLOR[2 * pair + 1]);
    }
    let exp_of_r = even + odd * r;

    // A double's exponent has a bias of 1023, and stands above the 52 bits of its fraction.
    let two_to_the_k = f64::from_bits(k_in_low_bits.to_bits().wrapping_add(1023) << 52);
    exp_of_r * two_to_the_k
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_agrees_with_the_standard_library() {
        for step in 0..70_000 {
            let x = f64::from(step) * 0.009_97;
            let relative_error = exp_of_minus(x) / (-x).exp() - 1.0;
            assert!(relative_error.abs() < 1e-15, "{x}");
        }
    }
}
