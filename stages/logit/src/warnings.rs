//! What a statistician would want to be told about a fit.

use taxiway_model::{Kind, Value};
use taxiway_sdk::{counted, grouped};

use crate::design::Term;
use crate::encode::census::Census;
use crate::fit::Fit;
use crate::formula::Formula;
use crate::irls::{Problem, Solution};

const SEPARATION_REMEDY: &str = "merge or remove them in a sql stage, or set `l2`";

/// Levels that were more likely meant as missing values or as numbers.
pub fn doubtful_levels(formula: &Formula, census: &Census) -> Vec<String> {
    let is_blank = |level: &str| Value::Text(level.to_owned()).is_blank();
    let mut warnings = Vec::new();
    let classes = [&census.label.negative, &census.label.positive].map(ToString::to_string);
    for class in classes
        .iter()
        .filter(|class| formula.label.kind == Kind::Text && is_blank(class))
    {
        warnings.push(format!(
            "the label `{}` has {class:?} as a class; {}",
            formula.label.name,
            null_remedy(class)
        ));
    }
    for (variable, levels) in formula
        .variables
        .iter()
        .zip(&census.levels)
        .filter(|(it, _)| it.kind == Kind::Text)
    {
        let name = &variable.name;
        let (blanks, others): (Vec<&str>, Vec<&str>) = levels
            .iter()
            .map(|level| level.name.as_str())
            .partition(|level| is_blank(level));
        for level in blanks {
            let shown = if level.trim().is_empty() {
                "a blank level".to_owned()
            } else {
                format!("the level {level:?}")
            };
            warnings.push(format!(
                "the factor `{name}` has {shown}, which is fitted like any other; {}",
                null_remedy(level)
            ));
        }
        let is_number = |level: &&str| {
            level
                .trim()
                .replace(',', "")
                .parse::<f64>()
                .is_ok_and(f64::is_finite)
        };
        if formula.unasked_factors.contains(name)
            && others.len() > 1
            && others.iter().all(is_number)
        {
            warnings.push(format!(
                "`{name}` is text, so it is fitted as a factor of {}, but they all look like numbers, such as {:?}; \
                 give it a type under ingest's `columns` to fit one slope, or write factor({name}) if they are codes",
                counted(levels.len() as u64, "level"),
                others[others.len() / 2],
            ));
        }
    }
    warnings
}

fn null_remedy(level: &str) -> String {
    format!(
        "if it means a missing value, set `nulls: [{:?}]` in the ingest stage, and its rows are dropped",
        level.trim()
    )
}

pub fn warnings(problem: &Problem, solution: &Solution, census: &Census, fit: &Fit) -> Vec<String> {
    let mut warnings = Vec::new();
    if census.dropped > 0 {
        let (dropped, all) = (
            grouped(census.dropped),
            counted(census.dropped + census.used, "row"),
        );
        warnings.push(format!("dropped {dropped} of {all}: {}", census.causes));
    }
    if !solution.converged {
        let iterations = counted(solution.iterations.into(), "iteration");
        warnings.push(format!(
            "the fit did not converge in {iterations}; raise `max_iterations`"
        ));
    }
    for variable in &problem.design.variables {
        if let [only] = &variable.levels[..] {
            let name = &variable.name;
            warnings.push(format!(
                "the factor `{name}` has only one level, `{only}`, so it explains nothing"
            ));
        }
    }
    let aliased = fit
        .coefficients
        .iter()
        .filter(|it| it.estimate.is_none())
        .map(|it| it.term.clone());
    if let Some(terms) = list(aliased.collect()) {
        warnings
            .push(format!("aliased terms have no estimate, being constant or combinations of earlier terms: {terms}"));
    }
    // A penalty keeps every estimate finite.
    if fit.l2 == 0.0 {
        warnings.extend(separation(problem, solution, census));
    }
    warnings
}

fn separation(problem: &Problem, solution: &Solution, census: &Census) -> Vec<String> {
    let design = &problem.design;
    let (mut levels, mut explained) = (Vec::new(), Vec::new());
    for term in design.terms.iter().filter(|term| term.variables.len() == 1) {
        let at = term.variables[0];
        for level in census.levels[at]
            .iter()
            .filter(|level| level.classes.contains(&0.0))
        {
            let class = if level.classes[0] == 0.0 {
                &design.label.positive
            } else {
                &design.label.negative
            };
            let rows = level.classes[0] + level.classes[1];
            let rows = if design.weighted {
                format!("weight {rows}")
            } else {
                counted(rows as u64, "row")
            };
            levels.push(format!(
                "{}={} ({rows}, all {class})",
                design.variables[at].name, level.name
            ));
            explained.push(at);
        }
    }
    let mut warnings = Vec::new();
    if let Some(levels) = list(levels) {
        warnings.push(format!(
            "levels separate the classes, so their estimates are not finite: {levels}; {SEPARATION_REMEDY}"
        ));
    }
    // Near the end of a fit, only an estimate on its way to infinity still moves the log-odds this much.
    const RUNNING: f64 = 0.25;
    const LATE: u32 = 15;
    let unexplained = |term: &Term| {
        !term.variables.is_empty() && !term.variables.iter().any(|at| explained.contains(at))
    };
    let running = design
        .columns()
        .zip(&solution.change)
        .filter(|((term, _), by)| by.abs() > RUNNING && unexplained(term));
    let running = list(
        running
            .map(|((term, offset), _)| design.name(term, offset))
            .collect(),
    );
    if let Some(terms) = running.filter(|_| solution.converged || solution.iterations >= LATE) {
        warnings.push(format!(
            "terms separate the classes, so their estimates grow without bound: {terms}; {SEPARATION_REMEDY}"
        ));
    }
    if warnings.is_empty() && solution.extreme > 0 {
        let rows = counted(solution.extreme, "row");
        warnings.push(format!(
            "the fitted probability is 0 or 1 in {rows}; look for outliers, or for separation of the classes"
        ));
    }
    warnings
}

fn list(items: Vec<String>) -> Option<String> {
    const SHOWN: usize = 10;
    let shown = items[..items.len().min(SHOWN)].join(", ");
    match items.len() {
        0 => None,
        1..=SHOWN => Some(shown),
        all => Some(format!(
            "{shown} and {} more",
            grouped((all - SHOWN) as u64)
        )),
    }
}
