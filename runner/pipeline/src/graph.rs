//! The graph: stages joined by their ports, in an order that they can run in.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;
use petgraph::visit::{Dfs, DfsPostOrder, Reversed, Walker};
use serde_json::Value;
use taxiway_sdk::{Description, Result};

use crate::entry::StageEntry;
use crate::error::SpannedError;
use crate::file::Pipeline;
use crate::names::{OutputId, StageId, no_stage, output_name};
use crate::options;
use crate::wiring::Wiring;

/// Some of a pipeline's stages.
pub type Selection = BTreeSet<StageId>;

/// An edge leads from a stage to one that reads it.
type Edges = DiGraphMap<StageId, ()>;

pub struct GraphNode {
    pub name: String,
    /// The output that each port reads.
    pub inputs: BTreeMap<String, OutputId>,
    /// Its `with:`, checked and with defaults filled in. `None` if an error in the file leaves the
    /// stage unfit to be planned.
    pub options: Option<Value>,
}

pub struct Graph {
    /// By [`StageId`].
    pub nodes: Vec<GraphNode>,
    /// Inputs come first, and otherwise the file's order holds.
    pub order: Vec<StageId>,
    edges: Edges,
}

impl Graph {
    /// `describe` gives the description of the library that a `uses:` names.
    pub fn build<'a>(
        pipeline: &Pipeline,
        describe: impl Fn(&str) -> Result<&'a Description>,
        errors: &mut Vec<SpannedError>,
    ) -> Self {
        let mut descriptions = Vec::new();
        for entry in &pipeline.stages {
            descriptions.push(description_of(entry, &describe, errors));
        }
        let wiring = Wiring::new(&pipeline.stages, &descriptions);

        let mut edges = Edges::new();
        let mut nodes = Vec::new();
        for (id, entry) in pipeline.stages.iter().enumerate() {
            edges.add_node(id);
            for (from, _) in wiring.upstream(id) {
                edges.add_edge(from, id, ());
            }

            let errors_before = errors.len();
            let inputs = wiring.inputs(id, errors);
            let is_wired = errors.len() == errors_before;
            let options =
                descriptions[id].and_then(|description| options::check(entry, description, errors));
            nodes.push(GraphNode {
                name: entry.name.text.clone(),
                inputs,
                options: options.filter(|_| is_wired),
            });
        }

        for group in cycles(&edges) {
            errors.push(wiring.cycle(&group));
            for id in group {
                nodes[id].options = None;
            }
        }
        let order = inputs_first(&edges, nodes.len());
        Self {
            nodes,
            order,
            edges,
        }
    }

    pub fn all(&self) -> Selection {
        (0..self.nodes.len()).collect()
    }

    pub fn find(&self, name: &str) -> Result<StageId> {
        let names = self.nodes.iter().map(|node| &node.name);
        let position = names.clone().position(|known| known == name);
        position.ok_or_else(|| no_stage(name, names))
    }

    /// The stages that these arguments name: `name`, or `name+` for all downstream too. No argument
    /// means every stage.
    pub fn named(&self, arguments: &[String]) -> Result<Selection> {
        if arguments.is_empty() {
            return Ok(self.all());
        }
        let mut named = Selection::new();
        for argument in arguments {
            if let Some(name) = argument.strip_suffix('+') {
                let downstream = Dfs::new(&self.edges, self.find(name)?);
                named.extend(downstream.iter(&self.edges));
            } else {
                named.insert(self.find(argument)?);
            }
        }
        Ok(named)
    }

    /// These stages and all that they need.
    pub fn with_upstream(&self, stages: &Selection) -> Selection {
        let upstream = Reversed(&self.edges);
        let mut walk = Dfs::empty(upstream);
        walk.stack.extend(stages);
        walk.iter(upstream).collect()
    }

    pub fn in_order<'a>(&'a self, stages: &'a Selection) -> impl Iterator<Item = StageId> + 'a {
        self.order.iter().copied().filter(|id| stages.contains(id))
    }

    /// An output as users write it.
    pub fn name_of(&self, output: &OutputId) -> String {
        output_name(&self.nodes[output.stage].name, &output.port)
    }
}

fn description_of<'a>(
    entry: &StageEntry,
    describe: impl Fn(&str) -> Result<&'a Description>,
    errors: &mut Vec<SpannedError>,
) -> Option<&'a Description> {
    let uses = entry.uses.as_ref()?;
    match describe(&uses.text) {
        Ok(description) => Some(description),
        Err(error) => {
            errors.extend(SpannedError::all_at(&uses.span, error));
            None
        }
    }
}

/// Each group of stages that all reach each other, sorted.
fn cycles(edges: &Edges) -> Vec<Vec<StageId>> {
    let mut groups = kosaraju_scc(edges);
    // A stage alone is a group too, and a cycle only if it reads itself.
    groups.retain(|group| group.len() > 1 || edges.contains_edge(group[0], group[0]));
    for group in &mut groups {
        group.sort_unstable();
    }
    groups
}

/// Takes the stages in the file's order, each after those of its inputs that have not come yet.
fn inputs_first(edges: &Edges, stages: usize) -> Vec<StageId> {
    let upstream = Reversed(edges);
    let mut walk = DfsPostOrder::empty(upstream);
    let mut order = Vec::new();
    for id in 0..stages {
        if walk.discovered.contains(&id) {
            continue;
        }
        walk.move_to(id);
        while let Some(next) = walk.next(upstream) {
            order.push(next);
        }
    }
    order
}
