//! Past one machine: object storage, the web and the cluster, against servers on loopback.

#[cfg(feature = "cluster")]
mod cluster;
#[cfg(feature = "cluster")]
mod nodes;
mod relay;
mod server;
mod services;
mod storage;
mod stores;
mod web;
