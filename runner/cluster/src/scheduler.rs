//! The scheduler: Ballista's own, taught to pass our plan node on.

use std::net::SocketAddr;
use std::sync::Arc;

use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use taxiway_sdk::Result;
use tokio::net::TcpListener;

use crate::address::{announced_host, cannot_listen};
use crate::node::Codec;
use crate::settings::{HEARTBEAT_SECONDS, LARGEST_MESSAGE, SILENCE_SECONDS, runtime};

/// Each job that waits for the scheduler's table of jobs blocks a thread, and whoever holds the
/// table needs one too.
const THREADS: usize = 128;

/// Runs a scheduler until it is stopped. `on_listening` is told the address, with the port that was
/// chosen if it was 0.
pub fn serve_scheduler(address: SocketAddr, on_listening: impl FnOnce(SocketAddr)) -> Result<()> {
    runtime(THREADS)?.block_on(async {
        let bound = TcpListener::bind(address).await;
        let listener = bound.map_err(|error| cannot_listen(address, error))?;
        let address = listener.local_addr()?;

        let config = Arc::new(config(address));
        let cluster = BallistaCluster::new_from_config(&config).await?;
        let server = create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(cluster, config).await?;
        on_listening(address);
        Ok(start_grpc_service_with_listener(listener, server).await?)
    })
}

fn config(address: SocketAddr) -> SchedulerConfig {
    SchedulerConfig {
        bind_host: address.ip().to_string(),
        bind_port: address.port(),
        external_host: announced_host(address),
        task_distribution: TaskDistributionPolicy::RoundRobin,
        executor_timeout_seconds: SILENCE_SECONDS,
        expire_dead_executor_interval_seconds: HEARTBEAT_SECONDS,
        no_executors_grace_period_seconds: SILENCE_SECONDS,
        finished_job_state_clean_up_interval_seconds: 300,
        grpc_server_max_decoding_message_size: LARGEST_MESSAGE,
        grpc_server_max_encoding_message_size: LARGEST_MESSAGE,
        grpc_client_max_message_size: LARGEST_MESSAGE,
        override_physical_codec: Some(Arc::new(Codec::default())),
        ..SchedulerConfig::default()
    }
}
