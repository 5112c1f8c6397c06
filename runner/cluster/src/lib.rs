//! Running tasks on an Apache DataFusion Ballista cluster.
//!
//! A stage's worker hands its tasks to [`Cluster`] (`client`). Each travels in an `envelope`,
//! beneath a custom plan `node`, through the `scheduler` to an `executor`. There a worker computes
//! it (`task_host`) and writes the parts to the shared cache, and only the task's record comes back.

mod address;
mod client;
mod envelope;
mod executor;
mod node;
mod readiness;
mod scheduler;
mod settings;
mod task_host;

pub use crate::address::{SchedulerAddress, listening_address};
pub use crate::client::Cluster;
pub use crate::executor::serve_executor;
pub use crate::readiness::wait_for_executor;
pub use crate::scheduler::serve_scheduler;
pub use crate::task_host::ExecutorEvent;
