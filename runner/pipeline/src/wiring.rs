//! Joining each stage's input ports to the outputs that its `inputs:` names.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use taxiway_sdk::{Description, Error, IN, Result, did_you_mean};

use crate::entry::{InputEntry, StageEntry, Word};
use crate::error::SpannedError;
use crate::names::{OutputId, StageId, no_output, no_stage, split_output_name};

pub struct Wiring<'a> {
    entries: &'a [StageEntry],
    /// What each stage's library says of itself, where the library was found.
    descriptions: &'a [Option<&'a Description>],
    ids: HashMap<&'a str, StageId>,
}

impl<'a> Wiring<'a> {
    pub fn new(entries: &'a [StageEntry], descriptions: &'a [Option<&'a Description>]) -> Self {
        let names = entries.iter().map(|entry| entry.name.text.as_str());
        Self {
            entries,
            descriptions,
            ids: names.zip(0..).collect(),
        }
    }

    /// The stages that this one names as inputs, whether or not their ports can be joined.
    pub fn upstream(&self, id: StageId) -> impl Iterator<Item = (StageId, &'a InputEntry)> {
        self.entries[id].inputs.iter().filter_map(|input| {
            let (stage, _) = split_output_name(&input.from.text);
            Some((*self.ids.get(stage)?, input))
        })
    }

    /// The output at each of a stage's ports.
    pub fn inputs(
        &self,
        id: StageId,
        errors: &mut Vec<SpannedError>,
    ) -> BTreeMap<String, OutputId> {
        let mut inputs = BTreeMap::new();
        let mut named_ports = BTreeSet::new();
        let mut all_ports_are_known = true;
        for input in &self.entries[id].inputs {
            let output = self.output(&input.from.text);
            if let Err(error) = &output {
                errors.extend(SpannedError::all_at(&input.from.span, error.clone()));
            }
            let port = match self.port(id, input) {
                Ok(port) => port,
                Err(error) => {
                    let word = input.port.as_ref().unwrap_or(&input.from);
                    errors.extend(SpannedError::all_at(&word.span, error));
                    all_ports_are_known = false;
                    continue;
                }
            };
            if !named_ports.insert(port.clone()) {
                let message = format!("`{port}` is an input twice");
                errors.push(SpannedError::new(&input.from.span, message, "remove one"));
            } else if let Ok(output) = output {
                inputs.insert(port, output);
            }
        }

        // A misspelt port is one error, and not also a missing one.
        if all_ports_are_known && let Some(description) = self.descriptions[id] {
            for port in &description.inputs {
                if !port.optional && !named_ports.contains(&port.name) {
                    errors.push(missing_input(&self.entries[id].name, &port.name));
                }
            }
        }
        inputs
    }

    fn output(&self, text: &str) -> Result<OutputId> {
        let (name, port) = split_output_name(text);
        let Some(&stage) = self.ids.get(name) else {
            let names = self.entries.iter().map(|entry| &entry.name.text);
            return Err(no_stage(name, names));
        };
        let port = port.to_owned();
        if let Some(description) = self.descriptions[stage]
            && !description.outputs.contains(&port)
        {
            return Err(no_output(text, description.outputs.iter()));
        }
        Ok(OutputId { stage, port })
    }

    fn port(&self, id: StageId, input: &InputEntry) -> Result<String> {
        let fixed_ports = self.descriptions[id].filter(|description| !description.any_inputs);
        let Some(description) = fixed_ports else {
            // Such a stage, as `sql` is, knows an input by the name that it is given.
            return Ok(input.port.as_ref().unwrap_or(&input.from).text.clone());
        };
        let uses = &description.name;
        if description.inputs.is_empty() {
            return Err(Error::new(format!("`{uses}` takes no inputs")).hint("remove `inputs`"));
        }
        let Some(Word { text: port, .. }) = &input.port else {
            return unnamed_port(description, self.entries[id].inputs.len());
        };
        let names = description.inputs.iter().map(|port| &port.name);
        if !names.clone().any(|known| known == port) {
            return Err(Error::new(format!("`{uses}` has no input `{port}`"))
                .hint(did_you_mean(port, "inputs", names)));
        }
        Ok(port.clone())
    }

    /// The error for a group of stages that all reach each other. `group` is sorted.
    pub fn cycle(&self, group: &[StageId]) -> SpannedError {
        let is_in_group = |(from, _): &(StageId, _)| group.binary_search(from).is_ok();
        let mut current = group[0];
        let mut path = vec![current];
        let mut span = self.entries[current].name.span.clone();

        // Inputs are followed within the group, until a stage comes round again.
        while let Some((from, input)) = self.upstream(current).find(is_in_group) {
            let first_visit = path.iter().position(|&id| id == from);
            path.push(from);
            current = from;
            if let Some(start) = first_visit {
                path.drain(..start);
                span = input.from.span.clone();
                break;
            }
        }

        let name_of = |&id: &StageId| self.entries[id].name.text.as_str();
        let names: Vec<&str> = path.iter().rev().map(name_of).collect();
        let message = format!("the stages form a cycle: {}", names.join(" -> "));
        SpannedError::new(&span, message, "change one of these inputs")
    }
}

/// The port that `inputs: NAME` means: the only one, or the only one that is required.
fn unnamed_port(description: &Description, inputs_given: usize) -> Result<String> {
    let uses = &description.name;
    let ports = &description.inputs;
    let mut candidates: Vec<_> = ports.iter().collect();
    if ports.len() > 1 {
        candidates.retain(|port| !port.optional);
    }
    if let [only] = candidates[..]
        && inputs_given == 1
    {
        return Ok(only.name.clone());
    }

    if ports.len() == 1 {
        return Err(Error::new(format!("`{uses}` takes one input"))
            .hint("combine them first, in a join or a sql stage"));
    }
    let example: Vec<String> = ports
        .iter()
        .map(|port| format!("{}: STAGE", port.name))
        .collect();
    let message = format!("`{uses}` has several inputs, so each needs its name");
    Err(Error::new(message).hint(format!("write `inputs: {{ {} }}`", example.join(", "))))
}

fn missing_input(stage: &Word, port: &str) -> SpannedError {
    let name = &stage.text;
    match port {
        IN => SpannedError::new(
            &stage.span,
            format!("stage `{name}` has no input"),
            "add `inputs:` with the name of the stage that it reads",
        ),
        _ => SpannedError::new(
            &stage.span,
            format!("stage `{name}` lacks its input `{port}`"),
            format!("add `{port}: STAGE` under `inputs`"),
        ),
    }
}
