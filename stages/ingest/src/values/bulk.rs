//! Short numbers, a few dozen cells at a time.
//!
//! A cell of at most eight bytes is one word. The steps here are the same for every word and have no
//! branch, so the compiler does several cells with each instruction. They accept no more than
//! [`short`](super::quick::short) does, and mean the same by it.

use std::hint::select_unpredictable as select;
use std::ops::Range;

use taxiway_sdk::widest;

use super::quick::{ONES, eight_digits, non_digits, word_at};

pub const CELLS: usize = 64;
const HIGH: u64 = 0x80 * ONES;

/// Reads the cells of one column.
pub struct Bulk {
    decimal_mark: u8,
    /// A value with a fraction is left unread.
    whole: bool,
    /// So far the column has held nothing but digits, which take a third of the steps.
    bare: bool,
    /// The last cells that were read, with NaN for each that needs a closer look.
    pub values: [f64; CELLS],
}

impl Bulk {
    pub fn new(decimal_mark: u8, whole: bool) -> Self {
        Self {
            decimal_mark,
            whole,
            bare: true,
            values: [0.0; CELLS],
        }
    }

    /// Reads up to [`CELLS`] cells, and gives a bit for each that is NaN in `values`.
    #[inline]
    pub fn read(
        &mut self,
        bytes: &[u8],
        cells: impl ExactSizeIterator<Item = Range<usize>>,
    ) -> u64 {
        let (mut words, mut widths) = ([u64::from(b'0'); CELLS], [1; CELLS]);
        for ((word, width), cell) in words.iter_mut().zip(&mut widths).zip(cells) {
            (*word, *width) = (
                word_at(bytes, cell.start),
                cell.end.wrapping_sub(cell.start) as u64,
            );
        }
        self.convert(&words, &widths)
    }

    fn convert(&mut self, words: &[u64; CELLS], widths: &[u64; CELLS]) -> u64 {
        let (mark, whole) = (u64::from(self.decimal_mark ^ b'0') * ONES, self.whole);
        if self.bare {
            // Given as a function, `bare` would be called and not inlined.
            #[allow(clippy::redundant_closure)]
            let unread = each(
                &mut self.values,
                words,
                widths,
                #[inline(always)]
                |word, unused| bare(word, unused),
            );
            self.bare = unread.count_ones() < CELLS as u32 / 8;
            return unread;
        }
        each(
            &mut self.values,
            words,
            widths,
            #[inline(always)]
            |word, unused| decimal(word, unused, mark, whole),
        )
    }
}

/// Gives `read` each cell without its quotes, and the number of the word's bits that are not the cell's.
#[inline(always)]
fn each(
    values: &mut [f64; CELLS],
    words: &[u64; CELLS],
    widths: &[u64; CELLS],
    read: impl Fn(u64, u64) -> f64,
) -> u64 {
    widest(
        #[inline(always)]
        || {
            let mut unread = 0;
            for index in 0..CELLS {
                let (word, unused) = (
                    words[index],
                    8_u64.wrapping_sub(widths[index]).wrapping_mul(8),
                );
                let quoted = (word & 0xFF == u64::from(b'"'))
                    & (word << (unused & 63) >> 56 == u64::from(b'"'));
                let (word, inner) = (
                    select(quoted, word >> 8, word),
                    unused.wrapping_add(select(quoted, 16, 0)),
                );
                let value = select(
                    (unused | inner) & !63 == 0,
                    read(word, inner & 63),
                    f64::NAN,
                );
                values[index] = value;
                unread |= u64::from(value.is_nan()) << index;
            }
            unread
        },
    )
}

#[inline(always)]
fn number(digits: u64) -> f64 {
    f64::from(eight_digits(digits) as i32)
}

#[inline(always)]
fn bare(word: u64, unused: u64) -> f64 {
    let digits = (word ^ (u64::from(b'0') * ONES)) << unused;
    select(non_digits(digits) == 0, number(digits), f64::NAN)
}

/// All bits of each byte whose high bit is set.
#[inline(always)]
fn bytes_of(high: u64) -> u64 {
    (high << 1).wrapping_sub(high >> 7)
}

/// Spaces, a minus sign, digits and a decimal mark.
#[inline(always)]
fn decimal(word: u64, unused: u64, decimal_mark: u64, whole: bool) -> f64 {
    let others = word ^ (u64::from(b' ') * ONES);
    let spaces = bytes_of(others.wrapping_sub(1) & !others & HIGH);
    let with_sign = spaces << 8 | 0xFF;
    let is_negative = (word ^ (u64::from(b'-') * ONES)) & (with_sign ^ spaces) == 0;
    let body = !select(is_negative, with_sign, spaces) << unused;
    let digits = (word ^ (u64::from(b'0') * ONES)) << unused & body;

    let mark = non_digits(digits);
    let (at_mark, before) = (
        bytes_of(mark),
        select(mark == 0, 0, (mark >> 7).wrapping_sub(1)),
    );
    let after = digits & !(before | at_mark);
    let is_plain = (mark & mark.wrapping_sub(1) | (digits ^ decimal_mark) & at_mark == 0)
        & (body & !at_mark != 0)
        & (!whole | (mark == 0) | (after == 0));
    // A one in the mark's place spells the divisor. Both operands are exact, so the division rounds correctly.
    let size =
        number(after | (digits & before) << 8) / number(select(mark == 0, 1 << 56, mark >> 7));
    select(is_plain, select(is_negative, -size, size), f64::NAN)
}

/// A whole value of [`Bulk`] as an integer. A cast would test for overflow, one value at a time.
#[inline(always)]
pub fn integer(value: f64) -> i32 {
    // Adding 1.5 * 2^52 leaves a small whole number in the low bits.
    (value + 6_755_399_441_055_744.0).to_bits() as i32
}
