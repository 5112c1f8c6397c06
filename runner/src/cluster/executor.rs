//! An executor: Ballista's process, with workers that run our tasks.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use taxiway_sdk::{Error, Result};

use super::node::Codec;
use super::{HEARTBEAT_SECONDS, LARGEST_MESSAGE, authority, client, listening_address, runtime};
use crate::cache::{Engine, TaskRecord};
use crate::cli::ExecutorArgs;
use crate::execute::{Cores, default_memory};
use crate::failure::Outcome;
use crate::library::{Libraries, LibraryFile, PATH_VARIABLE};
use crate::output::{seconds, terminal};
use crate::storage::Place;
use crate::worker::{Inspector, Order, TaskOrder, Worker};
use crate::{lock, platform};

const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// What comes back for a task. The outer error is the cluster's, and the inner one the stage's.
pub(super) type Answer = Result<Result<TaskRecord>>;

/// A task on its way. The release is read first, because the rest may differ between releases.
#[derive(Serialize, Deserialize)]
pub(super) struct Envelope<T> {
    release: String,
    /// The client stores the result under a key that holds this.
    #[serde(default)]
    engine: Option<Engine>,
    order: T,
}

impl<'a> Envelope<&'a TaskOrder> {
    pub(super) fn seal(order: &'a TaskOrder) -> Result<String> {
        Ok(serde_json::to_string(&Self {
            release: RELEASE.to_owned(),
            engine: Some(Engine::current()),
            order,
        })?)
    }
}

pub fn executor(arguments: &ExecutorArgs) -> Outcome {
    let scheduler = authority(&arguments.scheduler)?;
    let address = listening_address(&arguments.listen)?;
    let [port, grpc_port] = free_ports(address)
        .map_err(|error| Error::from(error).context(format!("cannot listen on {address}")))?;
    client::wait_for_scheduler(scheduler)?;

    let threads = arguments.budget.threads.unwrap_or(Cores::all().count);
    let host = if address.ip().is_unspecified() {
        platform::host_name()
    } else {
        address.ip().to_string()
    };
    let name = format!("{host}:{port}");
    let memory = arguments.budget.memory.unwrap_or_else(default_memory);
    let station = Station {
        name: name.clone(),
        threads,
        memory,
        libraries: Mutex::new(own_libraries()?),
        idle: Mutex::default(),
    };
    let results = tempfile::Builder::new()
        .prefix("taxiway-executor-")
        .tempdir()
        .map_err(Error::from)?;
    let (scheduler_host, scheduler_port) = scheduler.rsplit_once(':').unwrap_or_default();
    let config = ExecutorProcessConfig {
        bind_host: address
            .to_string()
            .rsplit_once(':')
            .unwrap_or_default()
            .0
            .to_owned(),
        external_host: Some(host),
        port,
        grpc_port,
        scheduler_host: scheduler_host.to_owned(),
        scheduler_port: scheduler_port.parse().map_err(Error::from)?,
        vcores: threads,
        work_dir: Some(results.path().display().to_string()),
        executor_heartbeat_interval_seconds: HEARTBEAT_SECONDS,
        grpc_max_decoding_message_size: LARGEST_MESSAGE,
        grpc_max_encoding_message_size: LARGEST_MESSAGE,
        override_physical_codec: Some(Arc::new(Codec::at(station))),
        ..ExecutorProcessConfig::default()
    };
    terminal::note(&format!(
        "Executor {name} joins {} with {}",
        arguments.scheduler,
        taxiway_sdk::counted(threads as u64, "thread")
    ));
    Ok(runtime(2)?
        .block_on(start_executor_process(Arc::new(config)))
        .map_err(|error| Error::from(error).context("the executor stopped"))?)
}

/// Ballista announces the ports that it is given, so it cannot be left to choose them.
fn free_ports(address: SocketAddr) -> std::io::Result<[u16; 2]> {
    let first = TcpListener::bind(address)?;
    let second = TcpListener::bind((
        address.ip(),
        if address.port() == 0 {
            0
        } else {
            address.port().wrapping_add(1)
        },
    ))?;
    Ok([first.local_addr()?.port(), second.local_addr()?.port()])
}

fn own_libraries() -> Result<Libraries> {
    Libraries::discover(&[], Path::new("."), &Inspector::default(), &mut Vec::new())
}

/// What an executor has to run tasks with.
pub(super) struct Station {
    name: String,
    threads: usize,
    memory: u64,
    libraries: Mutex<Libraries>,
    /// Workers between tasks, each with the stage that it last served. A join's lookup table stays in one.
    idle: Mutex<Vec<(Option<std::path::PathBuf>, Worker)>>,
}

impl Station {
    /// An [`Answer`] as JSON. An error is an answer too, so that Ballista does not retry it.
    pub(super) fn answer(&self, envelope: &str) -> String {
        let answer = self.run(envelope);
        if let Err(error) | Ok(Err(error)) = &answer {
            terminal::warn(&error.to_string());
        }
        serde_json::to_string(&answer).unwrap_or_default()
    }

    fn run(&self, envelope: &str) -> Answer {
        let started = Instant::now();
        let Envelope {
            release,
            engine,
            order,
        }: Envelope<Value> = serde_json::from_str(envelope)?;
        if release != RELEASE {
            return Err(Error::new(format!(
                "executor {} runs taxiway {RELEASE}, and the client {release}",
                self.name
            ))
            .hint("use one release on all nodes"));
        }
        if engine != Some(Engine::current()) {
            return Err(Error::new(format!(
                "executor {} runs another build of taxiway than the client",
                self.name
            ))
            .hint("use one release on all nodes"));
        }
        let mut order: TaskOrder = serde_json::from_value(order)?;
        self.check_storage(&order)?;
        order.setting.library = self.library_for(&order)?;
        // Each worker has a process of its own, so none can count on the others' share.
        (order.call.memory, order.call.threads) = (self.memory / self.threads as u64, 1);

        let (stage, uses) = (
            order.setting.cache.scratch.clone(),
            order.setting.uses.clone(),
        );
        let mut idle = lock(&self.idle);
        let found = idle
            .iter()
            .position(|(served, _)| *served == stage)
            .map(|index| idle.remove(index).1);
        if found.is_none() && !idle.is_empty() {
            idle.remove(0);
        }
        drop(idle);
        let mut worker = found.map_or_else(Worker::start, Ok)?;
        let result = worker.ask(&Order::Task(Box::new(order)), |_| {});
        if result.is_ok() {
            lock(&self.idle).push((stage, worker));
            terminal::note(&format!(
                "ran a task of `{uses}` in {}",
                seconds(started.elapsed().as_secs_f64())
            ));
        }
        Ok(result)
    }

    /// The client's own folder in the cache shows that this is the same cache, and not one of the same name.
    fn check_storage(&self, order: &TaskOrder) -> Result<()> {
        let unseen = |what: String| {
            Error::new(format!("executor {} cannot see {what}", self.name)).hint(
                "put the inputs and the cache on storage that all nodes share, at the same paths",
            )
        };
        let cache = &order.setting.cache;
        if !cache
            .running
            .as_ref()
            .is_some_and(|running| running.is_dir())
        {
            return Err(unseen(format!("the cache {}", cache.root.display())));
        }
        for file in order.call.files.values().flatten() {
            match Place::parse(&file.path, &order.setting.folder)? {
                Place::Local(path) if !path.is_file() => {
                    return Err(unseen(format!("the input {}", path.display())));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// This executor's own copy of the client's library. The client's path is never used.
    fn library_for(&self, order: &TaskOrder) -> Result<LibraryFile> {
        let (uses, wanted) = (&order.setting.uses, &order.setting.library.hash);
        let mut libraries = lock(&self.libraries);
        let find = |libraries: &Libraries| {
            libraries
                .found
                .iter()
                .find(|library| library.file.hash == *wanted)
                .map(|library| library.file.clone())
        };
        if find(&libraries).is_none() {
            // It may have been copied in since the executor started.
            *libraries = own_libraries()?;
        }
        find(&libraries).ok_or_else(|| {
            let fault = match libraries.find(uses) {
                Ok(own) => format!("a different library for `{uses}`: its hash is {}, and the client's {}", &own.file.hash[..12], &wanted[..12.min(wanted.len())]),
                Err(_) => format!("no library for `{uses}`"),
            };
            Error::new(format!("executor {} has {fault}", self.name))
                .hint(format!("copy the client's library to a folder on the executor's {PATH_VARIABLE}; built-in stages need the same taxiway binary"))
        })
    }
}
