//! The graph as SVG, in layers from top to bottom. Lengths are in pixels.

use taxiway_engine::Project;
use taxiway_pipeline::{Graph, StageId};

use super::html::{escape, link_to_stage};

const BOX_HEIGHT: f64 = 32.0;
const LAYER_HEIGHT: f64 = 48.0;
const BETWEEN_BOXES: f64 = 20.0;
/// Room at the sides for edges that bow round the layers between their ends.
const MARGIN: f64 = 30.0;
const CHARACTER_WIDTH: f64 = 7.2;
const BOX_PADDING: f64 = 16.0;

pub fn graph(project: &Project) -> String {
    let graph = &project.graph;
    let layout = Layout::of(project);
    let width = layout.total_width;
    let height = layout.rows.len() as f64 * LAYER_HEIGHT;
    let mut svg = format!(
        "<svg role=\"img\" aria-label=\"The graph of stages\" \
         width=\"{width:.0}\" height=\"{height:.0}\">\n"
    );
    // Edges come first, so that boxes cover them.
    for &id in &graph.order {
        for from in inputs(graph, id) {
            svg += &layout.edge(from, id);
        }
    }
    for &id in &graph.order {
        svg += &link_to_stage(id, &layout.stage_box(project, id));
    }
    svg + "\n</svg>"
}

fn inputs(graph: &Graph, id: StageId) -> impl Iterator<Item = StageId> {
    graph.nodes[id].inputs.values().map(|from| from.stage)
}

/// Each stage goes below its inputs, and then as close above its readers as it can.
fn layers(graph: &Graph) -> Vec<usize> {
    let mut layer = vec![0_usize; graph.nodes.len()];
    for &id in &graph.order {
        let below_inputs = inputs(graph, id).map(|from| layer[from] + 1).max();
        layer[id] = below_inputs.unwrap_or(0);
    }
    for &id in graph.order.iter().rev() {
        let reads_it = |reader: &&StageId| inputs(graph, **reader).any(|from| from == id);
        let readers = graph.order.iter().filter(reads_it);
        if let Some(highest) = readers.map(|&reader| layer[reader]).min() {
            layer[id] = highest.saturating_sub(1);
        }
    }
    layer
}

struct Layout {
    /// By stage.
    layer: Vec<usize>,
    /// The stages of each layer, from left to right.
    rows: Vec<Vec<StageId>>,
    box_width: f64,
    total_width: f64,
}

impl Layout {
    fn of(project: &Project) -> Self {
        let graph = &project.graph;
        let layer = layers(graph);
        let mut rows = vec![Vec::new(); layer.iter().max().map_or(0, |last| last + 1)];
        let mut longest_text = 0;
        for &id in &graph.order {
            rows[layer[id]].push(id);
            let name_length = project.name(id).chars().count();
            longest_text = longest_text.max(name_length).max(project.uses(id).len());
        }
        // Long edges arrive from the left, so stages without inputs stand on the right.
        for row in &mut rows {
            row.sort_by_key(|&id| graph.nodes[id].inputs.is_empty());
        }

        let box_width = longest_text as f64 * CHARACTER_WIDTH + BOX_PADDING;
        let widest_row = rows.iter().map(Vec::len).max().unwrap_or(0);
        Self {
            layer,
            rows,
            box_width,
            total_width: widest_row as f64 * (box_width + BETWEEN_BOXES) + 2.0 * MARGIN,
        }
    }

    /// The middle of a box's upper side.
    fn top_of(&self, id: StageId) -> (f64, f64) {
        let row = &self.rows[self.layer[id]];
        let index = row.iter().position(|&other| other == id).unwrap_or(0);
        let from_middle = index as f64 - (row.len() - 1) as f64 / 2.0;
        let x = self.total_width / 2.0 + from_middle * (self.box_width + BETWEEN_BOXES);
        let y = 1.0 + self.layer[id] as f64 * LAYER_HEIGHT;
        (x, y)
    }

    fn edge(&self, from: StageId, to: StageId) -> String {
        let (x1, top1) = self.top_of(from);
        let (x2, top2) = self.top_of(to);
        let skips_layers = self.layer[to] - self.layer[from] > 1;
        let curve = if skips_layers {
            // From the left side of one box to that of the other.
            let left1 = x1 - self.box_width / 2.0;
            let left2 = x2 - self.box_width / 2.0;
            let y1 = top1 + BOX_HEIGHT / 2.0;
            let y2 = top2 + BOX_HEIGHT / 2.0;
            let bow = left1.min(left2) - MARGIN;
            format!("M{left1:.0} {y1}C{bow:.0} {y1} {bow:.0} {y2} {left2:.0} {y2}")
        } else {
            let bottom1 = top1 + BOX_HEIGHT;
            format!("M{x1:.0} {bottom1}C{x1:.0} {top2} {x2:.0} {bottom1} {x2:.0} {top2}")
        };
        format!("<path d=\"{curve}\"/>")
    }

    fn stage_box(&self, project: &Project, id: StageId) -> String {
        let (x, y) = self.top_of(id);
        let width = self.box_width;
        let left = x - width / 2.0;
        let name = escape(project.name(id));
        let uses = escape(project.uses(id));
        let (name_y, uses_y) = (y + 14.0, y + 26.0);
        format!(
            "<rect x=\"{left:.0}\" y=\"{y}\" width=\"{width:.0}\" height=\"{BOX_HEIGHT}\" rx=\"5\"/>\
             <text x=\"{x:.0}\" y=\"{name_y}\">{name}</text>\
             <text class=\"uses\" x=\"{x:.0}\" y=\"{uses_y}\">{uses}</text>"
        )
    }
}
