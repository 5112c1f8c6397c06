//! A task on its way to an executor, and the answer on its way back. Both are JSON.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use taxiway_cache::{EngineVersion, TaskRecord};
use taxiway_engine::remote::{TaskOrder, engine_version};
use taxiway_sdk::{Error, Result};

const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// The outer error is the cluster's, and the inner one the stage's.
pub type Answer = Result<Result<TaskRecord>>;

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    release: String,
    /// The client stores the result under a key that holds this.
    #[serde(default)]
    engine: Option<EngineVersion>,
    order: T,
}

pub fn seal(order: &TaskOrder) -> Result<String> {
    let envelope = Envelope {
        release: RELEASE.to_owned(),
        engine: Some(engine_version()),
        order,
    };
    Ok(serde_json::to_string(&envelope)?)
}

/// Refuses a task from any other build than this executor's.
pub fn open(text: &str, executor: &str) -> Result<TaskOrder> {
    // The order is read last, because its shape may differ between releases.
    let envelope: Envelope<Value> = serde_json::from_str(text)?;
    let client = &envelope.release;
    let difference = if client != RELEASE {
        format!("runs taxiway {RELEASE}, and the client {client}")
    } else if envelope.engine != Some(engine_version()) {
        "runs another build of taxiway than the client".to_owned()
    } else {
        return Ok(serde_json::from_value(envelope.order)?);
    };
    Err(Error::new(format!("executor {executor} {difference}"))
        .hint("use one release on all nodes"))
}
