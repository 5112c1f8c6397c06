//! From the bytes of a cell to its text.

use std::borrow::Cow;

use encoding_rs::{Encoding, WINDOWS_1252};

use super::cells::unquote;

/// How the bytes of a cell become text.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Charset {
    #[default]
    Utf8,
    /// UTF-8, or Windows-1252 where the bytes are not UTF-8 and look like Western text.
    Detect,
    SingleByte(&'static Encoding),
    /// The cells of a workbook or of JSON, as `rendered` writes them: UTF-8 with [`LINE_FEED`] and
    /// [`RETURN`]. Text is in quotes, and numbers, dates and booleans are not.
    Rendered,
}

/// UTF-8 never uses these two bytes. They stand for line breaks within a rendered cell, so that a
/// line of the text is a row of the sheet.
pub const LINE_FEED: u8 = 0xFF;
pub const RETURN: u8 = 0xFE;

impl Charset {
    /// `None` if the bytes are not valid. With `Detect`, an owned text is a guess.
    pub fn decode(self, bytes: &[u8]) -> Option<Cow<'_, str>> {
        if let Self::SingleByte(encoding) = self {
            return encoding.decode_without_bom_handling_and_without_replacement(bytes);
        }
        if let Ok(text) = str::from_utf8(bytes) {
            return Some(Cow::Borrowed(text));
        }
        if self == Self::Rendered {
            return restore_line_breaks(bytes).map(Cow::Owned);
        }
        if self != Self::Detect || !looks_western(bytes) {
            return None;
        }

        let mut text = String::new();
        for chunk in bytes.utf8_chunks() {
            let (guessed, _) = WINDOWS_1252.decode_without_bom_handling(chunk.invalid());
            text += chunk.valid();
            text += &guessed;
        }
        Some(Cow::Owned(text))
    }

    /// The text of the bytes, as far as they have one.
    pub fn decode_lossy(self, bytes: &[u8]) -> Cow<'_, str> {
        self.decode(bytes)
            .unwrap_or_else(|| String::from_utf8_lossy(bytes))
    }

    /// The text of a cell without its quotes and padding, as far as it has one.
    pub fn decode_cell_lossy(self, cell: &[u8]) -> String {
        self.decode_lossy(&unquote(cell, true)).into_owned()
    }
}

fn restore_line_breaks(bytes: &[u8]) -> Option<String> {
    let restored = bytes.iter().map(|&byte| match byte {
        LINE_FEED => b'\n',
        RETURN => b'\r',
        other => other,
    });
    String::from_utf8(restored.collect()).ok()
}

/// Western text has accents here and there among ASCII letters. Other scripts come in runs of high
/// bytes, or use bytes that Windows-1252 leaves undefined or spends on rare signs.
fn looks_western(bytes: &[u8]) -> bool {
    let has_letters = bytes.iter().any(u8::is_ascii_alphabetic);
    let longest_run = if has_letters { 3 } else { 1 };
    let mut high_runs = bytes.split(u8::is_ascii);

    let is_rare = |byte: &u8| matches!(byte, 0x81 | 0x83 | 0x88 | 0x8D | 0x8F | 0x90 | 0x98 | 0x9D);
    high_runs.all(|run| run.len() <= longest_run) && !bytes.iter().any(is_rare)
}
