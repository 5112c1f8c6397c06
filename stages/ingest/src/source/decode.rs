//! Text encodings.
//!
//! UTF-8 and single-byte encodings are split as they are, and only the wanted cells are decoded.
//! In the others a delimiter's byte can be part of a character, so they become UTF-8 first.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use taxiway_sdk::prelude::*;

use super::Input;
use crate::Ingest;

/// How the bytes of a cell become text.
#[derive(Clone, Copy, PartialEq)]
pub enum Charset {
    Utf8,
    /// UTF-8, or Windows-1252 where the bytes are not UTF-8 and look like Western text.
    Detect,
    SingleByte(&'static Encoding),
}

impl Charset {
    pub fn decode(self, bytes: &[u8]) -> Option<Cow<'_, str>> {
        match (self, str::from_utf8(bytes)) {
            (Self::SingleByte(encoding), _) => {
                encoding.decode_without_bom_handling_and_without_replacement(bytes)
            }
            (_, Ok(text)) => Some(text.into()),
            (Self::Detect, Err(_)) if looks_western(bytes) => {
                let mut text = String::new();
                for chunk in bytes.utf8_chunks() {
                    text += chunk.valid();
                    text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
                }
                Some(text.into())
            }
            (_, Err(_)) => None,
        }
    }

    /// For messages: the text of the bytes, as far as they have one.
    pub fn display(self, bytes: &[u8]) -> Cow<'_, str> {
        self.decode(bytes)
            .unwrap_or_else(|| String::from_utf8_lossy(bytes))
    }

    /// For messages: the text of a cell, without its quotes and padding.
    pub fn lossy(self, cell: &[u8]) -> Cow<'static, str> {
        self.display(&crate::text::unquote(cell, true))
            .into_owned()
            .into()
    }
}

/// Western text has accents here and there among ASCII letters. Other scripts come in runs of high
/// bytes, or use bytes that Windows-1252 leaves undefined or spends on rare signs.
fn looks_western(bytes: &[u8]) -> bool {
    let has_letters = bytes.iter().any(u8::is_ascii_alphabetic);
    let longest_run = bytes
        .split(u8::is_ascii)
        .map(<[u8]>::len)
        .max()
        .unwrap_or(0);
    let is_rare = |byte: &u8| matches!(byte, 0x81 | 0x83 | 0x88 | 0x8D | 0x8F | 0x90 | 0x98 | 0x9D);
    longest_run <= if has_letters { 3 } else { 1 } && !bytes.iter().any(is_rare)
}

pub fn chosen_encoding(options: &Ingest) -> Result<Option<&'static Encoding>> {
    let Some(name) = &options.encoding else {
        return Ok(None);
    };
    let lower = name.to_lowercase();
    let label = match lower.as_str() {
        "cp932" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "utf-8-sig" => "utf-8",
        "utf16" => "utf-16",
        "mac_roman" | "macroman" => "macintosh",
        other => other,
    };
    let spellings = [
        label.to_owned(),
        label.replace('_', "-"),
        label.replace(['-', '_'], ""),
    ];
    let found = spellings
        .iter()
        .find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
    found.map(Some).ok_or_else(|| {
        Error::new(format!("there is no encoding `{name}`"))
            .hint("common ones are utf-8, utf-16le, windows-1252, windows-1251, shift_jis, gbk and euc-kr")
            .at("encoding")
    })
}

/// A stream that can be split at ASCII bytes.
pub struct Decoded<'a> {
    pub input: Input<'a>,
    pub charset: Charset,
    pub is_transcoded: bool,
    /// The length of the byte-order mark that was taken off.
    pub mark_bytes: u64,
}

/// Prepares `input`, which begins with `start`. A byte-order mark overrules the option.
pub fn decoded<'a>(options: &Ingest, start: &[u8], mut input: Input<'a>) -> Result<Decoded<'a>> {
    let (encoding, mark) = match Encoding::for_bom(start) {
        Some((encoding, length)) => (Some(encoding), length),
        None => (
            chosen_encoding(options)?.or_else(|| unmarked_utf16(start)),
            0,
        ),
    };
    input.read_exact(&mut [0; 3][..mark])?;
    let (charset, is_transcoded) = match encoding {
        None => (Charset::Detect, false),
        Some(encoding) if encoding == UTF_8 => (Charset::Utf8, false),
        Some(encoding) if encoding.is_single_byte() => (Charset::SingleByte(encoding), false),
        Some(encoding) => {
            let decoder = encoding.new_decoder_without_bom_handling();
            let source = BufReader::with_capacity(64 << 10, input);
            input = Box::new(Transcoder {
                source,
                decoder,
                ready: io::Cursor::default(),
                state: State::Reading,
            });
            (Charset::Utf8, true)
        }
    };
    Ok(Decoded {
        input,
        charset,
        is_transcoded,
        mark_bytes: mark as u64,
    })
}

/// In UTF-16 every other byte of ASCII text is zero.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |first: usize| {
        start
            .iter()
            .skip(first)
            .step_by(2)
            .filter(|byte| **byte == 0)
            .count()
    };
    let (even, odd, many) = (zeros(0), zeros(1), start.len() / 4);
    match () {
        () if odd > many && even <= odd / 8 => Some(UTF_16LE),
        () if even > many && odd <= even / 8 => Some(UTF_16BE),
        () => None,
    }
}

enum State {
    Reading,
    Ended,
    Malformed,
}

struct Transcoder<'a> {
    source: BufReader<Input<'a>>,
    decoder: Decoder,
    ready: io::Cursor<Vec<u8>>,
    state: State,
}

impl Read for Transcoder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready.fill_buf()?.is_empty() {
            match self.state {
                State::Reading => self.refill()?,
                State::Ended => break,
                State::Malformed => {
                    let name = self.decoder.encoding().name();
                    return Err(io::Error::other(format!(
                        "the text is not valid {name}, so check `encoding`"
                    )));
                }
            }
        }
        self.ready.read(buffer)
    }
}

impl Transcoder<'_> {
    fn refill(&mut self) -> io::Result<()> {
        let bytes = self.source.fill_buf()?;
        let is_last = bytes.is_empty();
        self.ready.set_position(0);
        let text = self.ready.get_mut();
        text.resize(3 * bytes.len() + 16, 0);
        let (result, read, written) = self
            .decoder
            .decode_to_utf8_without_replacement(bytes, text, is_last);
        text.truncate(written);
        self.source.consume(read);
        self.state = match result {
            DecoderResult::Malformed(..) => State::Malformed,
            _ if is_last => State::Ended,
            _ => State::Reading,
        };
        Ok(())
    }
}
