//! Sending tasks to a scheduler, and getting their records back.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use ballista_core::execution_plans::execute_physical_plan;
use ballista_core::extension::SessionConfigExt;
use datafusion::prelude::SessionConfig;
use datafusion_proto::protobuf::PhysicalPlanNode;
use futures::{StreamExt, TryStreamExt, future, stream};
use taxiway_sdk::{Error, Result};

use super::executor::{Answer, Envelope};
use super::node::{self, Codec};
use super::{LARGEST_MESSAGE, SILENCE_SECONDS, authority, runtime};
use crate::cache::TaskRecord;
use crate::failure::Outcome;
use crate::worker::TaskOrder;

/// A stage keeps this many jobs with the scheduler at once.
///
/// When an executor is lost, Ballista 55 walks its jobs while it holds a blocking lock. Tokio suspends
/// that walk after 128 steps, and a job that arrives meanwhile can then hang the scheduler for good.
const IN_FLIGHT: usize = 48;
/// A stage with more tasks than that puts up to this many in a job.
const JOB_TASKS: usize = 16;
/// Ballista reruns the tasks of a lost executor. These are for a result that was lost on its way back.
const ATTEMPTS: usize = 4;
const ANSWER_WITHIN: Duration = Duration::from_secs(8);
const EXECUTOR_WITHIN: Duration = Duration::from_secs(SILENCE_SECONDS);
const POLL: Duration = Duration::from_millis(200);

/// Whether the scheduler has an executor, by its own readiness check. It fails if the scheduler is not there.
fn is_ready(scheduler: &str) -> Result<bool> {
    let ask = || {
        let mut attempts = scheduler
            .to_socket_addrs()?
            .map(|address| TcpStream::connect_timeout(&address, ANSWER_WITHIN));
        let first = attempts
            .next()
            .unwrap_or_else(|| Err(io::ErrorKind::NotFound.into()));
        let mut connection =
            first.or_else(|error| attempts.find(Result::is_ok).unwrap_or(Err(error)))?;
        connection.set_read_timeout(Some(ANSWER_WITHIN))?;
        connection.write_all(
            format!("GET /readyz HTTP/1.1\r\nHost: {scheduler}\r\nConnection: close\r\n\r\n")
                .as_bytes(),
        )?;
        let mut status = [0; 12];
        connection.read_exact(&mut status)?;
        match &status[9..] {
            b"200" => Ok(true),
            b"503" => Ok(false),
            _ => Err(io::Error::other("something else answers there")),
        }
    };
    ask().map_err(|error| {
        let fault = if error.kind() == io::ErrorKind::WouldBlock {
            "it does not answer".to_owned()
        } else {
            error.to_string()
        };
        Error::new(format!(
            "cannot reach the scheduler at df://{scheduler}: {fault}"
        ))
        .hint("start it with `taxiway scheduler`, and run again; finished parts are kept")
    })
}

/// Gives a scheduler that was started at the same time as its executor a moment to listen.
pub(super) fn wait_for_scheduler(scheduler: &str) -> Result<()> {
    let started = Instant::now();
    while is_ready(scheduler).is_err() && started.elapsed() < ANSWER_WITHIN {
        std::thread::sleep(POLL);
    }
    is_ready(scheduler).map(drop)
}

fn wait_for_executor(scheduler: &str) -> Result<()> {
    let started = Instant::now();
    while !is_ready(scheduler)? {
        if started.elapsed() > EXECUTOR_WITHIN {
            return Err(
                Error::new(format!("the scheduler at df://{scheduler} has no executor")).hint(
                    format!("start one with `taxiway executor --scheduler df://{scheduler}`"),
                ),
            );
        }
        std::thread::sleep(POLL);
    }
    Ok(())
}

/// Checks that a cluster can take work, and gives its scheduler's `HOST:PORT`.
pub fn reach(url: &str) -> Outcome<String> {
    let scheduler = authority(url)?;
    wait_for_executor(scheduler)?;
    Ok(scheduler.to_owned())
}

/// Runs tasks on the cluster, and gives their records in order. `done` hears of each as it ends.
pub fn compute(
    scheduler: &str,
    orders: &[TaskOrder],
    done: impl Fn(&TaskRecord),
) -> Result<Vec<TaskRecord>> {
    let runtime = runtime(2)?;
    let result = runtime.block_on(async {
        tokio::select! {
            records = gather(scheduler, orders, done) => records,
            lost = watch(scheduler) => lost.map(|()| Vec::new()),
        }
    });
    runtime.shutdown_background();
    result
}

/// Ballista runs jobs in any order. As on one machine, the error is that of the first task that fails;
/// a fault of the cluster itself ends the stage at once.
async fn gather(
    scheduler: &str,
    orders: &[TaskOrder],
    done: impl Fn(&TaskRecord),
) -> Result<Vec<TaskRecord>> {
    let config = &SessionConfig::new_with_ballista()
        .with_ballista_grpc_client_max_message_size(LARGEST_MESSAGE as usize)
        // The adaptive planner does not recover from a lost executor.
        .set_bool("ballista.planner.adaptive.enabled", false)
        // Otherwise a slow task would hold the cores of all that were handed out with it.
        .set_usize("ballista.scheduler.max_partitions_per_task", 1);
    let failed = Cell::new(false);
    let size = orders.len().div_ceil(IN_FLIGHT).clamp(1, JOB_TASKS);
    let mut jobs = stream::iter((0..).step_by(size).zip(orders.chunks(size)))
        .take_while(|_| future::ready(!failed.get()))
        .map(|(first, orders)| async move { (first, submit(scheduler, orders, config).await) })
        .buffer_unordered(IN_FLIGHT);
    let (mut records, mut early) = (Vec::new(), BTreeMap::new());
    while let Some((first, answers)) = jobs.next().await {
        for (index, answer) in (first..).zip(answers?) {
            early.insert(
                index,
                answer?.inspect(&done).inspect_err(|_| failed.set(true)),
            );
        }
        while let Some(result) = early.remove(&records.len()) {
            records.push(result?);
        }
    }
    Ok(records)
}

async fn check(scheduler: &str) -> Result<()> {
    let scheduler = scheduler.to_owned();
    tokio::task::spawn_blocking(move || wait_for_executor(&scheduler)).await?
}

/// Ends only with an error: when the scheduler falls silent, or has lost all its executors.
async fn watch(scheduler: &str) -> Result<()> {
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        check(scheduler).await?;
    }
}

async fn submit(
    scheduler: &str,
    orders: &[TaskOrder],
    config: &SessionConfig,
) -> Result<Vec<Answer>> {
    let envelopes = orders
        .iter()
        .map(Envelope::seal)
        .collect::<Result<Vec<_>>>()?;
    let (plan, codec) = (node::job(envelopes)?, Codec::default());
    let mut attempts = 0;
    loop {
        let job = async {
            let (url, session) = (format!("http://{scheduler}"), "taxiway".to_owned());
            let settings = config.ballista_config();
            let rows = execute_physical_plan::<PhysicalPlanNode>(
                url,
                &settings,
                plan.clone(),
                &codec,
                session,
                config.clone(),
            );
            rows.await?.try_collect::<Vec<_>>().await
        };
        attempts += 1;
        match job.await {
            Ok(batches) => {
                let answers = node::answers(&batches, orders.len());
                let answers =
                    answers.ok_or_else(|| Error::new("the cluster gave no answer to a task"))?;
                return answers
                    .into_iter()
                    .map(|answer| Ok(serde_json::from_str(answer)?))
                    .collect();
            }
            Err(error) => {
                check(scheduler).await?;
                if attempts == ATTEMPTS {
                    return Err(Error::from(error)
                        .context("the cluster could not run a task")
                        .hint("look at the executors' logs, and run again"));
                }
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    }
}
