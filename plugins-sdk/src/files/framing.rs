//! What the IPC file format puts around the data.
//!
//! A file is the magic, a message with the schema, a message for each batch, an end marker, a
//! footer that says where the batches are, and a trailer. A message is a prefix, metadata that says
//! where its buffers are, and a body of buffers. In a compressed body, each buffer that is not
//! empty starts with its plain length.

pub(super) const MAGIC: &[u8] = b"ARROW1";
/// The magic, the metadata and each buffer are padded to a multiple of this.
pub(super) const ALIGNMENT: usize = 8;
/// Starts every message, and the end marker.
pub(super) const CONTINUATION: [u8; 4] = [0xFF; 4];
/// [`CONTINUATION`], and the length of the metadata in four bytes.
pub(super) const MESSAGE_PREFIX_BYTES: usize = 8;
/// The length of the footer in four bytes, and [`MAGIC`].
pub(super) const TRAILER_BYTES: usize = 10;
/// In place of a buffer's plain length, this says that it is not compressed.
pub(super) const NOT_COMPRESSED: i64 = -1;
