//! The report: one HTML page that needs no network.

mod blocks;
mod picture;

use std::collections::BTreeMap;

use indexmap::IndexMap;
use taxiway_sdk::{counted, grouped};

use self::blocks::{block, facts, table};
use super::{diagram, seconds};
use crate::cache::{Params, StageRecord};
use crate::graph::StageId;
use crate::pipeline::options::plain;
use crate::project::Project;

/// What the page says about one stage.
pub struct Entry {
    pub record: Option<StageRecord>,
    /// Why the result is not that of the pipeline as it now stands.
    pub stale: Vec<String>,
    /// If it is stale, the params of the run that gave it.
    pub params: Option<Params>,
}

/// Text that stays text, in an element or an attribute.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

fn link(id: StageId, inner: &str) -> String {
    format!("<a href=\"#stage-{id}\">{inner}</a>")
}

pub fn page(project: &Project, entries: &BTreeMap<StageId, Entry>) -> String {
    let title = escape(
        &project
            .folder
            .file_name()
            .map_or("Pipeline".into(), |name| name.to_string_lossy()),
    );
    let file = escape(
        &project
            .file
            .file_name()
            .unwrap_or_default()
            .to_string_lossy(),
    );
    let (today, version) = (
        chrono::Utc::now().format("%Y-%m-%d %H:%M UTC"),
        env!("CARGO_PKG_VERSION"),
    );
    let stages: String = project
        .graph
        .order
        .iter()
        .map(|&id| stage(project, id, &entries[&id]))
        .collect();
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n\
         <title>{title}: {file}</title>\n<style>\n{}</style>\n</head>\n<body>\n\
         <h1>{title}</h1>\n<p class=\"soft\">{file}, reported by taxiway {version} on {today}</p>\n\
         <div class=\"overview\">\n<div class=\"graph\">{}</div>\n<div class=\"beside\">{}{}</div>\n</div>\n{stages}\
         <script>\n{}</script>\n</body>\n</html>\n",
        include_str!("page.css"),
        picture::graph(project),
        overview(project, entries),
        facts(&params(project, entries)),
        include_str!("page.js"),
    )
}

/// Each param with the value that the results belong to, which after `run --set` is not the file's.
fn params(project: &Project, entries: &BTreeMap<StageId, Entry>) -> Vec<(String, String)> {
    let mut facts = Vec::new();
    for (name, present) in project.pipeline.shown_params() {
        let mut stages_by_value: IndexMap<String, Vec<&str>> = IndexMap::new();
        for &id in &project.graph.order {
            let value = entries[&id]
                .params
                .as_ref()
                .and_then(|params| params.get(&name));
            if let Some(value) = value.filter(|value| **value != present) {
                stages_by_value
                    .entry(plain(value))
                    .or_default()
                    .push(&project.graph.nodes[id].name);
            }
        }
        let mut values: Vec<String> = stages_by_value
            .iter()
            .map(|(value, stages)| format!("{value} in the results of {}", stages.join(", ")))
            .collect();
        values.push(if values.is_empty() {
            plain(&present)
        } else {
            format!("now {}", plain(&present))
        });
        facts.push((name, values.join("; ")));
    }
    facts
}

fn overview(project: &Project, entries: &BTreeMap<StageId, Entry>) -> String {
    let rows = project.graph.order.iter().map(|&id| {
        let Entry { record, stale, .. } = &entries[&id];
        let (rows, time, mut notes) = match record {
            Some(record) => (
                grouped(record.rows()),
                seconds(record.seconds),
                Vec::from_iter(record.notes.headline.clone()),
            ),
            None => (String::new(), String::new(), vec!["has not run".to_owned()]),
        };
        let warnings = record
            .as_ref()
            .map_or(0, |record| record.notes.warnings.len());
        notes.extend((warnings > 0).then(|| counted(warnings as u64, "warning")));
        notes.extend((record.is_some() && !stale.is_empty()).then(|| "out of date".to_owned()));
        vec![
            link(id, &escape(&project.graph.nodes[id].name)),
            rows,
            time,
            escape(&notes.join("; ")),
        ]
    });
    table(
        &super::cells(["Stage", "Rows", "Time", "Result"]),
        rows.collect(),
        &[false, true, true, false],
        None,
    )
}

fn stage(project: &Project, id: StageId, entry: &Entry) -> String {
    let (name, uses) = (
        escape(&project.graph.nodes[id].name),
        escape(diagram::uses(project, id)),
    );
    let Some(record) = &entry.record else {
        return format!("<h2 id=\"stage-{id}\">{name} <small>{uses}, has not run</small></h2>\n");
    };
    let mut html = format!(
        "<h2 id=\"stage-{id}\">{name} <small>{uses}, {}, {}</small></h2>\n",
        counted(record.rows(), "row"),
        seconds(record.seconds)
    );
    let stale = entry
        .stale
        .iter()
        .map(|reason| format!("Out of date: {reason}"));
    let warnings: String = stale
        .chain(record.warnings(&project.graph.nodes[id].name))
        .map(|text| format!("<li>{}</li>", escape(&text)))
        .collect();
    if !warnings.is_empty() {
        html += &format!("<ul class=\"warnings\">{warnings}</ul>\n");
    }
    // A stage that writes sections presents its own figures there.
    if record.notes.sections.is_empty() {
        let shown =
            |value: &serde_json::Value| value.as_u64().map_or_else(|| plain(value), grouped);
        html += &facts(
            &record
                .notes
                .metrics
                .iter()
                .map(|(name, value)| (name.clone(), shown(value)))
                .collect::<Vec<_>>(),
        );
    }
    for section in &record.notes.sections {
        html += &format!("<h3>{}</h3>\n", escape(&section.title));
        html.extend(section.blocks.iter().map(block));
    }
    html
}
