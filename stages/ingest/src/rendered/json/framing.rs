//! Telling JSON from delimited text, and how it sets its records apart.

use super::scan::ValueScan;
use crate::options::Ingest;
use crate::source::files::JSON_EXTENSIONS;
use crate::source::lines::first_line_length;
use crate::source::origin::Origin;
use crate::source::stream::{BUFFER_BYTES, ByteStream, peek};

/// Enough to see how a text begins.
const START_BYTES: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub enum Framing {
    /// One on each line.
    Lines,
    /// One after another, whatever the lines.
    Sequence,
    /// As the items of an array.
    Array,
}

impl Framing {
    /// `None` if the text below `skip_lines` is not JSON.
    pub fn detect(options: &Ingest, origin: &Origin, input: &mut ByteStream) -> Option<Self> {
        // A header may begin with a bracket too. Where the content leaves a doubt, the name and
        // the options decide.
        let is_called_json = JSON_EXTENSIONS
            .iter()
            .any(|name| origin.has_extension(name));
        if !is_called_json && (options.delimiter.is_some() || options.header.is_some()) {
            return None;
        }
        let skipped_lines = options.skip_lines.unwrap_or(0);
        if skipped_lines == 0 && !matches!(peek(input, START_BYTES).trim_ascii(), [b'{' | b'[', ..])
        {
            return None;
        }

        let start = peek(input, BUFFER_BYTES);
        let mut text = &start[..];
        for _ in 0..skipped_lines {
            text = &text[first_line_length(text)?..];
        }
        let text = text.trim_ascii_start();
        let (&first, rest) = text.split_first()?;
        match (first, rest.trim_ascii()) {
            (b'{', [b'"' | b'}', ..]) => Some(Self::of_objects(text)),
            (b'{', _) if is_called_json => Some(Self::of_objects(text)),
            (b'[', [b'{', ..] | [b'[', b'"' | b'0'..=b'9', ..] | b"]") => Some(Self::Array),
            (b'[', _) if is_called_json => Some(Self::Array),
            _ => None,
        }
    }

    /// Lines let a broken record spoil only itself, so they are chosen wherever they may fit.
    fn of_objects(text: &[u8]) -> Self {
        let line_length = first_line_length(text).unwrap_or(text.len());
        let (line, later) = text.split_at(line_length);
        let is_one_on_each_line = match ValueScan::default().find_end(line) {
            Some(end) => line[end..].trim_ascii().is_empty(),
            None => matches!(later.first(), None | Some(b'{')),
        };
        if is_one_on_each_line {
            Self::Lines
        } else {
            Self::Sequence
        }
    }
}
