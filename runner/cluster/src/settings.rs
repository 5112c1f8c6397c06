//! What the client, the scheduler and the executors must agree on.

use taxiway_sdk::Result;
use tokio::runtime::{Builder, Runtime};

/// An executor says this often that it is alive.
pub const HEARTBEAT_SECONDS: u64 = 2;
/// After this long a silence, its tasks go to the others.
pub const SILENCE_SECONDS: u64 = 12;
/// A task's description lists its parts, and a table may have very many.
pub const LARGEST_MESSAGE: u32 = 256 << 20;

pub fn runtime(threads: usize) -> Result<Runtime> {
    let mut builder = Builder::new_multi_thread();
    Ok(builder.worker_threads(threads).enable_all().build()?)
}
