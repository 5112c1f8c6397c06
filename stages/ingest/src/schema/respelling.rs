//! Finding two spellings of one number, such as `345.10` beside `345.1`. As codes they differ.

use std::collections::HashMap;

use crate::values::cells::Cells;
use crate::values::quick::within_quotes;

/// How many numbers of a column are remembered. Codes repeat long before this.
const MAX_NUMBERS: usize = 20_000;

#[derive(Default)]
pub struct Respellings {
    /// The most decimals of a number that ends with a needless zero, and the fewest of any.
    most_with_zero: usize,
    fewest: Option<usize>,
    /// For each number without its last zeros, its length as first written.
    lengths: HashMap<Vec<u8>, usize>,
}

impl Respellings {
    /// Takes more of the column's cells. Gives the words for the first two that are one number.
    pub fn find(&mut self, cells: Cells) -> Option<String> {
        let numbers = || {
            let texts = cells
                .spans()
                .map(|span| &cells.bytes[within_quotes(cells.bytes, span)]);
            texts.filter_map(|text| Some((text, decimals(text)?)))
        };
        for (text, decimals) in numbers() {
            if text.ends_with(b"0") {
                self.most_with_zero = self.most_with_zero.max(decimals);
            }
            self.fewest = Some(self.fewest.map_or(decimals, |fewest| fewest.min(decimals)));
        }
        // A program writes either a fixed number of decimals or no needless zero.
        if self.most_with_zero <= self.fewest? {
            return None;
        }

        for (text, _) in numbers() {
            let zeros = text.iter().rev().take_while(|&&byte| byte == b'0').count();
            let shortest = &text[..text.len() - zeros];
            // `1.0` beside `1.00` is no sign of codes.
            if !shortest.last().is_some_and(u8::is_ascii_digit) {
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
