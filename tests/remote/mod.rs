//! Past one machine: object storage and the cluster, against real servers on loopback.

#[cfg(feature = "cluster")]
mod cluster;
#[cfg(feature = "cluster")]
mod nodes;
mod server;
mod storage;
mod stores;
