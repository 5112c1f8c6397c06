//! Where a path in the pipeline file leads.

use std::env;
use std::path::{Path, PathBuf};

use reqwest::Url;
use taxiway_sdk::{Error, Result};

use crate::address::Address;
use crate::secrets::holds_secret;

/// A file or a folder, which need not exist.
#[derive(Clone, Debug, PartialEq)]
pub enum Location {
    Local(PathBuf),
    Remote(Address),
    /// One file, which can only be read.
    Web(Url),
}

impl Location {
    /// A relative path starts at `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        if text.is_empty() {
            return Err(Error::new("the path is empty").hint("name a file or a folder"));
        }
        if let Some((scheme, rest)) = text.split_once("://")
            && is_remote_scheme(scheme)
        {
            return Self::parse_address(text, scheme, rest);
        }
        if let Some(below_home) = text.strip_prefix("~/")
            && let Some(home) = env::home_dir()
        {
            return Ok(Self::Local(home.join(below_home)));
        }
        let path = text.strip_prefix("file://").unwrap_or(text);
        Ok(Self::Local(folder.join(path)))
    }

    fn parse_address(text: &str, scheme: &str, rest: &str) -> Result<Self> {
        let is_web = ["http", "https"].contains(&scheme.to_lowercase().as_str());
        if holds_secret(text) {
            let hint = match is_web {
                true => {
                    "it would be stored with the results; download the file, or use its \
                         s3://, gs:// or az:// address with credentials in the environment"
                }
                false => "give credentials in environment variables, so that they are not stored",
            };
            return Err(Error::new("the address holds a credential").hint(hint));
        }
        if !is_web {
            return Ok(Self::Remote(Address::parse(scheme, rest)?));
        }
        let mut url = Url::parse(text).map_err(|error| {
            Error::new(format!("{text} is not a web address: {error}"))
                .hint("write https://HOST/PATH")
        })?;
        url.set_fragment(None);
        Ok(Self::Web(url))
    }

    /// Fails if nothing can be published here, whatever the permissions.
    pub fn check_writable(&self) -> Result<()> {
        match self {
            Self::Local(_) => Ok(()),
            Self::Remote(address) => address.trimmed().path().map(drop),
            Self::Web(url) => Err(read_only(url)),
        }
    }

    /// The start of a glob, which is empty where the first step has a wildcard.
    pub(crate) fn parse_root(root: &str, folder: &Path) -> Result<Self> {
        Self::parse(if root.is_empty() { "." } else { root }, folder)
    }
}

pub fn read_only(url: &Url) -> Error {
    Error::new(format!(
        "cannot write to {url}: a web address can only be read"
    ))
    .hint("write to a path on disk, or to an s3://, gs:// or az:// address")
}

/// One letter is a drive on Windows.
fn is_remote_scheme(scheme: &str) -> bool {
    scheme != "file" && scheme.len() > 1 && scheme.chars().all(|c| c.is_ascii_alphanumeric())
}
