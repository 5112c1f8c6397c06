//! A fit for people: the text that `show` prints, and the sections of the report.

use taxiway_model::Model;
use taxiway_sdk::report::{Block, IntervalRow, Section};
use taxiway_sdk::{counted, grouped};

use crate::fit::{Coefficient, Fit};

/// The normal quantile of a 95% interval.
const Z_95: f64 = 1.959_963_984_540_054;
/// The report is one page, and its sections are read back with each run.
const MAX_REPORTED_TERMS: usize = 20_000;
const NO_VALUE: &str = "NA";

/// Laid out as R's `summary.glm` is.
pub fn text(fit: &Fit, model: &Model, has_intercept: bool) -> String {
    let formula = printable(&model.formula);
    let mut text = format!("Logistic regression: {formula}\n\nCoefficients:");
    let aliased = fit.coefficients.len() - fit.metrics.rank;
    if aliased > 0 {
        text += &format!(" ({aliased} not defined because of singularities)");
    }
    text += "\n";
    text += &coefficient_table(fit);
    text += "---\nSignif. codes: 0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1\n\n";

    for (name, value) in facts(fit, model, has_intercept) {
        text += &format!("{name:>17}: {}\n", printable(&value));
    }
    text
}

pub fn sections(fit: &Fit, model: &Model, has_intercept: bool) -> [Section; 2] {
    let overview = vec![
        Block::Text(model.formula.clone()),
        Block::Facts(facts(fit, model, has_intercept)),
    ];

    let terms = counted(fit.coefficients.len() as u64, "term");
    let mut caption = format!("{terms}, in log-odds, with 95% Wald intervals.");
    if fit.coefficients.len() > MAX_REPORTED_TERMS {
        let shown = grouped(MAX_REPORTED_TERMS as u64);
        caption += &format!(" These are the first {shown}; `taxiway show` prints them all.");
    }
    let shown = fit.coefficients.iter().take(MAX_REPORTED_TERMS);
    let columns = ["Term", "Estimate", "Std. error", "z", "p", "2.5%", "97.5%"];
    let coefficients = vec![
        Block::Text(caption),
        Block::Intervals {
            columns: columns.map(str::to_owned).to_vec(),
            rows: shown.map(interval_row).collect(),
        },
    ];
    [
        Section::new("Fit", overview),
        Section::new("Coefficients", coefficients),
    ]
}

/// A line of headings, and one for each coefficient.
fn coefficient_table(fit: &Fit) -> String {
    let headings = ["", "Estimate", "Std. Error", "z value", "Pr(>|z|)"];
    let mut rows = vec![(headings.map(str::to_owned), "")];
    for coefficient in &fit.coefficients {
        let cells = cells(coefficient).map(|cell| printable(&cell));
        rows.push((cells, stars(coefficient)));
    }

    let mut widths = headings.map(|_| 0);
    for (cells, _) in &rows {
        for (width, cell) in widths.iter_mut().zip(cells) {
            *width = cell.chars().count().max(*width);
        }
    }

    let mut table = String::new();
    for ([term, numbers @ ..], stars) in &rows {
        // Padding by hand, because a level may be longer than a format's width can be.
        let padding = " ".repeat(widths[0] - term.chars().count());
        let mut line = format!("{term}{padding}");
        for (number, &width) in numbers.iter().zip(&widths[1..]) {
            line += &format!("  {number:>width$}");
        }
        table += format!("{line} {stars}").trim_end();
        table += "\n";
    }
    table
}

fn interval_row(coefficient: &Coefficient) -> IntervalRow {
    let interval = wald_interval(coefficient);
    let mut cells = cells(coefficient).to_vec();
    cells.push(six_digits(interval.map(|[low, _, _]| low)));
    cells.push(six_digits(interval.map(|[_, _, high]| high)));
    IntervalRow { cells, interval }
}

/// The lower end, the estimate and the upper end, if all are finite.
fn wald_interval(coefficient: &Coefficient) -> Option<[f64; 3]> {
    let estimate = coefficient.estimate?;
    let half_width = Z_95 * coefficient.std_error?;
    let interval = [estimate - half_width, estimate, estimate + half_width];
    let is_finite = interval.iter().all(|value| value.is_finite());
    is_finite.then_some(interval)
}

/// The term, estimate, standard error, z and p.
fn cells(coefficient: &Coefficient) -> [String; 5] {
    let z = match coefficient.z() {
        None => NO_VALUE.to_owned(),
        Some(z) => format!("{z:.3}"),
    };
    let p = match coefficient.p_value() {
        None => NO_VALUE.to_owned(),
        Some(..2e-16) => "<2e-16".to_owned(),
        Some(p @ ..1e-4) => format!("{p:.2e}"),
        Some(p) => format!("{p:.5}"),
    };
    let estimate = six_digits(coefficient.estimate);
    let std_error = six_digits(coefficient.std_error);
    [coefficient.term.clone(), estimate, std_error, z, p]
}

fn stars(coefficient: &Coefficient) -> &'static str {
    match coefficient.p_value() {
        Some(..0.001) => "***",
        Some(..0.01) => "**",
        Some(..0.05) => "*",
        Some(..0.1) => ".",
        _ => "",
    }
}

/// A number to six significant digits.
fn six_digits(value: Option<f64>) -> String {
    match value {
        None => NO_VALUE.to_owned(),
        Some(0.0) => "0".to_owned(),
        Some(value) if (1e-4..1e6).contains(&value.abs()) => {
            let magnitude = libm::log10(value.abs()).floor();
            let decimals = (5.0 - magnitude) as usize;
            format!("{value:.decimals$}")
        }
        Some(value) => format!("{value:.5e}"),
    }
}

/// Names and values that describe the fit as a whole.
fn facts(fit: &Fit, model: &Model, has_intercept: bool) -> Vec<(String, String)> {
    let metrics = &fit.metrics;
    let mut facts = Vec::new();
    let mut add = |name: &str, value: String| facts.push((name.to_owned(), value));

    let with_freedom = |deviance: f64, parameters: usize| {
        let freedom = grouped(metrics.rows_used.saturating_sub(parameters as u64));
        format!("{deviance:.3} on {freedom} degrees of freedom")
    };
    let null_deviance = with_freedom(metrics.null_deviance, has_intercept.into());
    let residual_deviance = with_freedom(metrics.deviance, metrics.rank);
    add("Null deviance", null_deviance);
    add("Residual deviance", residual_deviance);
    add("AIC", format!("{:.3}", metrics.aic));

    let used = grouped(metrics.rows_used);
    let dropped = grouped(metrics.rows_dropped);
    add("Rows", format!("{used} used, {dropped} dropped"));

    let outcome = if metrics.converged {
        "converged"
    } else {
        "did not converge"
    };
    add("Iterations", format!("{} ({outcome})", metrics.iterations));

    let positive_class = format!("{}={}", model.label.name, model.label.positive);
    add("Positive class", positive_class);

    let mut references = Vec::new();
    for variable in &model.variables {
        if let Some(reference) = variable.reference {
            references.push(format!("{}={}", variable.name, variable.levels[reference]));
        }
    }
    if !references.is_empty() {
        add("Reference levels", references.join(", "));
    }

    if fit.l2 > 0.0 {
        let penalty = format!("{} (the tests are approximate)", fit.l2);
        add("L2 penalty", penalty);
    }
    facts
}

/// Keeps a level's control characters from the terminal.
fn printable(text: &str) -> String {
    let mut printable = String::new();
    for character in text.chars() {
        if character.is_control() {
            printable.extend(character.escape_default());
        } else {
            printable.push(character);
        }
    }
    printable
}
