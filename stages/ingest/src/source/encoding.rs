//! Text encodings.
//!
//! UTF-8 and single-byte encodings are split as they are, and only the wanted cells are decoded.
//! In the others a delimiter's byte can be part of a character, so they become UTF-8 first.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use taxiway_sdk::prelude::*;

use super::stream::{ByteStream, Generator, buffered, generated};
use crate::options::Ingest;
use crate::values::charset::Charset;

/// The encoding that the option `encoding` names.
pub fn chosen_encoding(options: &Ingest) -> Result<Option<&'static Encoding>> {
    let Some(name) = &options.encoding else {
        return Ok(None);
    };

    // encoding_rs knows the web's labels. These are Python's and Windows's for the same.
    let lowercase = name.to_lowercase();
    let label = match lowercase.as_str() {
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
    for spelling in spellings {
        if let Some(encoding) = Encoding::for_label_no_replacement(spelling.as_bytes()) {
            return Ok(Some(encoding));
        }
    }

    let message = format!("there is no encoding `{name}`");
    let hint = "common ones are utf-8, utf-16le, windows-1252, windows-1251, shift_jis, gbk \
                and euc-kr";
    Err(Error::new(message).hint(hint).at("encoding"))
}

/// A stream that can be split at ASCII bytes.
pub struct Decoded<'a> {
    pub input: ByteStream<'a>,
    pub charset: Charset,
    pub is_transcoded: bool,
    /// The length of the byte-order mark that was taken off.
    pub bom_bytes: u64,
}

/// Prepares `input`, which begins with `start`. A byte-order mark overrules the option.
pub fn decode<'a>(
    options: &Ingest,
    start: &[u8],
    mut input: ByteStream<'a>,
) -> Result<Decoded<'a>> {
    let (encoding, bom_bytes) = match Encoding::for_bom(start) {
        Some((encoding, length)) => (Some(encoding), length),
        None => (chosen_encoding(options)?.or_else(|| detect_utf16(start)), 0),
    };
    let mut bom = [0; 3];
    input.read_exact(&mut bom[..bom_bytes])?;

    let mut is_transcoded = false;
    let charset = match encoding {
        None => Charset::Detect,
        Some(encoding) if encoding == UTF_8 => Charset::Utf8,
        Some(encoding) if encoding.is_single_byte() => Charset::SingleByte(encoding),
        Some(encoding) => {
            input = generated(Transcoder {
                input: buffered(input),
                decoder: encoding.new_decoder_without_bom_handling(),
            });
            is_transcoded = true;
            Charset::Utf8
        }
    };
    Ok(Decoded {
        input,
        charset,
        is_transcoded,
        bom_bytes: bom_bytes as u64,
    })
}

/// In UTF-16 every other byte of ASCII text is zero.
fn detect_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let count_zeros = |first: usize| {
        let every_other = start.iter().skip(first).step_by(2);
        every_other.filter(|&&byte| byte == 0).count()
    };
    let even_zeros = count_zeros(0);
    let odd_zeros = count_zeros(1);
    let half_the_characters = start.len() / 4;

    if odd_zeros > half_the_characters && even_zeros <= odd_zeros / 8 {
        Some(UTF_16LE)
    } else if even_zeros > half_the_characters && odd_zeros <= even_zeros / 8 {
        Some(UTF_16BE)
    } else {
        None
    }
}

/// Reads a stream in another encoding as UTF-8.
struct Transcoder<'a> {
    input: BufReader<ByteStream<'a>>,
    decoder: Decoder,
}

impl Generator for Transcoder<'_> {
    fn generate(&mut self, text: &mut Vec<u8>) -> io::Result<bool> {
        let bytes = self.input.fill_buf()?;
        let is_last = bytes.is_empty();

        // A byte becomes at most three, and the decoder may hold the start of one more character.
        text.resize(3 * bytes.len() + 16, 0);
        let (result, read, written) = self
            .decoder
            .decode_to_utf8_without_replacement(bytes, text, is_last);
        text.truncate(written);
        self.input.consume(read);

        if let DecoderResult::Malformed(..) = result {
            let name = self.decoder.encoding().name();
            let message = format!("the text is not valid {name}, so check `encoding`");
            return Err(io::Error::other(message));
        }
        Ok(!is_last)
    }
}
