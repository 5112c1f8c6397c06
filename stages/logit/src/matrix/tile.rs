//! The product of two strips, which is the inner loop of X'WX and of the Cholesky factorisation.
//!
//! A *strip* is eight long vectors side by side, so that one step along it is one vector for the
//! processor. The product of two strips is a *tile* of 8 by 8 dot products. Plain dot products
//! would load two numbers for each multiplication. Here the sums stay in registers, and a number
//! that is loaded serves up to 24 multiplications.
//!
//! Each sum takes its steps in order, with one rounding for each. So the bits do not depend on how
//! many sums a processor has room for.

use std::array;
use std::ops::Range;

use taxiway_sdk::widest;

/// Eight doubles are one cache line, and one AVX-512 register.
pub const LANES: usize = 8;
/// The most strips that are multiplied at once. Their tiles fill 24 of AVX-512's 32 registers.
pub const STRIPS_AT_ONCE: usize = 3;

/// One step of a strip.
pub type Vector = [f64; LANES];
/// `tile[a][b]` is the product of the right strip's lane `a` with the left strip's lane `b`.
pub type Tile = [Vector; LANES];
pub type Tiles = [Tile; STRIPS_AT_ONCE];

pub const ZERO_TILES: Tiles = [[[0.0; LANES]; LANES]; STRIPS_AT_ONCE];

/// `sums + values * multiplier`, with one rounding.
#[inline(always)]
pub fn plus_times(mut sums: Vector, values: &Vector, multiplier: f64) -> Vector {
    for lane in 0..LANES {
        sums[lane] = values[lane].mul_add(multiplier, sums[lane]);
    }
    sums
}

#[inline(always)]
pub fn plus(mut sums: Vector, addends: &Vector) -> Vector {
    for lane in 0..LANES {
        sums[lane] += addends[lane];
    }
    sums
}

/// Sets a tile for each of up to [`STRIPS_AT_ONCE`] `lefts` to its product with `right`, over these
/// steps of both.
pub fn multiply(
    lefts: &[impl AsRef<[Vector]>],
    right: &[Vector],
    steps: Range<usize>,
    tiles: &mut Tiles,
) {
    let mut slices: [&[Vector]; STRIPS_AT_ONCE] = [&[]; STRIPS_AT_ONCE];
    for (slice, left) in slices.iter_mut().zip(lefts) {
        *slice = &left.as_ref()[steps.clone()];
    }
    let lefts = &slices[..lefts.len()];
    let right = &right[steps];

    #[cfg(target_arch = "x86_64")]
    if avx512::try_multiply(lefts, right, tiles) {
        return;
    }
    multiply_by_halves(lefts, right, tiles);
}

/// Half a tile fills 8 of the 16 registers of AVX2, and 16 of Arm's 32.
fn multiply_by_halves(lefts: &[&[Vector]], right: &[Vector], tiles: &mut Tiles) {
    const HALF: usize = LANES / 2;
    widest(
        #[inline(always)]
        || {
            for (left, tile) in lefts.iter().zip(tiles) {
                for first in [0, HALF] {
                    let mut sums = [[0.0; LANES]; HALF];
                    for (left, right) in left.iter().zip(right) {
                        for lane in 0..HALF {
                            sums[lane] = plus_times(sums[lane], left, right[first + lane]);
                        }
                    }
                    tile[first..first + HALF].copy_from_slice(&sums);
                }
            }
        },
    );
}

/// Puts eight columns side by side, as a strip. `N` is a multiple of eight.
pub fn interleave<const N: usize>(columns: &[[f64; N]; LANES], strip: &mut [Vector; N]) {
    #[cfg(target_arch = "x86_64")]
    if avx512::try_interleave(columns, strip) {
        return;
    }
    for (step, vector) in strip.iter_mut().enumerate() {
        *vector = array::from_fn(|lane| columns[lane][step]);
    }
}

/// The instructions are spelled out. The product is only quick while all its sums stay in
/// registers, which the vectoriser does not promise, and for interleaving it would use slow
/// gathers.
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx512 {
    use std::arch::x86_64::{
        __m512d, _mm512_fmadd_pd, _mm512_loadu_pd, _mm512_permutex2var_pd, _mm512_set1_pd,
        _mm512_setr_epi64, _mm512_setzero_pd, _mm512_storeu_pd,
    };

    use super::{LANES, Tiles, Vector};

    /// Does nothing and gives `false` if the processor lacks the instructions.
    pub fn try_multiply(lefts: &[&[Vector]], right: &[Vector], tiles: &mut Tiles) -> bool {
        if !is_x86_feature_detected!("avx512f") {
            return false;
        }
        // SAFETY: the processor has the feature, as was just checked.
        unsafe {
            match *lefts {
                [a] => multiply([a], right, tiles),
                [a, b] => multiply([a, b], right, tiles),
                [a, b, c] => multiply([a, b, c], right, tiles),
                _ => return false,
            }
        }
        true
    }

    #[target_feature(enable = "avx512f")]
    fn multiply<const N: usize>(lefts: [&[Vector]; N], right: &[Vector], tiles: &mut Tiles) {
        let mut sums = [[_mm512_setzero_pd(); LANES]; N];
        for (step, multipliers) in right.iter().enumerate() {
            let mut values = [_mm512_setzero_pd(); N];
            for strip in 0..N {
                values[strip] = load(&lefts[strip][step]);
            }
            for lane in 0..LANES {
                let multiplier = _mm512_set1_pd(multipliers[lane]);
                for strip in 0..N {
                    let sum = &mut sums[strip][lane];
                    *sum = _mm512_fmadd_pd(values[strip], multiplier, *sum);
                }
            }
        }

        for (tile, sums) in tiles.iter_mut().zip(sums) {
            for (out, sum) in tile.iter_mut().zip(sums) {
                store(out, sum);
            }
        }
    }

    /// Does nothing and gives `false` if the processor lacks the instructions.
    pub fn try_interleave<const N: usize>(
        columns: &[[f64; N]; LANES],
        strip: &mut [Vector; N],
    ) -> bool {
        if !is_x86_feature_detected!("avx512f") {
            return false;
        }
        // SAFETY: the processor has the feature, as was just checked.
        unsafe { interleave(columns, strip) };
        true
    }

    /// Transposes one tile after another. Three perfect shuffles of 64 numbers do that.
    #[target_feature(enable = "avx512f")]
    fn interleave<const N: usize>(columns: &[[f64; N]; LANES], strip: &mut [Vector; N]) {
        let low_halves = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
        let high_halves = _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15);
        let (tiles, _) = strip.as_chunks_mut::<LANES>();
        for (index, tile) in tiles.iter_mut().enumerate() {
            let mut vectors = [_mm512_setzero_pd(); LANES];
            for (vector, column) in vectors.iter_mut().zip(columns) {
                *vector = load(&column.as_chunks().0[index]);
            }
            for _ in 0..3 {
                let before = vectors;
                for pair in 0..LANES / 2 {
                    let (a, b) = (before[pair], before[pair + LANES / 2]);
                    vectors[2 * pair] = _mm512_permutex2var_pd(a, low_halves, b);
                    vectors[2 * pair + 1] = _mm512_permutex2var_pd(a, high_halves, b);
                }
            }
            for (out, vector) in tile.iter_mut().zip(vectors) {
                store(out, vector);
            }
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    fn load(vector: &Vector) -> __m512d {
        // SAFETY: a vector is the eight floats that this reads.
        unsafe { _mm512_loadu_pd(vector.as_ptr()) }
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    fn store(out: &mut Vector, values: __m512d) {
        // SAFETY: a vector is the eight floats that this writes.
        unsafe { _mm512_storeu_pd(out.as_mut_ptr(), values) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kernel_gives_the_bits_of_a_plain_loop() {
        let strip = |seed: usize| -> Vec<Vector> {
            let value = |step: usize, lane: usize| ((seed + 31 * step + 7 * lane) as f64).tan();
            let vector = |step| array::from_fn(|lane| value(step, lane));
            (0..50).map(vector).collect()
        };
        let lefts = [strip(1000), strip(3000), strip(5000)];
        let right = strip(7000);

        let mut expected = ZERO_TILES;
        for (tile, left) in expected.iter_mut().zip(&lefts) {
            for (index, sum) in tile.as_flattened_mut().iter_mut().enumerate() {
                for step in 3..50 {
                    *sum = left[step][index % LANES].mul_add(right[step][index / LANES], *sum);
                }
            }
        }

        for count in 1..=STRIPS_AT_ONCE {
            let mut tiles = ZERO_TILES;
            multiply(&lefts[..count], &right, 3..50, &mut tiles);
            assert_eq!(tiles[..count], expected[..count]);
        }
        let mut tiles = ZERO_TILES;
        let slices = lefts.each_ref().map(|left| &left[3..]);
        multiply_by_halves(&slices, &right[3..], &mut tiles);
        assert_eq!(tiles, expected);
    }
}
