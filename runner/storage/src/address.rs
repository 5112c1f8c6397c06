//! Addresses in object storage.

use std::fmt;

use object_store::path::Path;
use taxiway_sdk::{Error, Result};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    S3,
    Google,
    Azure { account: Option<String> },
}

impl Service {
    fn named(scheme: &str, host: Option<&str>) -> Result<Self> {
        match scheme.to_lowercase().as_str() {
            "s3" | "s3a" => Ok(Self::S3),
            "gs" => Ok(Self::Google),
            "az" | "azure" | "abfs" | "abfss" | "wasb" | "wasbs" => {
                let account = host.and_then(|host| host.split('.').next());
                Ok(Self::Azure {
                    account: account.map(str::to_owned),
                })
            }
            _ => Err(
                Error::new(format!("taxiway cannot reach `{scheme}://` addresses"))
                    .hint("download the file, or use https://, s3://, gs:// or az://"),
            ),
        }
    }
}

/// An object, or the prefix of several, in a bucket.
#[derive(Clone, Debug)]
pub struct Address {
    pub(crate) service: Service,
    pub(crate) bucket: String,
    /// Exactly as written, since a key may have a slash anywhere.
    pub(crate) key: String,
    /// The scheme and the bucket as the user wrote them.
    root: String,
}

impl Address {
    /// Reads `scheme://rest`.
    pub(crate) fn parse(scheme: &str, rest: &str) -> Result<Self> {
        let (authority, key) = rest.split_once('/').unwrap_or((rest, ""));
        // Hadoop writes an Azure address as `container@account.blob.core.windows.net`.
        let (bucket, host) = match authority.split_once('@') {
            Some((bucket, host)) => (bucket, Some(host)),
            None => (authority, None),
        };
        let service = Service::named(scheme, host)?;
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.:$".contains(c);
        if bucket.is_empty() || !bucket.chars().all(is_plain) {
            let hint = format!("write {scheme}://bucket/path, with no wildcard in the bucket");
            return Err(Error::new(format!("{scheme}://{rest} names no bucket")).hint(hint));
        }
        Ok(Self {
            service,
            bucket: bucket.to_owned(),
            key: key.to_owned(),
            root: format!("{scheme}://{authority}"),
        })
    }

    pub(crate) fn with_key(&self, key: &str) -> Self {
        Self {
            key: key.to_owned(),
            ..self.clone()
        }
    }

    /// The address without slashes at either end of its key.
    pub(crate) fn trimmed(&self) -> Self {
        self.with_key(self.key.trim_matches('/'))
    }

    /// What the keys in this folder start with.
    pub(crate) fn prefix(&self) -> String {
        match self.key.is_empty() {
            true => String::new(),
            false => format!("{}/", self.key),
        }
    }

    pub(crate) fn join(&self, name: &str) -> Self {
        self.with_key(&format!("{}{name}", self.prefix()))
    }

    /// The key as object_store takes it. Only such a key can be written.
    pub(crate) fn path(&self) -> Result<Path> {
        match Path::parse(&self.key) {
            Ok(path) if path.as_ref() == self.key => Ok(path),
            _ => Err(Error::new(format!("cannot write to {self}"))
                .hint("choose a path without `//`, `.`, `..` or control characters")),
        }
    }
}

impl PartialEq for Address {
    fn eq(&self, other: &Self) -> bool {
        (&self.service, &self.bucket, &self.key) == (&other.service, &other.bucket, &other.key)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.root, self.key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hadoop_addresses_name_the_same_blob() {
        let parse = |text: &str| {
            let (scheme, rest) = text.split_once("://").unwrap();
            Address::parse(scheme, rest).unwrap()
        };
        let wasbs = parse("wasbs://data@acct.blob.core.windows.net/a/b.csv");
        assert_eq!(
            wasbs.service,
            Service::Azure {
                account: Some("acct".into())
            }
        );
        assert_eq!(
            (wasbs.bucket.as_str(), wasbs.key.as_str()),
            ("data", "a/b.csv")
        );
        assert_eq!(
            wasbs,
            parse("abfss://data@acct.dfs.core.windows.net/a/b.csv")
        );
        assert_eq!(parse("gs://bucket/x/").service, Service::Google);
    }
}
