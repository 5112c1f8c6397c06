//! How a text parts its fields and quotes them, and the options that say so.

use taxiway_sdk::prelude::*;

use crate::options::Ingest;

#[derive(Clone, Copy, PartialEq)]
pub struct Dialect {
    pub delimiter: Delimiter,
    pub quoting: QuoteStyle,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Delimiter {
    Byte(u8),
    /// Any run of spaces and tabs.
    Whitespace,
}

#[derive(Clone, Copy, PartialEq)]
pub struct QuoteStyle {
    pub quote: Option<u8>,
    pub escape: Option<u8>,
}

impl QuoteStyle {
    /// As in RFC 4180.
    pub const STANDARD: Self = Self {
        quote: Some(b'"'),
        escape: None,
    };

    /// What the options `quote` and `escape` say, if either is set.
    pub fn chosen(options: &Ingest) -> Result<Option<Self>> {
        if options.quote.is_none() && options.escape.is_none() {
            return Ok(None);
        }

        let mut style = Self::STANDARD;
        if let Some(text) = &options.quote {
            style.quote = chosen_character(options, text).at("quote")?;
        }
        if let Some(text) = &options.escape {
            let escape = chosen_character(options, text).at("escape")?;
            // A quote that escapes itself is a doubled one.
            style.escape = escape.filter(|_| escape != style.quote);
        }
        Ok(Some(style))
    }
}

impl Dialect {
    /// Whether the splitter can take the text as it is.
    pub fn is_standard(self) -> bool {
        self.delimiter != Delimiter::Whitespace && self.quoting == QuoteStyle::STANDARD
    }
}

impl Delimiter {
    /// What the option `delimiter` names.
    pub fn chosen(options: &Ingest) -> Result<Option<Self>> {
        let Some(text) = &options.delimiter else {
            return Ok(None);
        };
        Ok(Some(match text.as_bytes() {
            b"tab" | b"\\t" => Self::Byte(b'\t'),
            b"space" => Self::Byte(b' '),
            b"whitespace" => Self::Whitespace,
            &[byte] if can_delimit(byte) => Self::Byte(byte),
            _ => {
                let message = format!("`{}` cannot be a delimiter", text.escape_debug());
                let hint = "give one ASCII character other than a quote or a line break, \
                            `tab` or `whitespace`";
                return Err(Error::new(message).hint(hint).at("delimiter"));
            }
        }))
    }

    /// What parts the fields once the text is in the standard dialect.
    pub fn byte(self) -> u8 {
        match self {
            Self::Byte(byte) => byte,
            Self::Whitespace => b'\t',
        }
    }
}

pub fn can_delimit(byte: u8) -> bool {
    !matches!(byte, b'"' | b'\r' | b'\n')
}

fn chosen_character(options: &Ingest, text: &str) -> Result<Option<u8>> {
    let hint = "give one ASCII punctuation mark other than the delimiter, or `none`";
    match text.as_bytes() {
        b"none" | b"" => Ok(None),
        _ if options.delimiter.as_deref() == Some(text) => {
            Err(Error::new(format!("`{text}` is the delimiter")).hint(hint))
        }
        &[byte] if byte.is_ascii_punctuation() => Ok(Some(byte)),
        _ => {
            let message = format!("`{}` is not one punctuation mark", text.escape_debug());
            Err(Error::new(message).hint(hint))
        }
    }
}
