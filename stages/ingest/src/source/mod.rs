//! From a file to the bytes of the tables in it. Formats are told by content, and by name
//! only where that leaves a doubt.
//!
//! A text is unwrapped from the outside in: [`archive`], then [`compression`], then [`encoding`],
//! and last its [`footer`]. [`ahead`] hides the wait for a store's many objects.

pub mod ahead;
pub mod archive;
pub mod compression;
pub mod encoding;
pub mod files;
pub mod folders;
pub mod footer;
mod gzip;
pub mod lines;
pub mod origin;
pub mod signature;
pub mod stream;
