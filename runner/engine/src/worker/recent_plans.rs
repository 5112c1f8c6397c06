//! The plans of stages that read files on disk, for as long as those files stay as they are.
//!
//! A run plans a stage before it starts, to find errors, and again once the stage's files are
//! hashed. A plan may open every file, and the cache cannot hold the first, which has no key yet.

use std::collections::HashMap;
use std::sync::Mutex;

use serde_json::{Value, json};
use taxiway_sdk::Result;
use taxiway_storage::{Location, revision};
use taxiway_system::lock;

use super::protocol::PlanOrder;

#[derive(Default)]
pub struct RecentPlans {
    /// For each library with its options, the last answer and the digest of what was asked.
    answers: Mutex<HashMap<String, (blake3::Hash, Value)>>,
}

impl RecentPlans {
    /// The answer to an order, from `ask` unless it is known.
    pub fn answer(
        &self,
        order: PlanOrder,
        ask: impl FnOnce(PlanOrder) -> Result<Value>,
    ) -> Result<Value> {
        // This comes before the plan reads anything, so that an edit meanwhile is seen next time.
        let Some(digest) = digest(&order) else {
            return ask(order);
        };
        let stage = json!([order.library.hash, order.request.options]).to_string();
        if let Some((earlier, answer)) = lock(&self.answers).get(&stage)
            && *earlier == digest
        {
            return Ok(answer.clone());
        }

        let answer = ask(order)?;
        lock(&self.answers).insert(stage, (digest, answer.clone()));
        Ok(answer)
    }
}

/// `None` unless the stage has files, and all are on disk. A remote file has its hash from the
/// start, and planning keeps its head.
fn digest(order: &PlanOrder) -> Option<blake3::Hash> {
    let request = &order.request;
    if request.files.is_empty() {
        return None;
    }

    let mut hasher = blake3::Hasher::new();
    let question = json!([request.inputs, request.scrutiny]);
    hasher.update(question.to_string().as_bytes());
    for (option, files) in &request.files {
        for file in files {
            let Ok(Location::Local(path)) = Location::parse(&file.path, &order.folder) else {
                return None;
            };
            let facts = (option, &file.name, &file.path, file.bytes, revision(&path)?);
            hasher.update(&serde_json::to_vec(&facts).ok()?);
        }
    }
    Some(hasher.finalize())
}
