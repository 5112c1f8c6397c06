//! What a statistician would want to be told about a fit.

use taxiway_model::{Value, ValueKind};
use taxiway_sdk::{counted, grouped};

use crate::design::Design;
use crate::encode::stats::{InputStats, Level};
use crate::fit::Fit;
use crate::formula::Formula;
use crate::irls::Solution;

const SEPARATION_HINT: &str = "merge or remove them in a sql stage, or set `l2`";
/// Near the end of a fit, only an estimate on its way to infinity moves the log-odds this much.
const DIVERGING_CHANGE: f64 = 0.25;
/// A fit that was stopped sooner than this may take large steps only because it is unfinished.
const LATE_ITERATION: u32 = 15;

/// Levels that were more likely meant as missing values or as numbers.
pub fn about_levels(formula: &Formula, stats: &InputStats) -> Vec<String> {
    let mut warnings = Vec::new();
    for class in [&stats.label.negative, &stats.label.positive] {
        if formula.label.kind == ValueKind::Text && Value::is_blank_text(class) {
            let name = &formula.label.name;
            let hint = null_hint(class);
            warnings.push(format!(
                "the label `{name}` has {class:?} as a class; {hint}"
            ));
        }
    }

    for (variable, levels) in formula.variables.iter().zip(&stats.levels) {
        if variable.kind != ValueKind::Text {
            continue;
        }
        for level in levels {
            if Value::is_blank_text(&level.name) {
                warnings.push(blank_level(&variable.name, &level.name));
            }
        }
        if formula.implicit_factors.contains(&variable.name) {
            warnings.extend(numeric_levels(&variable.name, levels));
        }
    }
    warnings
}

fn blank_level(factor: &str, level: &str) -> String {
    let shown = if level.trim().is_empty() {
        "a blank level".to_owned()
    } else {
        format!("the level {level:?}")
    };
    let hint = null_hint(level);
    format!("the factor `{factor}` has {shown}, which is fitted like any other; {hint}")
}

fn null_hint(level: &str) -> String {
    let marker = level.trim();
    format!(
        "if it means a missing value, set `nulls: [{marker:?}]` in the ingest stage, and its rows \
         are dropped"
    )
}

/// A warning if all levels but the blank ones look like numbers.
fn numeric_levels(factor: &str, levels: &[Level]) -> Option<String> {
    let names = levels.iter().map(|level| level.name.as_str());
    let names: Vec<&str> = names.filter(|name| !Value::is_blank_text(name)).collect();
    if names.len() <= 1 || !names.iter().all(|name| looks_like_number(name)) {
        return None;
    }

    let count = counted(levels.len() as u64, "level");
    let example = names[names.len() / 2];
    Some(format!(
        "`{factor}` is text, so it is fitted as a factor of {count}, but they all look like \
         numbers, such as {example:?}; give it a type under ingest's `columns` to fit one slope, \
         or write factor({factor}) if they are codes"
    ))
}

fn looks_like_number(text: &str) -> bool {
    let without_commas = text.trim().replace(',', "");
    without_commas.parse().is_ok_and(f64::is_finite)
}

/// Dropped rows, and estimates that are missing or not to be trusted.
pub fn about_fit(
    design: &Design,
    solution: &Solution,
    stats: &InputStats,
    fit: &Fit,
) -> Vec<String> {
    let mut warnings = Vec::new();
    if stats.rows_dropped > 0 {
        let dropped = grouped(stats.rows_dropped);
        let all = counted(stats.rows_dropped + stats.rows_used, "row");
        let reasons = &stats.drop_reasons;
        warnings.push(format!("dropped {dropped} of {all}: {reasons}"));
    }

    if !solution.converged {
        let iterations = counted(solution.iterations.into(), "iteration");
        warnings.push(format!(
            "the fit did not converge in {iterations}; raise `max_iterations`"
        ));
    }

    for variable in &design.variables {
        if let [only] = &variable.levels[..] {
            let name = &variable.name;
            warnings.push(format!(
                "the factor `{name}` has only one level, `{only}`, so it explains nothing"
            ));
        }
    }

    let mut aliased = Vec::new();
    for coefficient in &fit.coefficients {
        if coefficient.estimate.is_none() {
            aliased.push(coefficient.term.clone());
        }
    }
    if !aliased.is_empty() {
        let terms = short_list(&aliased);
        warnings.push(format!(
            "aliased terms have no estimate, being constant or combinations of earlier terms: \
             {terms}"
        ));
    }

    // A penalty keeps every estimate finite.
    if fit.l2 == 0.0 {
        warnings.extend(about_separation(design, solution, stats));
    }
    warnings
}

fn about_separation(design: &Design, solution: &Solution, stats: &InputStats) -> Vec<String> {
    let mut warnings = Vec::new();

    // The plainest case shows in the counts alone: a level whose rows are all of one class.
    let mut levels = Vec::new();
    let mut separating_factors = Vec::new();
    for term in &design.terms {
        let [variable] = term.variables[..] else {
            continue;
        };
        for level in &stats.levels[variable] {
            if level.classes.contains(&0.0) {
                levels.push(describe_one_class_level(design, variable, level));
                separating_factors.push(variable);
            }
        }
    }
    if !levels.is_empty() {
        let levels = short_list(&levels);
        warnings.push(format!(
            "levels separate the classes, so their estimates are not finite: {levels}; \
             {SEPARATION_HINT}"
        ));
    }

    let diverging = diverging_columns(design, solution, &separating_factors);
    let is_late = solution.converged || solution.iterations >= LATE_ITERATION;
    if is_late && !diverging.is_empty() {
        let terms = short_list(&diverging);
        warnings.push(format!(
            "terms separate the classes, so their estimates grow without bound: {terms}; \
             {SEPARATION_HINT}"
        ));
    }

    // This is R's warning. It names no cause, so it is the last resort.
    if warnings.is_empty() && solution.extreme_rows > 0 {
        let rows = counted(solution.extreme_rows, "row");
        warnings.push(format!(
            "the fitted probability is 0 or 1 in {rows}; look for outliers, or for separation of \
             the classes"
        ));
    }
    warnings
}

/// Such as `carrier=OO (3 rows, all false)`.
fn describe_one_class_level(design: &Design, variable: usize, level: &Level) -> String {
    let [negative_weight, _] = level.classes;
    let class = if negative_weight == 0.0 {
        &design.label.positive
    } else {
        &design.label.negative
    };
    let rows = if design.weighted {
        format!("weight {}", level.weight())
    } else {
        counted(level.weight() as u64, "row")
    };
    let factor = &design.variables[variable].name;
    format!("{factor}={} ({rows}, all {class})", level.name)
}

/// The columns whose estimates still move, except those of variables that are `reported` already.
fn diverging_columns(design: &Design, solution: &Solution, reported: &[usize]) -> Vec<String> {
    let mut names = Vec::new();
    for ((term, offset), change) in design.columns().zip(&solution.change.values) {
        if change.abs() > DIVERGING_CHANGE
            && !term.is_intercept()
            && !term.variables.iter().any(|index| reported.contains(index))
        {
            names.push(design.column_name(term, offset));
        }
    }
    names
}

fn short_list(items: &[String]) -> String {
    const MAX_SHOWN: usize = 10;
    if items.len() <= MAX_SHOWN {
        return items.join(", ");
    }
    let shown = items[..MAX_SHOWN].join(", ");
    let others = grouped((items.len() - MAX_SHOWN) as u64);
    format!("{shown} and {others} more")
}
