//! Sending tasks to a scheduler, and getting their records back.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use arrow_array::RecordBatch;
use ballista_core::execution_plans::execute_physical_plan;
use ballista_core::extension::SessionConfigExt;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::SessionConfig;
use datafusion_proto::protobuf::PhysicalPlanNode;
use futures::{StreamExt, TryStreamExt, future, stream};
use taxiway_cache::TaskRecord;
use taxiway_engine::remote::{TaskOrder, TaskRunner};
use taxiway_sdk::{Error, Result};

use crate::envelope::{self, Answer};
use crate::node::{self, Codec};
use crate::readiness::wait_for_executor;
use crate::settings::{LARGEST_MESSAGE, runtime};

/// A stage keeps this many jobs with the scheduler at once.
///
/// When an executor is lost, Ballista 55 walks its jobs while it holds a blocking lock. Tokio
/// suspends that walk after 128 steps, and a job that arrives meanwhile can then hang the scheduler
/// for good.
const JOBS_IN_FLIGHT: usize = 48;
/// A stage with more tasks than that puts up to this many in a job.
const MOST_TASKS_IN_JOB: usize = 16;
/// Ballista reruns the tasks of a lost executor. These are for a result that was lost on its way
/// back.
const ATTEMPTS: usize = 4;
const PAUSE: Duration = Duration::from_secs(1);

/// Computes tasks on the cluster whose scheduler is at `HOST:PORT`.
pub struct Cluster;

impl TaskRunner for Cluster {
    fn compute(
        &self,
        address: &str,
        orders: &[TaskOrder],
        on_done: &dyn Fn(&TaskRecord),
    ) -> Result<Vec<TaskRecord>> {
        let client = Client::new(address);
        let runtime = runtime(2)?;
        let result = runtime.block_on(async {
            tokio::select! {
                records = client.compute(orders, on_done) => records,
                error = client.watch() => Err(error),
            }
        });
        // A readiness check may still be waiting for its answer.
        runtime.shutdown_background();
        result
    }
}

struct Client<'a> {
    scheduler: &'a str,
    config: SessionConfig,
}

impl<'a> Client<'a> {
    fn new(scheduler: &'a str) -> Self {
        let config = SessionConfig::new_with_ballista()
            .with_ballista_grpc_client_max_message_size(LARGEST_MESSAGE as usize)
            // The adaptive planner does not recover from a lost executor.
            .set_bool("ballista.planner.adaptive.enabled", false)
            // Otherwise a slow task would hold the cores of all that were handed out with it.
            .set_usize("ballista.scheduler.max_partitions_per_task", 1);
        Self { scheduler, config }
    }

    /// Ballista runs jobs in any order. As on one machine, the error is that of the first task that
    /// fails; an error of the cluster itself ends the stage at once.
    async fn compute(
        &self,
        orders: &[TaskOrder],
        on_done: &dyn Fn(&TaskRecord),
    ) -> Result<Vec<TaskRecord>> {
        let has_failed = Cell::new(false);
        let job_size = orders
            .len()
            .div_ceil(JOBS_IN_FLIGHT)
            .clamp(1, MOST_TASKS_IN_JOB);
        let mut jobs = stream::iter(orders.chunks(job_size).enumerate())
            .take_while(|_| future::ready(!has_failed.get()))
            .map(|(job, orders)| async move { (job, self.run_job(orders).await) })
            .buffer_unordered(JOBS_IN_FLIGHT);

        let mut records = Vec::new();
        // Results that have come before those of earlier tasks, by the task's position.
        let mut early = BTreeMap::new();
        while let Some((job, answers)) = jobs.next().await {
            for (offset, answer) in answers?.into_iter().enumerate() {
                let result = answer?;
                match &result {
                    Ok(record) => on_done(record),
                    Err(_) => has_failed.set(true),
                }
                early.insert(job * job_size + offset, result);
            }
            while let Some(result) = early.remove(&records.len()) {
                records.push(result?);
            }
        }
        Ok(records)
    }

    async fn run_job(&self, orders: &[TaskOrder]) -> Result<Vec<Answer>> {
        let envelopes: Result<Vec<String>> = orders.iter().map(envelope::seal).collect();
        let plan = node::job(envelopes?)?;
        let batches = self.submit_with_retries(plan).await?;

        let Some(texts) = node::answers(&batches, orders.len()) else {
            return Err(Error::new("the cluster gave no answer to a task"));
        };
        let mut answers = Vec::new();
        for text in texts {
            answers.push(serde_json::from_str(text)?);
        }
        Ok(answers)
    }

    async fn submit_with_retries(&self, plan: Arc<dyn ExecutionPlan>) -> Result<Vec<RecordBatch>> {
        let mut attempts = 0;
        loop {
            attempts += 1;
            let error = match self.submit(plan.clone()).await {
                Ok(batches) => return Ok(batches),
                Err(error) => error,
            };
            // A cluster that is gone is the better explanation.
            self.check_readiness().await?;
            if attempts == ATTEMPTS {
                return Err(error
                    .context("the cluster could not run a task")
                    .hint("look at the executors' logs, and run again"));
            }
            tokio::time::sleep(PAUSE).await;
        }
    }

    async fn submit(&self, plan: Arc<dyn ExecutionPlan>) -> Result<Vec<RecordBatch>> {
        let url = format!("http://{}", self.scheduler);
        let session = "taxiway".to_owned();
        let rows = execute_physical_plan::<PhysicalPlanNode>(
            url,
            &self.config.ballista_config(),
            plan,
            &Codec::default(),
            session,
            self.config.clone(),
        )
        .await?;
        Ok(rows.try_collect().await?)
    }

    /// Ends only when the scheduler falls silent, or has lost all its executors.
    async fn watch(&self) -> Error {
        loop {
            tokio::time::sleep(PAUSE).await;
            if let Err(error) = self.check_readiness().await {
                return error;
            }
        }
    }

    async fn check_readiness(&self) -> Result<()> {
        let scheduler = self.scheduler.to_owned();
        tokio::task::spawn_blocking(move || wait_for_executor(&scheduler)).await?
    }
}
