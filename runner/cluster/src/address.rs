//! The addresses that users give.

use std::net::{SocketAddr, ToSocketAddrs};

use taxiway_sdk::{Error, Result};
use taxiway_system::platform;

/// Where a scheduler listens.
pub struct SchedulerAddress {
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl SchedulerAddress {
    /// Reads `df://HOST:PORT`.
    pub fn parse(url: &str) -> Result<Self> {
        if let Some(authority) = url.strip_prefix("df://")
            && let Some((host, port)) = authority.trim_end_matches('/').rsplit_once(':')
            && let Ok(port) = port.parse()
            && !host.is_empty()
        {
            let host = host.to_owned();
            return Ok(Self { host, port });
        }
        Err(Error::new(format!("`{url}` is not a scheduler's address"))
            .hint("write it as df://HOST:PORT"))
    }

    /// `HOST:PORT`, which is what [`Cluster`](crate::Cluster) takes as an address.
    pub fn authority(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }
}

/// Resolves `HOST:PORT`. Where a name has both sorts of address, IPv4 is taken.
pub fn listening_address(listen: &str) -> Result<SocketAddr> {
    let found = listen.to_socket_addrs().into_iter().flatten();
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| {
        Error::new(format!("cannot listen on `{listen}`")).hint("write it as HOST:PORT")
    })
}

/// The name at which other nodes reach a listener. A wildcard names no machine.
pub(crate) fn announced_host(address: SocketAddr) -> String {
    if address.ip().is_unspecified() {
        return platform::host_name();
    }
    address.ip().to_string()
}

pub(crate) fn cannot_listen(address: SocketAddr, cause: std::io::Error) -> Error {
    Error::from(cause).context(format!("cannot listen on {address}"))
}
