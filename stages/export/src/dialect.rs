//! The delimiter and the decimal mark of CSV, and what they ask of a number's spelling.

use taxiway_sdk::prelude::*;

#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum DecimalMark {
    #[default]
    #[serde(rename = ".")]
    Point,
    #[serde(rename = ",")]
    Comma,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Dialect {
    /// The byte between fields.
    pub delimiter: u8,
    pub decimal: DecimalMark,
}

impl Default for Dialect {
    fn default() -> Self {
        Self {
            delimiter: b',',
            decimal: DecimalMark::Point,
        }
    }
}

impl Dialect {
    /// From the options of these names. `is_tsv` says that the path ends in `.tsv`.
    pub fn new(
        delimiter: Option<&str>,
        decimal: Option<DecimalMark>,
        is_tsv: bool,
    ) -> Result<Self> {
        let decimal = decimal.unwrap_or_default();
        let delimiter = match delimiter {
            Some(text) => parse_delimiter(text).at("delimiter")?,
            None if is_tsv => b'\t',
            // That is what spreadsheets expect wherever the comma is the decimal mark.
            None if decimal == DecimalMark::Comma => b';',
            None => b',',
        };
        if is_tsv && delimiter != b'\t' {
            let error = Error::new("a `.tsv` file has tabs between its fields");
            let hint = "leave `delimiter` out, or name the file .csv";
            return Err(error.hint(hint).at("delimiter"));
        }
        Ok(Self { delimiter, decimal })
    }

    /// Whether numbers with a fraction must pass through [`Self::respell_number`]. A semicolon
    /// makes a reader doubt the decimal point.
    pub fn respells_numbers(self) -> bool {
        self.decimal == DecimalMark::Comma || self.delimiter == b';'
    }

    /// Puts the decimal mark into the number that runs from `start` to the end of `text`.
    pub fn respell_number(self, text: &mut Vec<u8>, start: usize) {
        let Some(offset) = text[start..].iter().position(|&byte| byte == b'.') else {
            return;
        };
        let point = start + offset;
        if self.decimal == DecimalMark::Comma {
            text[point] = b',';
        }

        // `1,234` could be a thousand and more. `1,2340` is the same number, and could not.
        let whole = &text[start..point];
        let whole = whole.strip_prefix(b"-").unwrap_or(whole);
        let fraction = text[point + 1..].iter();
        let fraction_digits = fraction.take_while(|byte| byte.is_ascii_digit()).count();
        if whole.len() <= 3 && whole != b"0" && fraction_digits == 3 {
            text.insert(point + 1 + fraction_digits, b'0');
        }
    }

    /// The byte for which a number or a time needs quotes, if it can hold such a byte at all.
    pub fn byte_to_quote(self, column_count: usize) -> Option<u8> {
        let has_commas = self.decimal == DecimalMark::Comma;
        // A single column shows no delimiter, so a reader would take its commas for one.
        if has_commas && (self.delimiter == b',' || column_count == 1) {
            return Some(b',');
        }
        b"+-.:".contains(&self.delimiter).then_some(self.delimiter)
    }
}

/// Takes the spellings of `ingest`'s option.
fn parse_delimiter(text: &str) -> Result<u8> {
    // A letter would split the `NA` that stands for a null, which may not be quoted.
    let can_delimit = |byte: u8| !byte.is_ascii_alphanumeric() && !b"\"\r\n".contains(&byte);
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        &[byte] if can_delimit(byte) => Ok(byte),
        _ => {
            let message = format!("`{}` cannot be a delimiter", text.escape_debug());
            Err(Error::new(message).hint(
                "give `tab`, or one ASCII character other than a letter, a digit, a quote or a \
                 line break",
            ))
        }
    }
}
