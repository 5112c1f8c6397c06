//! The user's files, on disk, in object storage or on the web: finding, reading and publishing them.
//!
//! | Step | Start at |
//! |---|---|
//! | From the text of a path to where it leads | [`Location`] |
//! | From a path, a folder or a glob to files | [`find`] |
//! | Hashing a file, once | [`Stamps`] |
//! | Reading it | [`Reader`] |
//! | Copying a result out of the cache | [`publish`], [`is_published`] |
//!
//! `store` talks to object storage and `web` to web servers, both through `transport`.

mod address;
mod conflicts;
mod excerpts;
mod find;
mod ledger;
mod location;
mod publish;
mod reader;
mod secrets;
mod selector;
mod stamps;
mod store;
mod transport;
mod web;

pub use crate::address::Address;
pub use crate::conflicts::{conflict, overlap};
pub use crate::excerpts::Excerpts;
pub use crate::find::find;
pub use crate::ledger::is_plain_name;
pub use crate::location::Location;
pub use crate::publish::{BlobSource, is_published, publish};
pub use crate::reader::Reader;
pub use crate::secrets::{holds_secret, mask_secrets};
pub use crate::stamps::{Durability, Stamps, revision};
