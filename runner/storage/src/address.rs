//! Addresses in object storage.

use std::fmt;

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
                    .hint("download the file, or use s3://, gs://, az://, abfss:// or wasbs://"),
            ),
        }
    }
}

/// An object, or the prefix of several, in a bucket.
#[derive(Clone, Debug)]
pub struct Address {
    pub(crate) service: Service,
    pub(crate) bucket: String,
    /// With no slash at either end.
    pub(crate) key: String,
    /// The scheme and the bucket as the user wrote them.
    root: String,
}

impl Address {
    /// `None` for a path on disk.
    pub(crate) fn parse(text: &str) -> Result<Option<Self>> {
        let Some((scheme, rest)) = text.split_once("://") else {
            return Ok(None);
        };
        if !is_remote_scheme(scheme) {
            return Ok(None);
        }
        if holds_secret(text) {
            return Err(Error::new("the address holds a credential")
                .hint("give credentials in environment variables, so that they are not stored"));
        }

        let (authority, key) = rest.split_once('/').unwrap_or((rest, ""));
        // Hadoop writes an Azure address as `container@account.blob.core.windows.net`.
        let (bucket, host) = match authority.split_once('@') {
            Some((bucket, host)) => (bucket, Some(host)),
            None => (authority, None),
        };
        let service = Service::named(scheme, host)?;
        if bucket.is_empty() {
            return Err(Error::new(format!("{text} names no bucket"))
                .hint(format!("write {scheme}://bucket/path")));
        }
        Ok(Some(Self {
            service,
            bucket: bucket.to_owned(),
            key: key.trim_matches('/').to_owned(),
            root: format!("{scheme}://{authority}"),
        }))
    }

    pub(crate) fn with_key(&self, key: &str) -> Self {
        Self {
            key: key.to_owned(),
            ..self.clone()
        }
    }

    pub(crate) fn join(&self, name: &str) -> Self {
        self.with_key(format!("{}/{name}", self.key).trim_start_matches('/'))
    }

    pub(crate) fn path(&self) -> Result<object_store::path::Path> {
        object_store::path::Path::parse(&self.key).map_err(|error| Error::from(error).context(self))
    }
}

/// One letter is a drive on Windows.
fn is_remote_scheme(scheme: &str) -> bool {
    scheme != "file" && scheme.len() > 1 && scheme.chars().all(|c| c.is_ascii_alphanumeric())
}

/// Whether a text is an address with a password or a signature in it.
pub fn holds_secret(text: &str) -> bool {
    let Some((_, rest)) = text.split_once("://") else {
        return false;
    };
    let has_password = rest.split_once('@').is_some_and(|(before, _)| {
        let user = before.split('/').next().unwrap_or_default();
        user.contains(':')
    });
    // A `?` alone may be a wildcard.
    let query = rest.split_once('?').map_or("", |(_, query)| query);
    has_password || query.contains('=')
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
        let parse = |text| Address::parse(text).unwrap().unwrap();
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

    #[test]
    fn credentials_in_an_address_are_refused() {
        assert!(Address::parse("s3://key:secret@bucket/a").is_err());
        assert!(Address::parse("az://data/a.csv?sv=1&sig=abc").is_err());
        assert!(Address::parse("s3://bucket/part-?.csv").is_ok());
    }
}
