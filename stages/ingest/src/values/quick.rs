//! Fast paths for one short number or ISO date, which give up on anything unusual.
//!
//! The general way unquotes a cell, checks its encoding, trims it and compares it with the user's
//! texts before it parses it. Here a cell is loaded as one word, checked with a few masks and
//! converted with three products. [`swar`](super::swar) explains the layout of a word.
//!
//! Each function takes the whole text and a range of it, as the load reaches past the cell's end.

use std::ops::Range;

use super::swar::{digit_pairs, digit_values, eight_digits, non_digits, repeated, word_at};
use super::time::{DAY_SECONDS, SECOND_MICROS, days_since_epoch};

/// Eight characters with a mark have at most seven decimals. All these are exact in an `f32` too.
const POWERS_OF_TEN: [f64; 8] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];

/// What a fast path makes of a cell.
#[derive(Debug, PartialEq)]
pub enum Quick<T> {
    Value(T),
    Blank,
    /// The cell may be good or bad. The general way must tell.
    Unknown,
}

impl<T> Quick<T> {
    #[inline(always)]
    pub fn and_then<U>(self, convert: impl FnOnce(T) -> Option<U>) -> Quick<U> {
        match self {
            Self::Value(value) => convert(value).map_or(Quick::Unknown, Quick::Value),
            Self::Blank => Quick::Blank,
            Self::Unknown => Quick::Unknown,
        }
    }
}

/// A cell without the quotes at its ends.
#[inline(always)]
pub fn within_quotes(bytes: &[u8], cell: Range<usize>) -> Range<usize> {
    let opens = word_at(bytes, cell.start) as u8 == b'"';
    if opens && cell.end >= cell.start + 2 && bytes[cell.end - 1] == b'"' {
        cell.start + 1..cell.end - 1
    } else {
        cell
    }
}

/// A number of at most eight characters: spaces, a minus sign, digits and a decimal mark.
///
/// ```text
/// the cell    ' ' '-' '1' '2' '.' '5'
/// digits       0   0   0   0   1   2  1E   5
/// mark         0   0   0   0   0   0   1   0
/// ```
pub struct ShortNumber {
    /// The digits and the mark, as the last bytes of the word.
    digits: u64,
    /// The lowest bit of the mark's byte, or zero.
    mark: u64,
    is_negative: bool,
    /// How many bytes the digits and the mark take.
    length: u32,
}

#[inline(always)]
pub fn short_number(bytes: &[u8], cell: Range<usize>, decimal_mark: u8) -> Quick<ShortNumber> {
    let cell = within_quotes(bytes, cell);
    let width = cell.end.wrapping_sub(cell.start);
    if width > 8 {
        return Quick::Unknown;
    }

    let word = word_at(bytes, cell.start);
    let spaces = (word ^ repeated(b' ')).trailing_zeros() / 8;
    if spaces >= width as u32 {
        return Quick::Blank;
    }
    let is_negative = (word >> (8 * spaces)) as u8 == b'-';
    let length = width as u32 - spaces - u32::from(is_negative);

    // Move the cell to the end of the word, and turn its spaces and sign into leading zeros.
    let aligned = digit_values(word) << (64 - 8 * width);
    let digits = aligned & u64::MAX.wrapping_shl(64 - 8 * length);
    let mark = non_digits(digits) >> 7;

    // `&` in place of `&&` makes one branch of the three.
    let is_one_at_most = mark & mark.wrapping_sub(1) == 0;
    let found_mark = digits & mark.wrapping_mul(0xFF);
    let is_decimal_mark = found_mark == mark.wrapping_mul(u64::from(decimal_mark ^ b'0'));
    let has_digit = length > u32::from(mark != 0);
    if is_one_at_most & is_decimal_mark & has_digit {
        Quick::Value(ShortNumber {
            digits,
            mark,
            is_negative,
            length,
        })
    } else {
        Quick::Unknown
    }
}

/// An integer. Most are bare digits, which need less work than [`short_number`] does.
#[inline(always)]
pub fn integer(bytes: &[u8], cell: Range<usize>, decimal_mark: u8) -> Quick<i64> {
    let inner = within_quotes(bytes, cell.clone());
    let width = inner.end.wrapping_sub(inner.start);
    if (1..=8).contains(&width) {
        let digits = digit_values(word_at(bytes, inner.start)) << (64 - 8 * width);
        if non_digits(digits) == 0 {
            return Quick::Value(eight_digits(digits).into());
        }
    }
    short_number(bytes, cell, decimal_mark).and_then(|number| number.integer())
}

impl ShortNumber {
    /// All the digits as one integer, and how many of them follow the mark.
    #[inline(always)]
    fn mantissa_and_decimals(&self) -> (u32, usize) {
        let before_mark = self.mark.saturating_sub(1);
        let after_mark = !(before_mark | self.mark.wrapping_mul(0xFF));

        // The digits before the mark move up by one byte, into its place.
        let joined = (self.digits & after_mark) | (self.digits & before_mark) << 8;
        (eight_digits(joined), self.decimals())
    }

    #[inline(always)]
    pub fn decimals(&self) -> usize {
        // No mark is as good as one in the last byte.
        let mark_position = (self.mark | 1 << 56).trailing_zeros() / 8;
        7 - mark_position as usize
    }

    /// Both operands are exact, so the one division rounds correctly.
    #[inline(always)]
    pub fn float(&self) -> f64 {
        let (mantissa, decimals) = self.mantissa_and_decimals();
        let magnitude = f64::from(mantissa) / POWERS_OF_TEN[decimals];
        f64::from_bits(magnitude.to_bits() | u64::from(self.is_negative) << 63)
    }

    /// With a mark there are at most seven digits, so here too only one operation rounds.
    #[inline(always)]
    pub fn float32(&self) -> f32 {
        let (mantissa, decimals) = self.mantissa_and_decimals();
        let magnitude = mantissa as f32 / POWERS_OF_TEN[decimals] as f32;
        f32::from_bits(magnitude.to_bits() | u32::from(self.is_negative) << 31)
    }

    /// `None` if it has a fraction.
    #[inline(always)]
    pub fn integer(&self) -> Option<i64> {
        let mut digits = self.digits;
        if self.mark != 0 {
            // Each shift is made in two steps, as one of 64 bits would overflow.
            let mark_bit = self.mark.trailing_zeros();
            let fraction = digits >> mark_bit >> 8;
            if fraction != 0 {
                return None;
            }
            digits = digits << 8 << (56 - mark_bit);
        }

        let magnitude = i64::from(eight_digits(digits));
        Some(if self.is_negative {
            -magnitude
        } else {
            magnitude
        })
    }

    pub fn has_mark(&self) -> bool {
        self.mark != 0
    }

    pub fn is_negative(&self) -> bool {
        self.is_negative
    }

    pub fn ends_with_zero(&self) -> bool {
        self.digits >> 56 == 0
    }

    /// Whether its mark could as well part thousands, as in `1.234`.
    pub fn has_two_readings(&self) -> bool {
        let has_three_decimals = self.mark == 1 << 32;
        let first_digit = (self.digits >> (64 - 8 * self.length)) as u8;
        has_three_decimals & (5..=7).contains(&self.length) & (first_digit != 0)
    }

    /// Whether it begins with a zero that another digit follows.
    pub fn has_leading_zero(&self) -> bool {
        let start = self.digits >> (64 - 8 * self.length);
        let (first, second) = (start as u8, (start >> 8) as u8);
        (self.length > 1) & (first == 0) & (second <= 9)
    }
}

/// `2012-01-31` or `20120131`, as days since 1970.
#[inline(always)]
pub fn date(bytes: &[u8], cell: Range<usize>) -> Quick<i32> {
    let cell = within_quotes(bytes, cell);
    let days = match cell.len() {
        0 => return Quick::Blank,
        8 => compact_date(word_at(bytes, cell.start)),
        10 => dashed_date(bytes, cell.start),
        _ => None,
    };
    days.map_or(Quick::Unknown, Quick::Value)
}

/// `YYYYMMDD`.
#[inline(always)]
fn compact_date(word: u64) -> Option<i32> {
    let digits = digit_values(word);
    let [century, _, year, _, month, _, day, _] = digit_pairs(digits).to_le_bytes().map(u32::from);
    if non_digits(digits) == 0 {
        days_since_epoch(century * 100 + year, month, day)
    } else {
        None
    }
}

/// `YYYY-MM-DD`, which is read by taking out its dashes.
#[inline(always)]
fn dashed_date(bytes: &[u8], at: usize) -> Option<i32> {
    const DASH_BYTES: u64 = u64::from_le_bytes(*b"\0\0\0\0\xFF\0\0\xFF");
    const DASHES: u64 = u64::from_le_bytes(*b"\0\0\0\0-\0\0-");

    // The first word is `YYYY-MM-`, and the day ends the word that starts two bytes later.
    let word = word_at(bytes, at);
    let day = word_at(bytes, at + 2) >> 48;
    let has_dashes = word & DASH_BYTES == DASHES;

    let year = word & 0xFFFF_FFFF;
    let month = (word >> 8) & 0xFFFF_0000_0000;
    compact_date(year | month | day << 48).filter(|_| has_dashes)
}

/// `2012-01-31T23:59:00` with or without the seconds and the `T`, as microseconds since 1970. An
/// instant ends with `Z`.
#[inline(always)]
pub fn timestamp(bytes: &[u8], cell: Range<usize>, is_instant: bool) -> Quick<i64> {
    let cell = within_quotes(bytes, cell);
    let text = &bytes[cell.clone()];
    if text.is_empty() {
        return Quick::Blank;
    }

    let micros = || {
        let local = if is_instant {
            text.strip_suffix(b"Z")?
        } else {
            text
        };
        let seconds = seconds_of_day(local.get("YYYY-MM-DD".len()..)?)?;
        let days = dashed_date(bytes, cell.start)?;
        Some((i64::from(days) * DAY_SECONDS + seconds) * SECOND_MICROS)
    };
    micros().map_or(Quick::Unknown, Quick::Value)
}

/// `T23:59` or `T23:59:00`, where a space may stand for the `T`.
#[inline(always)]
fn seconds_of_day(clock: &[u8]) -> Option<i64> {
    match *clock {
        [b'T' | b' ', h1, h2, b':', m1, m2] => {
            Some(two_digits(h1, h2, 24)? * 3600 + two_digits(m1, m2, 60)? * 60)
        }
        [b'T' | b' ', h1, h2, b':', m1, m2, b':', s1, s2] => {
            let whole_minutes = two_digits(h1, h2, 24)? * 3600 + two_digits(m1, m2, 60)? * 60;
            Some(whole_minutes + two_digits(s1, s2, 60)?)
        }
        _ => None,
    }
}

/// The value of two digits, if it is below `limit`.
#[inline(always)]
fn two_digits(tens: u8, ones: u8, limit: i64) -> Option<i64> {
    // Anything but a digit among the tens gives 100 or more, so the limit checks those too.
    let value = i64::from(tens.wrapping_sub(b'0')) * 10 + i64::from(ones.wrapping_sub(b'0'));
    (ones.is_ascii_digit() && value < limit).then_some(value)
}
