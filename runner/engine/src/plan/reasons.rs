//! Why a stage would run again, or why it need not although its input has changed.

use std::collections::HashMap;

use taxiway_cache::{Cache, Ingredients};
use taxiway_pipeline::StageId;
use taxiway_sdk::{Reads, Result};

use super::columns::{InputChange, Inputs};
use super::stage::Schemas;
use crate::project::Project;

/// A stage as it now stands, to compare with its earlier results.
pub struct Comparison<'a> {
    pub project: &'a Project,
    pub id: StageId,
    pub schemas: &'a Schemas,
    /// Those of its inputs that are cached, with all their columns.
    pub tables: &'a Inputs,
    pub reads: &'a Reads,
}

impl Comparison<'_> {
    pub fn changes_since_last(&self, cache: &Cache, now: &Ingredients) -> Result<Vec<String>> {
        let name = self.project.name(self.id);
        let Some(head) = cache.head(name)? else {
            return Ok(vec!["it has never run".to_owned()]);
        };
        let Some(last) = cache.last(name)? else {
            return Ok(vec!["its last result is no longer in the cache".to_owned()]);
        };

        let library = self.project.stage(self.id)?.library;
        let uses = &library.description.name;
        if last.uses != *uses {
            return Ok(vec![format!(
                "`uses` changed from `{}` to `{uses}`",
                last.uses
            )]);
        }

        let mut columns = HashMap::new();
        for (port, table) in self.tables {
            let name = self.input_at(port).unwrap_or_default();
            if let Some(change) = InputChange::new(&head, self.reads, port, &name) {
                columns.insert(port.as_str(), change.harmful_columns(table)?);
            }
        }
        let library = format!("`{uses}`, {}", library.file.provenance());
        let input_at = |port: &str| self.input_at(port);
        let columns_at = |port: &str| columns.get(port)?.clone();
        Ok(now.changes_since(&last.ingredients, &library, input_at, columns_at))
    }

    /// What has changed in its inputs in columns that it does not read.
    pub fn harmless_changes(&self, cache: &Cache) -> Result<Vec<String>> {
        let mut reasons = Vec::new();
        let Some(head) = cache.head(self.project.name(self.id))? else {
            return Ok(reasons);
        };
        for (port, schema) in self.schemas {
            if self.reads.at(port).is_none() {
                continue;
            }
            let name = self.input_at(port).unwrap_or_default();
            let Some(change) = InputChange::new(&head, self.reads, port, &name) else {
                continue;
            };
            reasons.extend(match self.tables.get(port) {
                Some(table) => change.why_harmless(table)?,
                None => change.why_perhaps_harmless(schema),
            });
        }
        Ok(reasons)
    }

    /// The name of the output that a port reads.
    fn input_at(&self, port: &str) -> Option<String> {
        let graph = &self.project.graph;
        Some(graph.name_of(graph.nodes[self.id].inputs.get(port)?))
    }
}
