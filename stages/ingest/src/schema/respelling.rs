//! Finding two spellings of one number, such as `345.10` beside `345.1`. As codes they differ.

use std::collections::HashMap;

use crate::values::cells::Cells;
use crate::values::plain::PlainNumbers;
use crate::values::quick::within_quotes;

/// How many numbers of a column are remembered. Codes repeat long before this.
const MAX_NUMBERS: usize = 20_000;

#[derive(Default)]
pub struct Respellings {
    /// A bit for each number of decimals so far, and the same for the numbers that end with a zero.
    decimals: u32,
    decimals_with_zero: u32,
    /// For each number without its last zeros, its length as first written.
    lengths: HashMap<Vec<u8>, usize>,
}

impl Respellings {
    pub fn note_plain(&mut self, numbers: &PlainNumbers) {
        self.decimals |= numbers.decimals;
        self.decimals_with_zero |= numbers.decimals_with_zero;
    }

    pub fn note(&mut self, cell: &[u8]) {
        let text = cell.strip_suffix(b"\"").unwrap_or(cell);
        let bit = decimals(text).and_then(|count| 1_u32.checked_shl(count as u32));
        self.decimals |= bit.unwrap_or(0);
        if text.ends_with(b"0") {
            self.decimals_with_zero |= bit.unwrap_or(0);
        }
    }

    /// Takes cells that have been noted. Gives the words for the first two that are one number.
    pub fn find(&mut self, cells: Cells) -> Option<String> {
        // A program writes either a fixed number of decimals or no needless zero.
        if self.decimals_with_zero.checked_ilog2()? <= self.decimals.trailing_zeros() {
            return None;
        }

        for span in cells.spans() {
            let text = &cells.bytes[within_quotes(cells.bytes, span)];
            let zeros = text.iter().rev().take_while(|&&byte| byte == b'0').count();
            let shortest = &text[..text.len() - zeros];
            // `1.0` beside `1.00` is no sign of codes.
            if decimals(shortest).is_none_or(|count| count == 0) {
                continue;
            }
            match self.lengths.get(shortest) {
                Some(&length) if length != text.len() => {
                    let shortest = String::from_utf8_lossy(shortest);
                    let now = text.len();
                    return Some(format!("`{shortest:0<length$}` and `{shortest:0<now$}`"));
                }
                None if self.lengths.len() < MAX_NUMBERS => {
                    self.lengths.insert(shortest.to_vec(), text.len());
                }
                _ => {}
            }
        }
        None
    }
}

/// How many digits follow the point with which a text's last digits begin.
fn decimals(text: &[u8]) -> Option<usize> {
    let point = text.iter().rposition(|byte| !byte.is_ascii_digit())?;
    (text[point] == b'.').then_some(text.len() - point - 1)
}
