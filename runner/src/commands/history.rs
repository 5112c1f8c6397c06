//! `history` and `diff`.

use indexmap::{IndexMap, IndexSet};
use serde_json::{Value, json};
use taxiway_sdk::{Error, Result};

use crate::cache::history::PastRun;
use crate::cli::Where;
use crate::failure::{Failure, Outcome};
use crate::output::rows::shortened;
use crate::output::{cells, columns, print, print_json, seconds, summary};
use crate::pipeline::Pipeline;
use crate::pipeline::options::plain;

/// Runs are found by the pipeline file's name, so a slip in it must not read as "no runs".
fn cache_of(at: &Where) -> Outcome<crate::cache::Cache> {
    if !at.file.exists() {
        Pipeline::read(&at.file, &[], &mut Vec::new())?;
    }
    Ok(at.open_cache(false)?)
}

pub fn history(at: &Where, limit: Option<usize>, json: bool) -> Outcome {
    let cache = cache_of(at)?;
    let numbers = cache.run_numbers();
    let shown = numbers[numbers.len().saturating_sub(limit.unwrap_or(usize::MAX))..].iter();
    let runs = shown
        .filter_map(|&number| {
            cache
                .past_run(number)
                .transpose()
                .map(|run| Ok((number, run?)))
        })
        .collect::<Result<Vec<_>>>()?;
    if json {
        let entry = |(number, run): &(u64, PastRun)| {
            let mut entry = json!(run);
            entry["run"] = json!(number);
            entry
        };
        return Ok(print_json(
            &json!({ "runs": runs.iter().map(entry).collect::<Vec<_>>() }),
        )?);
    }
    if runs.is_empty() {
        return Ok(print("No runs yet.")?);
    }
    let rows = runs.iter().map(|(number, run)| {
        let states: Vec<_> = run.stages.iter().map(|stage| stage.state).collect();
        let params: Vec<String> = run
            .params
            .iter()
            .map(|(name, value)| format!("{name}={}", shortened(&plain(value))))
            .collect();
        let last_word = run.stages.iter().rev().find_map(|stage| {
            stage
                .headline
                .as_deref()
                .filter(|_| run.ok && stage.metrics.values().any(Value::is_f64))
        });
        let result = if run.ok { "ok" } else { "failed" };
        cells([
            &number.to_string(),
            &run.started,
            &seconds(run.seconds),
            result,
            &summary::tally(&states),
            &params.join(" "),
            last_word.unwrap_or_default(),
        ])
    });
    Ok(print(&columns(
        [cells([
            "run", "started", "time", "result", "stages", "params", "",
        ])]
        .into_iter()
        .chain(rows),
        &[0, 2],
    ))?)
}

pub fn diff(at: &Where, runs: &[u64], json: bool) -> Outcome {
    let cache = cache_of(at)?;
    let numbers = match (runs, cache.run_numbers().as_slice()) {
        (&[a, b], _) | (&[a], &[.., b]) | (&[], &[.., a, b]) => [a, b],
        _ => {
            return Err(Error::new("there are not yet two runs to compare")
                .hint("run the pipeline again, with a change")
                .into());
        }
    };
    let missing = |number| {
        Failure::usage(
            Error::new(format!("there is no run {number}"))
                .hint("`taxiway history` lists the runs"),
        )
    };
    let [a, b] = numbers.map(|number| cache.past_run(number)?.ok_or_else(|| missing(number)));
    let (a, b) = (figures(&a?), figures(&b?));

    let mut rows = vec![cells([
        "",
        "",
        &format!("run {}", numbers[0]),
        &format!("run {}", numbers[1]),
        "change",
    ])];
    let mut document = json!({ "runs": numbers, "params": {}, "options": {}, "metrics": {} });
    for (kind, (a, b)) in ["param", "option", "metric"]
        .into_iter()
        .zip(a.iter().zip(&b))
    {
        for name in a.keys().chain(b.keys()).collect::<IndexSet<_>>() {
            let (before, after) = (a.get(name), b.get(name));
            // Options are many, so only those that both runs have and that differ are listed.
            let both_ran = || {
                [a, b].iter().all(|run| {
                    run.keys()
                        .any(|other| other.split('.').next() == name.split('.').next())
                })
            };
            if kind != "option" || (before != after && both_ran()) {
                document[format!("{kind}s")][name] = json!([before, after]);
                let [old, new] = [before, after].map(|value| {
                    value.map_or("-".to_owned(), |value| {
                        plain(value)
                            .split_whitespace()
                            .collect::<Vec<_>>()
                            .join(" ")
                    })
                });
                let (old, new) = from_difference(&old, &new);
                rows.push(cells([kind, name, &old, &new, &change(before, after)]));
            }
        }
    }
    Ok(if json {
        print_json(&document)
    } else {
        print(&columns(rows, &[]))
    }?)
}

/// A run's params, options and metrics, each by its full name.
fn figures(run: &PastRun) -> [IndexMap<String, Value>; 3] {
    let options = run.options.iter().flat_map(|(stage, options)| {
        options
            .as_object()
            .into_iter()
            .flatten()
            .map(move |(name, value)| (format!("{stage}.{name}"), value.clone()))
    });
    let metrics = run.stages.iter().flat_map(|stage| {
        let rows = stage
            .rows
            .map(|rows| (format!("{}.rows", stage.name), rows.into()));
        rows.into_iter().chain(
            stage
                .metrics
                .iter()
                .map(|(name, value)| (format!("{}.{name}", stage.name), value.clone())),
        )
    });
    [run.params.clone(), options.collect(), metrics.collect()]
}

/// Two texts cut to a column's width. Long ones start shortly before their first difference.
fn from_difference(a: &str, b: &str) -> (String, String) {
    const WIDTH: usize = 48;
    let shared = a.chars().zip(b.chars()).take_while(|(a, b)| a == b).count();
    let skipped = if a != b && shared > WIDTH / 2 && a.len().max(b.len()) > WIDTH {
        shared - WIDTH / 4
    } else {
        0
    };
    let cut = |text: &str| {
        let ellipsis = |cut: bool| if cut { "…" } else { "" };
        let kept: String = text.chars().skip(skipped).take(WIDTH).collect();
        format!(
            "{}{kept}{}",
            ellipsis(skipped > 0),
            ellipsis(text.chars().count() > skipped + WIDTH)
        )
    };
    (cut(a), cut(b))
}

fn change(before: Option<&Value>, after: Option<&Value>) -> String {
    match before
        .and_then(Value::as_f64)
        .zip(after.and_then(Value::as_f64))
        .map(|(before, after)| after - before)
    {
        _ if before == after => String::new(),
        Some(step) if step.fract() == 0.0 => format!("{step:+}"),
        Some(step) if step.abs() < 1e-4 => format!("{step:+.2e}"),
        Some(step) => format!("{step:+.6}"),
        None => "changed".to_owned(),
    }
}
