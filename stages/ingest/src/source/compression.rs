//! Streams that are compressed with gzip, zstd or bzip2.

use std::io::{self, Cursor, Read};

use bzip2::bufread::MultiBzDecoder;
use taxiway_sdk::prelude::*;

use super::gzip::Gzip;
use super::lines::count_lines;
use super::origin::Origin;
use super::signature::{SIGNATURE_BYTES, refuse_other_formats};
use super::stream::{ByteStream, buffered};

/// How many times a file may be compressed over again.
const MAX_LAYERS: usize = 3;

/// A stream of text, with no compression left on it.
pub struct Decompressed<'a> {
    pub input: ByteStream<'a>,
    /// A copy of the first bytes that `input` will give.
    pub start: Vec<u8>,
    pub was_compressed: bool,
}

/// Takes off each layer of compression, and checks that what is within may be text.
pub fn decompress<'a>(origin: &Origin, mut input: ByteStream<'a>) -> Result<Decompressed<'a>> {
    for layer in 0..=MAX_LAYERS {
        let start = read_start(origin, &mut input)?;
        refuse_other_formats(origin, &start)?;

        // A stream cannot seek, so what was read is put back in front of it.
        input = Box::new(Cursor::new(start.clone()).chain(input));
        let Some(codec) = Codec::detect(&start) else {
            return Ok(Decompressed {
                input,
                start,
                was_compressed: layer > 0,
            });
        };
        input = codec.decoder(input)?;
    }
    Err(origin.error("is compressed many times over", "unpack it first"))
}

fn read_start(origin: &Origin, input: &mut ByteStream) -> Result<Vec<u8>> {
    let mut start = Vec::with_capacity(SIGNATURE_BYTES);
    if let Err(error) = input.take(SIGNATURE_BYTES as u64).read_to_end(&mut start) {
        let line = count_lines(&start) + 1;
        return Err(origin.damaged(format!("near line {line}: {error}")));
    }
    Ok(start)
}

enum Codec {
    Gzip,
    Zstd,
    Bzip2,
}

impl Codec {
    fn detect(start: &[u8]) -> Option<Self> {
        match start {
            [0x1F, 0x8B, ..] => Some(Self::Gzip),
            // A frame of data, or a skippable one.
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            // `BZh9` could begin a header, so this also asks for the mark of a block or of the end.
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, 0x41 | 0x72, ..] => Some(Self::Bzip2),
            _ => None,
        }
    }

    fn decoder(self, input: ByteStream<'_>) -> io::Result<ByteStream<'_>> {
        let input = buffered(input);
        Ok(match self {
            Self::Gzip => Box::new(Gzip::new(input)),
            Self::Bzip2 => Box::new(MultiBzDecoder::new(input)),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?;
                // Files packed with `--long` need more than the default window. This is the longest.
                decoder.window_log_max(31)?;
                Box::new(decoder)
            }
        })
    }
}
