//! The graph as text, Graphviz or Mermaid.

use taxiway_sdk::{IN, OUT};

use super::columns;
use crate::graph::{Graph, StageId};
use crate::project::Project;

pub fn uses(project: &Project, id: StageId) -> &str {
    project.pipeline.stages[id]
        .uses
        .as_ref()
        .map_or("", |uses| &uses.text)
}

/// Each edge, labelled with the ports that its two stages' names do not imply.
fn edges(graph: &Graph) -> impl Iterator<Item = (StageId, StageId, String)> {
    graph.order.iter().flat_map(move |&id| {
        graph.nodes[id].inputs.iter().map(move |(port, from)| {
            let ports = [
                Some(&from.port).filter(|port| *port != OUT),
                Some(port).filter(|port| *port != IN && **port != graph.name_of(from)),
            ];
            (
                from.stage,
                id,
                ports
                    .into_iter()
                    .flatten()
                    .cloned()
                    .collect::<Vec<_>>()
                    .join(" → "),
            )
        })
    })
}

/// One line for each stage, with a lane running down from it to the last stage that reads it.
pub fn text(project: &Project) -> String {
    let graph = &project.graph;
    let reads = |id: StageId, from: StageId| {
        graph.nodes[id]
            .inputs
            .values()
            .any(|input| input.stage == from)
    };
    let (mut lanes, mut rows) = (Vec::<Option<StageId>>::new(), Vec::new());
    for (position, &id) in graph.order.iter().enumerate() {
        let needed_later = |from: &StageId| {
            graph.order[position + 1..]
                .iter()
                .any(|&later| reads(later, *from))
        };
        let joined: Vec<usize> = (0..lanes.len())
            .filter(|&lane| lanes[lane].is_some_and(|from| reads(id, from)))
            .collect();
        joined
            .iter()
            .for_each(|&lane| lanes[lane] = lanes[lane].filter(needed_later));
        let own = joined
            .iter()
            .copied()
            .chain(0..lanes.len())
            .find(|&lane| lanes[lane].is_none())
            .unwrap_or(lanes.len());
        lanes.resize(lanes.len().max(own + 1), None);
        let (first, last) = joined.iter().fold((own, own), |(first, last), &lane| {
            (first.min(lane), last.max(lane))
        });
        let mut drawing = String::new();
        for (lane, holder) in lanes.iter().enumerate() {
            let side = if lane == first {
                0
            } else if lane == last {
                2
            } else {
                1
            };
            drawing.push(match (joined.contains(&lane), holder) {
                _ if lane == own => {
                    if joined.is_empty() {
                        '○'
                    } else {
                        '●'
                    }
                }
                (true, Some(_)) => ['├', '┼', '┤'][side],
                (true, None) => ['╰', '┴', '╯'][side],
                (false, Some(_)) => '│',
                (false, None) => {
                    if (first..last).contains(&lane) {
                        '─'
                    } else {
                        ' '
                    }
                }
            });
            drawing.push(if (first..last).contains(&lane) {
                '─'
            } else {
                ' '
            });
        }
        lanes[own] = Some(id).filter(needed_later);
        let inputs: Vec<String> = graph.nodes[id]
            .inputs
            .values()
            .map(|from| graph.name_of(from))
            .collect();
        let inputs = if inputs.is_empty() {
            String::new()
        } else {
            format!("<- {}", inputs.join(", "))
        };
        rows.push(vec![
            drawing.trim_end().to_owned(),
            graph.nodes[id].name.clone(),
            uses(project, id).to_owned(),
            inputs,
        ]);
    }
    columns(rows, &[])
}

pub fn dot(project: &Project) -> String {
    let (graph, escape) = (&project.graph, |text: &str| {
        text.replace('\\', "\\\\").replace('"', "\\\"")
    });
    let mut text = String::from("digraph pipeline {\n  node [shape=box, style=rounded];\n");
    for &id in &graph.order {
        text += &format!(
            "  \"{0}\" [label=\"{0}\\n{1}\"];\n",
            graph.nodes[id].name,
            escape(uses(project, id))
        );
    }
    for (from, to, label) in edges(graph) {
        let label = if label.is_empty() {
            label
        } else {
            format!(" [label=\"{}\"]", escape(&label))
        };
        text += &format!(
            "  \"{}\" -> \"{}\"{label};\n",
            graph.nodes[from].name, graph.nodes[to].name
        );
    }
    text + "}"
}

pub fn mermaid(project: &Project) -> String {
    // A name such as `end` is a keyword, so nodes go by a prefixed one.
    let graph = &project.graph;
    let node = |id: StageId| {
        format!(
            "s{id}_{}",
            graph.nodes[id]
                .name
                .replace(|c: char| !c.is_ascii_alphanumeric(), "_")
        )
    };
    let escape = |text: &str| {
        text.chars()
            .map(|c| {
                if "\"<>&#`".contains(c) {
                    format!("#{};", c as u32)
                } else {
                    c.to_string()
                }
            })
            .collect::<String>()
    };
    let mut text = String::from("flowchart TD\n");
    for &id in &graph.order {
        text += &format!(
            "  {}[\"{} ({})\"]\n",
            node(id),
            graph.nodes[id].name,
            escape(uses(project, id))
        );
    }
    for (from, to, label) in edges(graph) {
        let label = if label.is_empty() {
            label
        } else {
            format!("|\"{}\"|", escape(&label))
        };
        text += &format!("  {} -->{label} {}\n", node(from), node(to));
    }
    text
}
