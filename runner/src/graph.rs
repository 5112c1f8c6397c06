//! The graph: stages joined by their ports, in an order that they can run in.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;
use petgraph::visit::{Dfs, DfsPostOrder, Reversed, Walker};
use serde_json::Value;
use taxiway_sdk::{Error, OUT, Result, did_you_mean};

use crate::failure::Mistake;
use crate::library::{Libraries, Library};
use crate::pipeline::{InputEntry, Pipeline, StageEntry, options};

/// A stage's position in the pipeline file.
pub type StageId = usize;
pub type Selection = BTreeSet<StageId>;

/// One output of one stage.
#[derive(Clone, Debug, PartialEq)]
pub struct Output {
    pub stage: StageId,
    pub port: String,
}

pub struct Node {
    pub name: String,
    pub inputs: BTreeMap<String, Output>,
    /// `None` if a mistake in the file leaves the stage unfit to be planned.
    pub stage: Option<Stage>,
}

pub struct Stage {
    pub library: Arc<Library>,
    pub options: Value,
}

pub struct Graph {
    pub nodes: Vec<Node>,
    /// Inputs come first, and otherwise the file's order holds.
    pub order: Vec<StageId>,
    edges: DiGraphMap<StageId, ()>,
}

impl Graph {
    pub fn build(pipeline: &Pipeline, libraries: &Libraries, mistakes: &mut Vec<Mistake>) -> Self {
        let entries = &pipeline.stages;
        let used: Vec<_> = entries
            .iter()
            .map(|entry| library_of(entry, libraries, mistakes))
            .collect();
        let ids = entries
            .iter()
            .enumerate()
            .map(|(id, entry)| (entry.name.text.as_str(), id))
            .collect();
        let wiring = Wiring {
            entries,
            ids,
            used: &used,
        };
        let mut edges = DiGraphMap::new();
        let mut nodes = Vec::new();
        for (id, entry) in entries.iter().enumerate() {
            edges.add_node(id);
            let before = mistakes.len();
            let inputs = wiring.inputs(id, mistakes);
            let wired = mistakes.len() == before;
            // Ports that could not be connected still count for cycles.
            for from in entry
                .inputs
                .iter()
                .filter_map(|input| wiring.ids.get(split(&input.from.text).0))
            {
                edges.add_edge(*from, id, ());
            }
            let stage = used[id].clone().and_then(|library| {
                let options = options::read(entry, &library.description, mistakes)?;
                wired.then_some(Stage { library, options })
            });
            nodes.push(Node {
                name: entry.name.text.clone(),
                inputs,
                stage,
            });
        }
        for mut cycle in kosaraju_scc(&edges)
            .into_iter()
            .filter(|group| group.len() > 1 || edges.contains_edge(group[0], group[0]))
        {
            cycle.sort_unstable();
            mistakes.push(wiring.cycle(&cycle));
            cycle.iter().for_each(|&id| nodes[id].stage = None);
        }
        let mut order = Vec::new();
        let mut walk = DfsPostOrder::empty(Reversed(&edges));
        for id in 0..nodes.len() {
            if !walk.discovered.contains(&id) {
                walk.move_to(id);
                order.extend(std::iter::from_fn(|| walk.next(Reversed(&edges))));
            }
        }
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
        names
            .clone()
            .position(|known| known == name)
            .ok_or_else(|| no_stage(name, names))
    }

    /// The stages that these arguments name: `name`, or `name+` for all downstream too. None means all.
    pub fn named(&self, arguments: &[String]) -> Result<Selection> {
        let mut named = if arguments.is_empty() {
            self.all()
        } else {
            Selection::new()
        };
        for argument in arguments {
            match argument.strip_suffix('+') {
                Some(name) => {
                    named.extend(Dfs::new(&self.edges, self.find(name)?).iter(&self.edges))
                }
                None => _ = named.insert(self.find(argument)?),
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
    pub fn name_of(&self, output: &Output) -> String {
        output_name(&self.nodes[output.stage].name, &output.port)
    }
}

pub fn output_name(stage: &str, port: &str) -> String {
    if port == OUT {
        stage.to_owned()
    } else {
        format!("{stage}.{port}")
    }
}

/// The stage and the port of `stage` or `stage.port`.
pub fn split(output: &str) -> (&str, &str) {
    output.split_once('.').unwrap_or((output, OUT))
}

fn no_stage<'a>(name: &str, names: impl Iterator<Item = &'a String>) -> Error {
    Error::new(format!("there is no stage `{name}`")).hint(did_you_mean(name, "stages", names))
}

pub fn no_output<'a>(output: &str, ports: impl Iterator<Item = &'a String>) -> Error {
    let (stage, port) = split(output);
    let names: Vec<String> = ports.map(|port| output_name(stage, port)).collect();
    match port {
        OUT => Error::new(format!("stage `{stage}` has several outputs"))
            .hint(format!("name one: {}", names.join(", "))),
        _ => Error::new(format!("stage `{stage}` has no output `{port}`"))
            .hint(format!("its outputs are: {}", names.join(", "))),
    }
}

fn library_of(
    entry: &StageEntry,
    libraries: &Libraries,
    mistakes: &mut Vec<Mistake>,
) -> Option<Arc<Library>> {
    let uses = entry.uses.as_ref()?;
    libraries
        .find(&uses.text)
        .map_err(|error| mistakes.extend(underlined(error, &uses.span)))
        .ok()
}

pub fn underlined(error: Error, span: &std::ops::Range<usize>) -> impl Iterator<Item = Mistake> {
    error.problems.into_iter().map(|problem| Mistake {
        span: Some(span.clone()),
        ..problem.into()
    })
}

struct Wiring<'a> {
    entries: &'a [StageEntry],
    ids: HashMap<&'a str, StageId>,
    used: &'a [Option<Arc<Library>>],
}

impl Wiring<'_> {
    fn inputs(&self, id: StageId, mistakes: &mut Vec<Mistake>) -> BTreeMap<String, Output> {
        let entry = &self.entries[id];
        let (mut inputs, mut named) = (BTreeMap::new(), BTreeSet::new());
        let mut ports_are_sound = true;
        for input in &entry.inputs {
            let output = self
                .output(&input.from.text)
                .map_err(|error| mistakes.extend(underlined(error, &input.from.span)));
            match self.port(id, input) {
                Ok(port) if named.insert(port.clone()) => {
                    inputs.extend(output.map(|output| (port, output)))
                }
                Ok(port) => mistakes.push(Mistake::new(
                    &input.from.span,
                    format!("`{port}` is an input twice"),
                    "remove one",
                )),
                Err(error) => {
                    ports_are_sound = false;
                    mistakes.extend(underlined(
                        error,
                        &input.port.as_ref().unwrap_or(&input.from).span,
                    ));
                }
            }
        }
        let ports = self.used[id]
            .iter()
            .flat_map(|library| &library.description.inputs);
        for port in
            ports.filter(|port| ports_are_sound && !port.optional && !named.contains(&port.name))
        {
            let (message, hint) = match port.name.as_str() {
                taxiway_sdk::IN => (
                    "has no input".to_owned(),
                    "add `inputs:` with the name of the stage that it reads".to_owned(),
                ),
                name => (
                    format!("lacks its input `{name}`"),
                    format!("add `{name}: STAGE` under `inputs`"),
                ),
            };
            mistakes.push(Mistake::new(
                &entry.name.span,
                format!("stage `{}` {message}", entry.name.text),
                hint,
            ));
        }
        inputs
    }

    fn output(&self, text: &str) -> Result<Output> {
        let (name, port) = split(text);
        let stage = *self
            .ids
            .get(name)
            .ok_or_else(|| no_stage(name, self.entries.iter().map(|entry| &entry.name.text)))?;
        match self.used[stage]
            .as_ref()
            .map(|library| &library.description.outputs)
        {
            Some(ports) if !ports.iter().any(|known| known == port) => {
                Err(no_output(text, ports.iter()))
            }
            _ => Ok(Output {
                stage,
                port: port.to_owned(),
            }),
        }
    }

    fn port(&self, id: StageId, input: &InputEntry) -> Result<String> {
        let written = input.port.as_ref().map(|port| &port.text);
        let Some(description) = self.used[id]
            .as_ref()
            .map(|library| &library.description)
            .filter(|about| !about.any_inputs)
        else {
            return Ok(written.unwrap_or(&input.from.text).clone());
        };
        let (uses, ports) = (&description.name, &description.inputs);
        let names = ports.iter().map(|port| &port.name);
        let required: Vec<_> = ports.iter().filter(|port| !port.optional).collect();
        match (written, ports.as_slice(), required.as_slice()) {
            (_, [], _) => {
                Err(Error::new(format!("`{uses}` takes no inputs")).hint("remove `inputs`"))
            }
            (Some(port), ..) if names.clone().any(|known| known == port) => Ok(port.clone()),
            (Some(port), ..) => Err(Error::new(format!("`{uses}` has no input `{port}`"))
                .hint(did_you_mean(port, "inputs", names))),
            (None, [only], _) | (None, _, &[only]) if self.entries[id].inputs.len() == 1 => {
                Ok(only.name.clone())
            }
            (None, [_], _) => Err(Error::new(format!("`{uses}` takes one input"))
                .hint("combine them first, in a join or a sql stage")),
            (None, ..) => {
                let example: Vec<String> = names.map(|name| format!("{name}: STAGE")).collect();
                Err(Error::new(format!(
                    "`{uses}` has several inputs, so each needs its name"
                ))
                .hint(format!("write `inputs: {{ {} }}`", example.join(", "))))
            }
        }
    }

    /// Follows inputs within a group of stages that all reach each other, until one comes round again.
    fn cycle(&self, group: &[StageId]) -> Mistake {
        let step = |id: StageId| {
            let inputs = self.entries[id].inputs.iter();
            inputs
                .filter_map(|input| Some((*self.ids.get(split(&input.from.text).0)?, input)))
                .find(|(from, _)| group.binary_search(from).is_ok())
        };
        let (mut path, mut span) = (vec![group[0]], self.entries[group[0]].name.span.clone());
        while let Some((from, input)) = step(path[path.len() - 1]) {
            let seen = path.iter().position(|&id| id == from);
            path.push(from);
            if let Some(start) = seen {
                path.drain(..start);
                span = input.from.span.clone();
                break;
            }
        }
        let names: Vec<&str> = path
            .iter()
            .rev()
            .map(|&id| self.entries[id].name.text.as_str())
            .collect();
        Mistake::new(
            &span,
            format!("the stages form a cycle: {}", names.join(" -> ")),
            "change one of these inputs",
        )
    }
}
