//! The graph as SVG, in layers from top to bottom.

use super::{escape, link};
use crate::output::diagram::uses;
use crate::project::Project;

const HEIGHT: f64 = 32.0;
const LAYER: f64 = 48.0;
const GAP: f64 = 20.0;
/// Room at the sides for edges that bow round the layers between their ends.
const MARGIN: f64 = 30.0;
const CHARACTER: f64 = 7.2;

pub(super) fn graph(project: &Project) -> String {
    let (nodes, order) = (&project.graph.nodes, &project.graph.order);
    let inputs = |id: usize| nodes[id].inputs.values().map(|from| from.stage);
    // Each stage goes below its inputs, and then as close above its readers as it can.
    let mut layer = vec![0_usize; nodes.len()];
    order
        .iter()
        .for_each(|&id| layer[id] = inputs(id).map(|from| layer[from] + 1).max().unwrap_or(0));
    for &id in order.iter().rev() {
        let readers = order
            .iter()
            .filter(|&&reader| inputs(reader).any(|from| from == id));
        layer[id] = readers
            .map(|&reader| layer[reader].saturating_sub(1))
            .min()
            .unwrap_or(layer[id]);
    }
    let layers = layer.iter().max().map_or(0, |last| last + 1);
    // Long edges arrive from the left, so stages without inputs stand on the right.
    let members = |depth: usize| {
        let mut row: Vec<usize> = order
            .iter()
            .copied()
            .filter(|&id| layer[id] == depth)
            .collect();
        row.sort_by_key(|&id| nodes[id].inputs.is_empty());
        row
    };
    let longest = (0..nodes.len())
        .map(|id| nodes[id].name.chars().count().max(uses(project, id).len()))
        .max()
        .unwrap_or(0);
    let width = longest as f64 * CHARACTER + 16.0;
    let total = (0..layers)
        .map(|depth| members(depth).len())
        .max()
        .unwrap_or(0) as f64
        * (width + GAP)
        + 2.0 * MARGIN;
    let place = |id: usize| {
        let row = members(layer[id]);
        let index = row.iter().position(|&other| other == id).unwrap_or(0) as f64;
        (
            total / 2.0 + (index - (row.len() - 1) as f64 / 2.0) * (width + GAP),
            1.0 + layer[id] as f64 * LAYER,
        )
    };

    let mut svg = format!(
        "<svg role=\"img\" aria-label=\"The graph of stages\" width=\"{total:.0}\" height=\"{:.0}\">\n",
        layers as f64 * LAYER
    );
    for (from, to) in order
        .iter()
        .flat_map(|&id| inputs(id).map(move |from| (from, id)))
    {
        let ((x1, y1), (x2, y2)) = (place(from), place(to));
        svg += &if layer[to] - layer[from] > 1 {
            let (start, end) = (x1 - width / 2.0, x2 - width / 2.0);
            let (side, y1, y2) = (
                start.min(end) - MARGIN,
                y1 + HEIGHT / 2.0,
                y2 + HEIGHT / 2.0,
            );
            format!("<path d=\"M{start:.0} {y1}C{side:.0} {y1} {side:.0} {y2} {end:.0} {y2}\"/>")
        } else {
            format!(
                "<path d=\"M{x1:.0} {0}C{x1:.0} {y2} {x2:.0} {0} {x2:.0} {y2}\"/>",
                y1 + HEIGHT
            )
        };
    }
    for &id in order {
        let (x, y) = place(id);
        let rect = format!(
            "<rect x=\"{:.0}\" y=\"{y}\" width=\"{width:.0}\" height=\"{HEIGHT}\" rx=\"5\"/>",
            x - width / 2.0
        );
        let name = format!(
            "<text x=\"{x:.0}\" y=\"{}\">{}</text>",
            y + 14.0,
            escape(&nodes[id].name)
        );
        let kind = format!(
            "<text class=\"uses\" x=\"{x:.0}\" y=\"{}\">{}</text>",
            y + 26.0,
            escape(uses(project, id))
        );
        svg += &link(id, &(rect + &name + &kind));
    }
    svg + "\n</svg>"
}
