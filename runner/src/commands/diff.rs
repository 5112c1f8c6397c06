//! `diff`: the params, options and metrics of two runs, side by side.

use indexmap::{IndexMap, IndexSet};
use serde_json::{Value, json};
use taxiway_cache::{Cache, PastRun};
use taxiway_engine::ProjectOptions;
use taxiway_pipeline::options::as_text;
use taxiway_sdk::Error;

use super::history::open_history;
use crate::error::{CommandError, CommandResult};
use crate::output::text::{cells, columns, on_one_line, print, print_json};

/// The most characters of a value that a column shows.
const WIDTH: usize = 48;

/// Values by their full names, such as `model.formula`.
type Named = IndexMap<String, Value>;

/// One name, with its value in each run that has it.
struct Comparison<'a> {
    name: &'a str,
    before: Option<&'a Value>,
    after: Option<&'a Value>,
}

pub fn diff(options: &ProjectOptions, chosen: &[u64], json: bool) -> CommandResult {
    let cache = open_history(options)?;
    let numbers = two_runs(chosen, &cache.run_numbers())?;
    let first = past_run(&cache, numbers[0])?;
    let second = past_run(&cache, numbers[1])?;

    let options = [options_of(&first), options_of(&second)];
    let metrics = [metrics_of(&first), metrics_of(&second)];
    let sections = [
        ("param", compare(&first.params, &second.params)),
        ("option", changed_options(&options[0], &options[1])),
        ("metric", compare(&metrics[0], &metrics[1])),
    ];

    let headings = numbers.map(|number| format!("run {number}"));
    let mut rows = vec![cells(["", "", &headings[0], &headings[1], "change"])];
    let mut document = json!({ "runs": numbers, "params": {}, "options": {}, "metrics": {} });
    for (section, comparisons) in sections {
        for Comparison {
            name,
            before,
            after,
        } in comparisons
        {
            document[format!("{section}s")][name] = json!([before, after]);
            let [old, new] = around_difference(&shown(before), &shown(after));
            rows.push(cells([section, name, &old, &new, &change(before, after)]));
        }
    }
    if json {
        return Ok(print_json(&document)?);
    }
    Ok(print(&columns(rows, &[]))?)
}

/// The latest runs stand in for those that the user left out.
fn two_runs(chosen: &[u64], recorded: &[u64]) -> Result<[u64; 2], Error> {
    match (chosen, recorded) {
        (&[first, second], _) => Ok([first, second]),
        (&[first], &[.., last]) => Ok([first, last]),
        (&[], &[.., last_but_one, last]) => Ok([last_but_one, last]),
        _ => Err(Error::new("there are not yet two runs to compare")
            .hint("run the pipeline again, with a change")),
    }
}

fn past_run(cache: &Cache, number: u64) -> CommandResult<PastRun> {
    cache.past_run(number)?.ok_or_else(|| {
        let error = Error::new(format!("there is no run {number}"));
        CommandError::usage(error.hint("`taxiway history` lists the runs"))
    })
}

fn options_of(run: &PastRun) -> Named {
    let mut named = Named::new();
    for (stage, options) in &run.options {
        for (name, value) in options.as_object().into_iter().flatten() {
            named.insert(format!("{stage}.{name}"), value.clone());
        }
    }
    named
}

fn metrics_of(run: &PastRun) -> Named {
    let mut named = Named::new();
    for stage in &run.stages {
        if let Some(rows) = stage.rows {
            named.insert(format!("{}.rows", stage.name), rows.into());
        }
        for (name, value) in &stage.metrics {
            named.insert(format!("{}.{name}", stage.name), value.clone());
        }
    }
    named
}

fn compare<'a>(first: &'a Named, second: &'a Named) -> Vec<Comparison<'a>> {
    let names: IndexSet<&String> = first.keys().chain(second.keys()).collect();
    let comparison = |name: &'a String| Comparison {
        name,
        before: first.get(name),
        after: second.get(name),
    };
    names.into_iter().map(comparison).collect()
}

/// Options are many, so only those that differ, in stages that both runs have, are listed.
fn changed_options<'a>(first: &'a Named, second: &'a Named) -> Vec<Comparison<'a>> {
    let has_stage = |run: &Named, stage| run.keys().any(|name| stage_of(name) == stage);
    let mut comparisons = compare(first, second);
    comparisons.retain(|option| {
        let stage = stage_of(option.name);
        option.before != option.after && has_stage(first, stage) && has_stage(second, stage)
    });
    comparisons
}

fn stage_of(full_name: &str) -> &str {
    full_name.split('.').next().unwrap_or_default()
}

fn shown(value: Option<&Value>) -> String {
    match value {
        Some(value) => on_one_line(&as_text(value)),
        None => "-".to_owned(),
    }
}

/// Two texts cut to a column's width. Long ones start shortly before their first difference.
fn around_difference(old: &str, new: &str) -> [String; 2] {
    let pairs = old.chars().zip(new.chars());
    let shared = pairs.take_while(|(a, b)| a == b).count();
    let is_long = old.len().max(new.len()) > WIDTH;
    let mut skipped = 0;
    if old != new && is_long && shared > WIDTH / 2 {
        skipped = shared - WIDTH / 4;
    }

    [old, new].map(|text| {
        let kept: String = text.chars().skip(skipped).take(WIDTH).collect();
        let is_cut_short = text.chars().count() > skipped + WIDTH;
        let start = if skipped > 0 { "…" } else { "" };
        let end = if is_cut_short { "…" } else { "" };
        format!("{start}{kept}{end}")
    })
}

fn change(before: Option<&Value>, after: Option<&Value>) -> String {
    if before == after {
        return String::new();
    }
    let (Some(before), Some(after)) = (
        before.and_then(Value::as_f64),
        after.and_then(Value::as_f64),
    ) else {
        return "changed".to_owned();
    };
    let step = after - before;
    if step.fract() == 0.0 {
        format!("{step:+}")
    } else if step.abs() < 1e-4 {
        format!("{step:+.2e}")
    } else {
        format!("{step:+.6}")
    }
}
