//! Short numbers, 64 cells at a time.
//!
//! [`short_number`](super::quick::short_number) branches on each cell's quotes and width, so it
//! reads one cell after another. Here the cells are first gathered into an array of words, laid out
//! as [`swar`](super::swar) explains. The steps are then the same for every word and have no
//! branch, so the compiler does several cells with each instruction. A cell that does not fit goes
//! through the same steps, and comes out as NaN.
//!
//! These steps accept no more than `short_number` does, and mean the same by it.
//!
//! To keep the loop vectorised, use `select` for `if` and `&` for `&&`, inline every call, and
//! have closures take what they use with `move`.

use std::hint::select_unpredictable as select;
use std::ops::Range;

use taxiway_sdk::widest;

use super::swar::{HIGH_BITS, digit_values, eight_digits, non_digits, repeated, word_at};

/// As many as a `u64` has bits, to say which of them were left unread.
pub const CELLS: usize = 64;

/// Reads the cells of one column.
pub struct BulkParser {
    decimal_mark: u8,
    /// A value with a fraction is left unread.
    whole_only: bool,
    /// So far the column has held little but digits, which take a third of the steps.
    expects_digits: bool,
    /// The last cells that were read, with NaN for each that needs a closer look. An `f64` holds
    /// any eight digits exactly, so it serves integer columns too.
    pub values: [f64; CELLS],
}

impl BulkParser {
    pub fn new(decimal_mark: u8, whole_only: bool) -> Self {
        Self {
            decimal_mark,
            whole_only,
            expects_digits: true,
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
        // Places without a cell hold `0`, so that they do not count as unread.
        let mut words = [u64::from(b'0'); CELLS];
        let mut widths = [1; CELLS];
        let mut starts = [0; CELLS];

        // Each cell is two loads from lines that are not in the first cache, and one needs the
        // other. In loops of their own, many more of them are under way at once.
        let count = cells.len();
        let places = starts.iter_mut().zip(&mut widths);
        for ((start, width), cell) in places.zip(cells) {
            *start = cell.start as u32;
            *width = cell.end.wrapping_sub(cell.start) as u64;
        }
        for (word, &start) in words.iter_mut().zip(&starts).take(count) {
            *word = word_at(bytes, start as usize);
        }
        self.parse(&words, &widths)
    }

    fn parse(&mut self, words: &[u64; CELLS], widths: &[u64; CELLS]) -> u64 {
        let decimal_marks = repeated(self.decimal_mark ^ b'0');
        let whole_only = self.whole_only;

        if self.expects_digits {
            // Given as a function, `parse_digits` would be called and not inlined.
            #[allow(clippy::redundant_closure)]
            let unread = parse_each(
                &mut self.values,
                words,
                widths,
                #[inline(always)]
                |word, unused_bits| parse_digits(word, unused_bits),
            );
            // Once an eighth of the cells are something else, the column takes the longer way.
            self.expects_digits = unread.count_ones() < CELLS as u32 / 8;
            return unread;
        }

        parse_each(
            &mut self.values,
            words,
            widths,
            #[inline(always)]
            move |word, unused_bits| parse_decimal(word, unused_bits, decimal_marks, whole_only),
        )
    }
}

/// Fills `values`, and gives a bit for each that is NaN. `parse` is given each word without its
/// quotes, and the number of bits at its end that are not the cell's.
#[inline(always)]
fn parse_each(
    values: &mut [f64; CELLS],
    words: &[u64; CELLS],
    widths: &[u64; CELLS],
    parse: impl Fn(u64, u64) -> f64,
) -> u64 {
    const QUOTE: u64 = b'"' as u64;

    widest(
        #[inline(always)]
        move || {
            // The compiler cannot tell that `values` lies apart from the words, and would take one
            // cell at a time if the loop wrote there.
            let mut parsed = [0.0; CELLS];
            for index in 0..CELLS {
                let word = words[index];
                let unused_bits = 8_u64.wrapping_sub(widths[index]).wrapping_mul(8);

                let first_byte = word & 0xFF;
                let last_byte = word << (unused_bits & 63) >> 56;
                let is_quoted = (first_byte == QUOTE) & (last_byte == QUOTE);
                let content = select(is_quoted, word >> 8, word);
                let content_unused_bits = unused_bits.wrapping_add(select(is_quoted, 16, 0));

                // An empty cell leaves 64 bits unused, and for one of over eight bytes the count
                // has wrapped, so one test finds both.
                let fits = (unused_bits | content_unused_bits) & !63 == 0;
                parsed[index] = select(fits, parse(content, content_unused_bits & 63), f64::NAN);
            }
            *values = parsed;

            let mut unread = 0;
            for (index, value) in parsed.iter().enumerate() {
                unread |= u64::from(value.is_nan()) << index;
            }
            unread
        },
    )
}

/// Nothing but digits.
#[inline(always)]
fn parse_digits(word: u64, unused_bits: u64) -> f64 {
    let digits = digit_values(word) << unused_bits;
    select(non_digits(digits) == 0, digits_to_float(digits), f64::NAN)
}

/// Spaces, a minus sign, digits and a decimal mark.
///
/// ```text
/// word           ' ' '-' '1' '2' '.' '5'  ?   ?
/// spaces         FF   0   0   0   0   0   0   0
/// body            0   0   0   0  FF  FF  FF  FF
/// digits          0   0   0   0   1   2  1E   5
/// mantissa        0   0   0   0   0   1   2   5
/// divisor         0   0   0   0   0   0   1   0
/// ```
#[inline(always)]
fn parse_decimal(word: u64, unused_bits: u64, decimal_marks: u64, whole_only: bool) -> f64 {
    // Spaces become zeros, and subtracting one borrows through exactly those that lead.
    let others = word ^ repeated(b' ');
    let spaces = whole_bytes(others.wrapping_sub(1) & !others & HIGH_BITS);
    let spaces_and_sign = spaces << 8 | 0xFF;
    let is_negative = (word ^ repeated(b'-')) & (spaces_and_sign ^ spaces) == 0;

    let body = !select(is_negative, spaces_and_sign, spaces) << unused_bits;
    let digits = (digit_values(word) << unused_bits) & body;

    let mark = non_digits(digits);
    let at_mark = whole_bytes(mark);
    let before_mark = select(mark == 0, 0, (mark >> 7).wrapping_sub(1));
    // Without a mark, these are all the digits.
    let last_digits = digits & !(before_mark | at_mark);

    let second_mark = mark & mark.wrapping_sub(1);
    let wrong_mark = (digits ^ decimal_marks) & at_mark;
    let has_digit = body & !at_mark != 0;
    let is_allowed = !whole_only | (mark == 0) | (last_digits == 0);
    let is_plain = (second_mark | wrong_mark == 0) & has_digit & is_allowed;

    // A one in the mark's place spells the divisor, which spares a look-up in a table. Both
    // operands are exact, so the division rounds correctly.
    let mantissa = digits_to_float(last_digits | (digits & before_mark) << 8);
    let divisor = digits_to_float(select(mark == 0, 1 << 56, mark >> 7));
    let magnitude = mantissa / divisor;
    select(
        is_plain,
        select(is_negative, -magnitude, magnitude),
        f64::NAN,
    )
}

#[inline(always)]
fn digits_to_float(digits: u64) -> f64 {
    // Eight digits fit an `i32`, and AVX2 converts only signed integers.
    f64::from(eight_digits(digits) as i32)
}

/// All bits of each byte whose high bit is set.
#[inline(always)]
fn whole_bytes(high_bits: u64) -> u64 {
    (high_bits << 1).wrapping_sub(high_bits >> 7)
}

/// A whole value of [`BulkParser`] as an integer. A cast would test for overflow, one value at a
/// time.
#[inline(always)]
pub fn integer(value: f64) -> i32 {
    // At 1.5 * 2^52 the last bit of an `f64` is worth one, so adding a small whole number of
    // either sign leaves it in the low bits.
    const SHIFTER: f64 = (3_u64 << 51) as f64;
    (value + SHIFTER).to_bits() as i32
}
