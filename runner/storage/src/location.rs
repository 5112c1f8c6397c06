//! Where a path in the pipeline file leads.

use std::env;
use std::path::{Path, PathBuf};

use taxiway_sdk::{Error, Result};

use crate::address::Address;

/// A file or a folder, which need not exist.
#[derive(Clone, Debug, PartialEq)]
pub enum Location {
    Local(PathBuf),
    Remote(Address),
}

impl Location {
    /// A relative path starts at `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        if text.is_empty() {
            return Err(Error::new("the path is empty").hint("name a file or a folder"));
        }
        if let Some(address) = Address::parse(text)? {
            return Ok(Self::Remote(address));
        }
        if let Some(below_home) = text.strip_prefix("~/")
            && let Some(home) = env::home_dir()
        {
            return Ok(Self::Local(home.join(below_home)));
        }
        let path = text.strip_prefix("file://").unwrap_or(text);
        Ok(Self::Local(folder.join(path)))
    }

    /// The start of a glob, which is empty where the first step has a wildcard.
    pub(crate) fn parse_root(root: &str, folder: &Path) -> Result<Self> {
        Self::parse(if root.is_empty() { "." } else { root }, folder)
    }
}
