//! From a file to the bytes of the tables in it. Formats are told by content, not by name.
//!
//! A text is unwrapped from the outside in: [`archive`], then [`compression`], then [`encoding`].

pub mod archive;
pub mod compression;
pub mod encoding;
pub mod files;
pub mod lines;
pub mod origin;
pub mod signature;
pub mod stream;
