//! The graph as text, Graphviz or Mermaid.

use std::ops::Range;

use taxiway_engine::Project;
use taxiway_pipeline::{Graph, StageId};
use taxiway_sdk::{IN, OUT};

use super::text::{cells, columns};

/// One line for each stage, with a lane running down from it to the last stage that reads it.
pub fn text(project: &Project) -> String {
    let graph = &project.graph;
    let mut lanes = Lanes::default();
    let mut rows = Vec::new();
    for (position, &id) in graph.order.iter().enumerate() {
        let drawing = lanes.draw(graph, id, &graph.order[position + 1..]);
        let inputs = graph.nodes[id].inputs.values();
        let names: Vec<String> = inputs.map(|from| graph.name_of(from)).collect();
        let inputs = match names[..] {
            [] => String::new(),
            _ => format!("<- {}", names.join(", ")),
        };
        rows.push(cells([
            drawing.trim_end(),
            project.name(id),
            project.uses(id),
            &inputs,
        ]));
    }
    columns(rows, &[])
}

/// The stage whose line runs down each column, if any does.
#[derive(Default)]
struct Lanes(Vec<Option<StageId>>);

impl Lanes {
    /// The drawing for one stage's line. `later` are the stages below it.
    fn draw(&mut self, graph: &Graph, id: StageId, later: &[StageId]) -> String {
        let lanes = &mut self.0;
        let reads = |reader: StageId, from: StageId| {
            let mut inputs = graph.nodes[reader].inputs.values();
            inputs.any(|input| input.stage == from)
        };
        let is_read_later = |from: &StageId| later.iter().any(|&reader| reads(reader, *from));

        // The lanes of its inputs join it, and end here unless a later stage reads them too.
        let mut joined = Vec::new();
        for (lane, holder) in lanes.iter_mut().enumerate() {
            if holder.is_some_and(|from| reads(id, from)) {
                joined.push(lane);
                *holder = holder.filter(is_read_later);
            }
        }

        // It stands in a lane that has just ended if it can, so that a chain stays straight.
        let mut candidates = joined.iter().copied().chain(0..lanes.len());
        let own = candidates.find(|&lane| lanes[lane].is_none());
        let own = own.unwrap_or(lanes.len());
        lanes.resize(lanes.len().max(own + 1), None);

        let leftmost = joined.iter().copied().fold(own, usize::min);
        let rightmost = joined.iter().copied().fold(own, usize::max);
        let crossbar = leftmost..rightmost;
        let own_mark = if joined.is_empty() { '○' } else { '●' };
        let mut drawing = String::new();
        for (lane, holder) in lanes.iter().enumerate() {
            let goes_on = holder.is_some();
            let gap = if crossbar.contains(&lane) { '─' } else { ' ' };
            let mark = if lane == own {
                own_mark
            } else if joined.contains(&lane) {
                junction(lane, &crossbar, goes_on)
            } else if goes_on {
                '│'
            } else {
                gap
            };
            drawing.push(mark);
            drawing.push(gap);
        }

        lanes[own] = Some(id).filter(is_read_later);
        drawing
    }
}

/// Where a lane meets the crossbar that leads to the stage.
fn junction(lane: usize, crossbar: &Range<usize>, goes_on: bool) -> char {
    let [left, middle, right] = match goes_on {
        true => ['├', '┼', '┤'],
        false => ['╰', '┴', '╯'],
    };
    if lane == crossbar.start {
        left
    } else if lane == crossbar.end {
        right
    } else {
        middle
    }
}

struct Edge {
    from: StageId,
    to: StageId,
    /// The ports that the two stages' names do not imply. It may be empty.
    label: String,
}

fn edges(graph: &Graph) -> Vec<Edge> {
    let mut edges = Vec::new();
    for &to in &graph.order {
        for (port, output) in &graph.nodes[to].inputs {
            let mut ports = Vec::new();
            if output.port != OUT {
                ports.push(output.port.as_str());
            }
            if port != IN && *port != graph.name_of(output) {
                ports.push(port);
            }
            edges.push(Edge {
                from: output.stage,
                to,
                label: ports.join(" → "),
            });
        }
    }
    edges
}

pub fn dot(project: &Project) -> String {
    let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
    let mut text = String::from("digraph pipeline {\n  node [shape=box, style=rounded];\n");
    for &id in &project.graph.order {
        let name = project.name(id);
        let uses = escape(project.uses(id));
        text += &format!("  \"{name}\" [label=\"{name}\\n{uses}\"];\n");
    }
    for edge in edges(&project.graph) {
        text += &format!(
            "  \"{}\" -> \"{}\"",
            project.name(edge.from),
            project.name(edge.to)
        );
        if !edge.label.is_empty() {
            text += &format!(" [label=\"{}\"]", escape(&edge.label));
        }
        text += ";\n";
    }
    text + "}"
}

pub fn mermaid(project: &Project) -> String {
    // A name such as `end` is a keyword, so nodes go by a prefixed one.
    let node = |id: StageId| {
        let is_unsafe = |c: char| !c.is_ascii_alphanumeric();
        format!("s{id}_{}", project.name(id).replace(is_unsafe, "_"))
    };
    let mut text = String::from("flowchart TD\n");
    for &id in &project.graph.order {
        let uses = escape_for_mermaid(project.uses(id));
        text += &format!("  {}[\"{} ({uses})\"]\n", node(id), project.name(id));
    }
    for edge in edges(&project.graph) {
        let mut arrow = "-->".to_owned();
        if !edge.label.is_empty() {
            arrow += &format!("|\"{}\"|", escape_for_mermaid(&edge.label));
        }
        text += &format!("  {} {arrow} {}\n", node(edge.from), node(edge.to));
    }
    text
}

fn escape_for_mermaid(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        if "\"<>&#`".contains(character) {
            escaped += &format!("#{};", character as u32);
        } else {
            escaped.push(character);
        }
    }
    escaped
}
