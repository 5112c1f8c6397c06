//! An executor: Ballista's process, with workers that compute our tasks.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use taxiway_engine::Budget;
use taxiway_sdk::{Error, Result};

use crate::address::{SchedulerAddress, announced_host, cannot_listen};
use crate::node::Codec;
use crate::readiness::wait_for_scheduler;
use crate::settings::{HEARTBEAT_SECONDS, LARGEST_MESSAGE, runtime};
use crate::task_host::{ExecutorEvent, Listener, TaskHost};

/// Runs an executor until it is stopped. It takes the port of `address` and the next, or two free
/// ones if that is 0.
pub fn serve_executor(
    scheduler: &SchedulerAddress,
    address: SocketAddr,
    budget: Budget,
    on_event: impl Fn(ExecutorEvent) + Send + Sync + 'static,
) -> Result<()> {
    let [port, grpc_port] = free_ports(address).map_err(|error| cannot_listen(address, error))?;
    wait_for_scheduler(&scheduler.authority())?;

    let listener: Listener = Arc::new(on_event);
    let host = announced_host(address);
    let name = format!("{host}:{port}");
    let task_host = TaskHost::new(name.clone(), budget, listener.clone())?;
    // Ballista keeps each answer in a file until the client has fetched it.
    let answers = tempfile::Builder::new()
        .prefix("taxiway-executor-")
        .tempdir()?;

    let config = ExecutorProcessConfig {
        bind_host: host_with_brackets(address),
        external_host: Some(host),
        port,
        grpc_port,
        scheduler_host: scheduler.host.clone(),
        scheduler_port: scheduler.port,
        vcores: budget.threads,
        work_dir: Some(answers.path().display().to_string()),
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        grpc_max_decoding_message_size: LARGEST_MESSAGE,
        grpc_max_encoding_message_size: LARGEST_MESSAGE,
        override_physical_codec: Some(Arc::new(Codec::on_executor(task_host))),
        ..ExecutorProcessConfig::default()
    };
    listener(ExecutorEvent::Joining { name: &name });
    let stopped = runtime(2)?.block_on(start_executor_process(Arc::new(config)));
    stopped.map_err(|error| Error::from(error).context("the executor stopped"))
}

/// Ballista announces the ports that it is given, so it cannot be left to choose them.
fn free_ports(address: SocketAddr) -> io::Result<[u16; 2]> {
    let next_port = match address.port() {
        0 => 0,
        port => port.wrapping_add(1),
    };
    let first = TcpListener::bind(address)?;
    let second = TcpListener::bind((address.ip(), next_port))?;
    Ok([first.local_addr()?.port(), second.local_addr()?.port()])
}

/// Ballista adds `:PORT` to the host, so an IPv6 address must keep its brackets.
fn host_with_brackets(address: SocketAddr) -> String {
    let text = address.to_string();
    let (host, _port) = text.rsplit_once(':').unwrap_or_default();
    host.to_owned()
}
