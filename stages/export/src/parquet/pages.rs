//! Compressing a page and putting its header before it.

use bytes::Bytes;
use parquet::basic::Compression as Codec;
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use taxiway_sdk::prelude::*;

/// The `parquet` crate's default, and so the level of the columns that it encodes.
const ZSTD_LEVEL: i32 = 1;

/// Builds one page at a time. All columns of a file share one, and with it zstd's tables.
pub struct PageBuilder {
    codec: Codec,
    zstd: zstd::bulk::Compressor<'static>,
    /// The page being put together, not yet compressed.
    pub content: Vec<u8>,
}

impl PageBuilder {
    pub fn supports(codec: Codec) -> bool {
        matches!(codec, Codec::ZSTD(_) | Codec::UNCOMPRESSED)
    }

    pub fn new(codec: Codec) -> Result<Self> {
        Ok(Self {
            codec,
            zstd: zstd::bulk::Compressor::new(ZSTD_LEVEL)?,
            content: Vec::new(),
        })
    }

    pub fn codec(&self) -> Codec {
        self.codec
    }

    /// Moves the content to `out`, as the page that `describe` makes of its compressed bytes.
    /// Returns the page's size before compression, header included.
    pub fn finish_page(
        &mut self,
        out: &mut Vec<u8>,
        describe: impl FnOnce(Bytes) -> Page,
    ) -> Result<usize> {
        let stored = match self.codec {
            Codec::UNCOMPRESSED => self.content.clone(),
            _ => self.zstd.compress(&self.content)?,
        };
        let page = CompressedPage::new(describe(stored.into()), self.content.len());
        self.content.clear();

        let mut sink = TrackedWrite::new(out);
        let written = SerializedPageWriter::new(&mut sink).write_page(page)?;
        // This flushes the sink's buffer.
        sink.into_inner()?;
        Ok(written.uncompressed_size)
    }
}
