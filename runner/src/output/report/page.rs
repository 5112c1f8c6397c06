//! The page as a whole: an overview, and then a section for each stage.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde_json::Value;
use taxiway_engine::{Project, StageRecord, StageResult};
use taxiway_pipeline::StageId;
use taxiway_pipeline::options::as_text;
use taxiway_sdk::{counted, grouped};

use super::blocks::{block, facts, table};
use super::html::{anchor, escape, link_to_stage};
use super::picture;
use crate::output::text::{cells, seconds};

/// The page may fetch nothing, whatever a stage has put in it.
const POLICY: &str =
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'";
const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

type StageResults = BTreeMap<StageId, StageResult>;

pub fn page(project: &Project, results: &StageResults) -> String {
    let title = match project.folder.file_name() {
        Some(name) => escape(&name.to_string_lossy()),
        None => "Pipeline".to_owned(),
    };
    let file = project.options.file.file_name().unwrap_or_default();
    let file = escape(&file.to_string_lossy());
    let today = chrono::Utc::now().format("%Y-%m-%d %H:%M UTC");
    let version = env!("CARGO_PKG_VERSION");

    let graph = picture::graph(project);
    let overview = overview(project, results);
    let params = facts(&params(project, results));
    let mut stages = String::new();
    for &id in &project.graph.order {
        stages += &stage_section(project, id, &results[&id]);
    }

    format!(
        r#"<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>{title}: {file}</title>
<style>
{STYLE}</style>
</head>
<body>
<h1>{title}</h1>
<p class="soft">{file}, reported by taxiway {version} on {today}</p>
<div class="overview">
<div class="graph">{graph}</div>
<div class="beside">{overview}{params}</div>
</div>
{stages}<script>
{SCRIPT}</script>
</body>
</html>
"#
    )
}

/// Each param with the value that the results belong to, which after `run --set` is not the file's.
fn params(project: &Project, results: &StageResults) -> Vec<(String, String)> {
    let mut facts = Vec::new();
    for (name, present) in project.shown_params() {
        let mut stages_by_value: IndexMap<String, Vec<&str>> = IndexMap::new();
        for &id in &project.graph.order {
            if let Some(params) = &results[&id].params
                && let Some(value) = params.get(&name)
                && *value != present
            {
                let stages = stages_by_value.entry(as_text(value)).or_default();
                stages.push(project.name(id));
            }
        }

        let mut text = String::new();
        for (value, stages) in &stages_by_value {
            text += &format!("{value} in the results of {}; ", stages.join(", "));
        }
        if !text.is_empty() {
            text += "now ";
        }
        facts.push((name, text + &as_text(&present)));
    }
    facts
}

fn overview(project: &Project, results: &StageResults) -> String {
    let mut rows = Vec::new();
    for &id in &project.graph.order {
        let link = link_to_stage(id, &escape(project.name(id)));
        let result = &results[&id];
        rows.push(match &result.record {
            Some(record) => cells([
                &link,
                &grouped(record.rows()),
                &seconds(record.seconds),
                &escape(&remarks(record, result)),
            ]),
            None => cells([&link, "", "", "has not run"]),
        });
    }
    let headings = cells(["Stage", "Rows", "Time", "Result"]);
    table(&headings, &rows, &[false, true, true, false], None)
}

fn remarks(record: &StageRecord, result: &StageResult) -> String {
    let mut remarks = Vec::from_iter(record.notes.headline.clone());
    let warnings = record.notes.warnings.len() as u64;
    if warnings > 0 {
        remarks.push(counted(warnings, "warning"));
    }
    if !result.stale.is_empty() {
        remarks.push("out of date".to_owned());
    }
    remarks.join("; ")
}

fn stage_section(project: &Project, id: StageId, result: &StageResult) -> String {
    let name = project.name(id);
    let heading = |remark: &str| {
        let (name, uses) = (escape(name), escape(project.uses(id)));
        format!(
            "<h2 id=\"{}\">{name} <small>{uses}, {remark}</small></h2>\n",
            anchor(id)
        )
    };
    let Some(record) = &result.record else {
        return heading("has not run");
    };
    let rows = counted(record.rows(), "row");
    let mut html = heading(&format!("{rows}, {}", seconds(record.seconds)));

    let mut warnings = String::new();
    for reason in &result.stale {
        warnings += &format!("<li>Out of date: {}</li>", escape(reason));
    }
    for warning in record.warnings(name) {
        warnings += &format!("<li>{}</li>", escape(&warning));
    }
    if !warnings.is_empty() {
        html += &format!("<ul class=\"warnings\">{warnings}</ul>\n");
    }

    // A stage that writes sections presents its own figures there.
    if record.notes.sections.is_empty() {
        let metrics = record.notes.metrics.iter();
        let pairs: Vec<_> = metrics
            .map(|(name, value)| (name.clone(), metric(value)))
            .collect();
        html += &facts(&pairs);
    }
    for section in &record.notes.sections {
        html += &format!("<h3>{}</h3>\n", escape(&section.title));
        html.extend(section.blocks.iter().map(block));
    }
    html
}

fn metric(value: &Value) -> String {
    match value.as_u64() {
        Some(count) => grouped(count),
        None => as_text(value),
    }
}
