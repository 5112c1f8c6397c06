//! Running tasks on an Apache DataFusion Ballista cluster.
//!
//! Tasks travel beneath a custom plan node (`node`). An executor hands each to a worker, which
//! writes the parts to the shared cache, and only the task's record comes back (`client`).

mod client;
mod executor;
mod node;

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;

use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use taxiway_sdk::{Error, Result};
use tokio::runtime::{Builder, Runtime};

pub use self::client::{compute, reach};
pub use self::executor::executor;
use crate::failure::{Failure, Outcome};
use crate::output::terminal;

/// An executor says this often that it is alive.
const HEARTBEAT_SECONDS: u64 = 2;
/// After this long a silence, its tasks go to the others.
const SILENCE_SECONDS: u64 = 12;
/// A task's description lists its parts, and a table may have very many.
const LARGEST_MESSAGE: u32 = 256 << 20;
/// Each job that waits for the scheduler's table of jobs blocks a thread, and whoever holds the table needs one too.
const SCHEDULER_THREADS: usize = 128;

fn runtime(threads: usize) -> Result<Runtime> {
    Ok(Builder::new_multi_thread()
        .worker_threads(threads)
        .enable_all()
        .build()?)
}

/// The `HOST:PORT` of `df://HOST:PORT`.
fn authority(url: &str) -> Outcome<&str> {
    let has_port = |rest: &&str| {
        rest.rsplit_once(':')
            .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok())
    };
    let authority = url
        .strip_prefix("df://")
        .map(|rest| rest.trim_end_matches('/'))
        .filter(has_port);
    authority.ok_or_else(|| {
        Failure::usage(
            Error::new(format!("`{url}` is not a scheduler's address"))
                .hint("write it as df://HOST:PORT"),
        )
    })
}

fn listening_address(listen: &str) -> Outcome<SocketAddr> {
    let address = listen
        .to_socket_addrs()
        .ok()
        .and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
    let address = address.ok_or_else(|| {
        Failure::usage(
            Error::new(format!("cannot listen on `{listen}`")).hint("write it as HOST:PORT"),
        )
    })?;
    if !address.ip().is_loopback() {
        terminal::warn(
            "this port has no authentication: whoever reaches it can read and write files as this user",
        );
    }
    Ok(address)
}

pub fn scheduler(listen: &str) -> Outcome {
    let wanted = listening_address(listen)?;
    let serve = async {
        let listener = tokio::net::TcpListener::bind(wanted)
            .await
            .map_err(|error| Error::from(error).context(format!("cannot listen on {wanted}")))?;
        let address = listener.local_addr()?;
        // Executors report to this name, and a wildcard names no machine.
        let host = if address.ip().is_unspecified() {
            crate::platform::host_name()
        } else {
            address.ip().to_string()
        };
        let config = SchedulerConfig {
            bind_host: address.ip().to_string(),
            bind_port: address.port(),
            external_host: host,
            task_distribution: TaskDistributionPolicy::RoundRobin,
            executor_timeout_seconds: SILENCE_SECONDS,
            expire_dead_executor_interval_seconds: HEARTBEAT_SECONDS,
            no_executors_grace_period_seconds: SILENCE_SECONDS,
            finished_job_state_clean_up_interval_seconds: 300,
            grpc_server_max_decoding_message_size: LARGEST_MESSAGE,
            grpc_server_max_encoding_message_size: LARGEST_MESSAGE,
            grpc_client_max_message_size: LARGEST_MESSAGE,
            override_physical_codec: Some(Arc::new(node::Codec::default())),
            ..SchedulerConfig::default()
        };
        let cluster = BallistaCluster::new_from_config(&config).await?;
        let server =
            create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, Arc::new(config))
                .await?;
        terminal::note(&format!("The scheduler listens at df://{address}"));
        Ok::<_, Error>(start_grpc_service_with_listener(listener, server).await?)
    };
    Ok(runtime(SCHEDULER_THREADS)?.block_on(serve)?)
}
