//! Fast paths for short numbers and ISO dates. Each works on one 64-bit word, and gives up on anything unusual.

use std::ops::Range;

use super::time::days_since_epoch;

pub const ONES: u64 = 0x0101_0101_0101_0101;
const POWERS: [f64; 8] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];

/// What a fast path makes of a cell.
#[derive(Debug, PartialEq)]
pub enum Quick<T> {
    Value(T),
    Blank,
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

#[inline(always)]
pub fn word_at(bytes: &[u8], at: usize) -> u64 {
    bytes
        .get(at..at + 8)
        .and_then(|word| word.try_into().ok())
        .map_or(u64::MAX, u64::from_le_bytes)
}

/// A cell without the quotes at its ends.
#[inline(always)]
pub fn within_quotes(bytes: &[u8], cell: Range<usize>) -> Range<usize> {
    if word_at(bytes, cell.start) as u8 == b'"'
        && cell.end >= cell.start + 2
        && bytes[cell.end - 1] == b'"'
    {
        cell.start + 1..cell.end - 1
    } else {
        cell
    }
}

/// The high bit of each byte above 9. It is exact up to the first such byte.
#[inline(always)]
pub fn non_digits(word: u64) -> u64 {
    (word.wrapping_add(0x76 * ONES) | word) & (0x80 * ONES)
}

/// The number whose eight digits are the bytes of `word`, the highest first.
#[inline(always)]
pub fn eight_digits(word: u64) -> u32 {
    let pairs = (word.wrapping_mul(10 << 8 | 1) >> 8) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_FFFF_0000_FFFF;
    (fours.wrapping_mul(10_000 << 32 | 1) >> 32) as u32
}

/// A number of at most eight characters: spaces, a minus sign, digits and a decimal mark.
pub struct Short {
    /// The digits and the mark, as the last bytes of the word.
    digits: u64,
    /// The lowest bit of the mark's byte, or zero.
    mark: u64,
    is_negative: bool,
    length: u32,
}

#[inline(always)]
pub fn short(bytes: &[u8], cell: Range<usize>, decimal_mark: u8) -> Quick<Short> {
    let cell = within_quotes(bytes, cell);
    let width = cell.end.wrapping_sub(cell.start);
    if width > 8 {
        return Quick::Unknown;
    }
    let word = word_at(bytes, cell.start);
    let spaces = (word ^ (u64::from(b' ') * ONES)).trailing_zeros() / 8;
    if spaces >= width as u32 {
        return Quick::Blank;
    }
    let is_negative = (word >> (8 * spaces)) as u8 == b'-';
    let length = width as u32 - spaces - u32::from(is_negative);
    let digits = (word ^ (u64::from(b'0') * ONES)) << (64 - 8 * width)
        & u64::MAX.wrapping_shl(64 - 8 * length);
    let mark = non_digits(digits) >> 7;
    let is_plain = (mark & mark.wrapping_sub(1) == 0)
        & (digits & mark.wrapping_mul(0xFF) == mark.wrapping_mul(u64::from(decimal_mark ^ b'0')))
        & (length > u32::from(mark != 0));
    if is_plain {
        Quick::Value(Short {
            digits,
            mark,
            is_negative,
            length,
        })
    } else {
        Quick::Unknown
    }
}

/// An integer. Most are bare digits, which need less work than [`short`] does.
#[inline(always)]
pub fn integer(bytes: &[u8], cell: Range<usize>, decimal_mark: u8) -> Quick<i64> {
    let inner = within_quotes(bytes, cell.clone());
    let width = inner.end.wrapping_sub(inner.start);
    if (1..=8).contains(&width) {
        let digits = (word_at(bytes, inner.start) ^ (u64::from(b'0') * ONES)) << (64 - 8 * width);
        if non_digits(digits) == 0 {
            return Quick::Value(eight_digits(digits).into());
        }
    }
    short(bytes, cell, decimal_mark).and_then(|short| short.integer())
}

impl Short {
    /// All the digits as one integer, and how many of them follow the mark.
    #[inline(always)]
    fn mantissa(&self) -> (u32, usize) {
        let before = self.mark.saturating_sub(1);
        let after = !(before | self.mark.wrapping_mul(0xFF));
        let decimals = 7 - ((self.mark | 1 << 56).trailing_zeros() / 8) as usize;
        (
            eight_digits(self.digits & after | (self.digits & before) << 8),
            decimals,
        )
    }

    /// Both operands are exact, so the one division rounds correctly.
    #[inline(always)]
    pub fn float(&self) -> f64 {
        let (mantissa, decimals) = self.mantissa();
        f64::from_bits(
            (f64::from(mantissa) / POWERS[decimals]).to_bits() | u64::from(self.is_negative) << 63,
        )
    }

    /// With a mark there are at most seven digits, so here too only one operation rounds.
    #[inline(always)]
    pub fn float32(&self) -> f32 {
        let (mantissa, decimals) = self.mantissa();
        f32::from_bits(
            (mantissa as f32 / POWERS[decimals] as f32).to_bits()
                | u32::from(self.is_negative) << 31,
        )
    }

    /// `None` if it has a fraction.
    #[inline(always)]
    pub fn integer(&self) -> Option<i64> {
        let mut digits = self.digits;
        if self.mark != 0 {
            let at = self.mark.trailing_zeros();
            if digits >> at >> 8 != 0 {
                return None;
            }
            digits = digits << 8 << (56 - at);
        }
        let size = i64::from(eight_digits(digits));
        Some(if self.is_negative { -size } else { size })
    }

    pub fn has_mark(&self) -> bool {
        self.mark != 0
    }

    /// Whether it begins with a zero that another digit follows.
    pub fn has_leading_zero(&self) -> bool {
        let start = self.digits >> (64 - 8 * self.length);
        self.length > 1 && start as u8 == 0 && (start >> 8) as u8 <= 9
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

#[inline(always)]
fn compact_date(word: u64) -> Option<i32> {
    let digits = word ^ (u64::from(b'0') * ONES);
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8)
        .to_le_bytes()
        .map(u32::from);
    if non_digits(digits) == 0 {
        days_since_epoch(pairs[0] * 100 + pairs[2], pairs[4], pairs[6])
    } else {
        None
    }
}

#[inline(always)]
fn dashed_date(bytes: &[u8], at: usize) -> Option<i32> {
    let (word, day) = (word_at(bytes, at), word_at(bytes, at + 2) >> 48);
    let has_dashes = word & 0xFF00_00FF_0000_0000 == 0x2D00_002D_0000_0000;
    compact_date(word & 0xFFFF_FFFF | (word >> 8) & 0xFFFF_0000_0000 | day << 48)
        .filter(|_| has_dashes)
}

/// `2012-01-31T23:59:00` with or without the seconds and the `T`, as microseconds. An instant ends with `Z`.
#[inline(always)]
pub fn timestamp(bytes: &[u8], cell: Range<usize>, is_instant: bool) -> Quick<i64> {
    let cell = within_quotes(bytes, cell);
    let text = &bytes[cell.clone()];
    if text.is_empty() {
        return Quick::Blank;
    }
    let pair = |high: u8, low: u8, limit: i64| {
        let value = i64::from(high.wrapping_sub(b'0')) * 10 + i64::from(low.wrapping_sub(b'0'));
        (low.is_ascii_digit() && value < limit).then_some(value)
    };
    let micros = || {
        let clock = if is_instant {
            text.strip_suffix(b"Z")?
        } else {
            text
        }
        .get(10..)?;
        let seconds = match *clock {
            [b'T' | b' ', a, b, b':', c, d] => pair(a, b, 24)? * 3600 + pair(c, d, 60)? * 60,
            [b'T' | b' ', a, b, b':', c, d, b':', e, f] => {
                pair(a, b, 24)? * 3600 + pair(c, d, 60)? * 60 + pair(e, f, 60)?
            }
            _ => return None,
        };
        Some((i64::from(dashed_date(bytes, cell.start)?) * 86_400 + seconds) * 1_000_000)
    };
    micros().map_or(Quick::Unknown, Quick::Value)
}
