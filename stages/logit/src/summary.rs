//! A fit for people: the text that `show` prints, and the sections of the report.

use taxiway_model::Model;
use taxiway_sdk::report::{Block, IntervalRow, Section};
use taxiway_sdk::{counted, grouped};

use crate::fit::{Coefficient, Fit};

/// The normal quantile of a 95% interval.
const Z_95: f64 = 1.959_963_984_540_054;

/// Six significant digits.
fn number(value: Option<f64>) -> String {
    match value {
        None => "NA".to_owned(),
        Some(0.0) => "0".to_owned(),
        Some(value) if (1e-4..1e6).contains(&value.abs()) => {
            format!(
                "{value:.*}",
                (5.0 - libm::log10(value.abs()).floor()) as usize
            )
        }
        Some(value) => format!("{value:.5e}"),
    }
}

/// The term, estimate, standard error, z and p.
fn cells(coefficient: &Coefficient) -> Vec<String> {
    let z = coefficient
        .z()
        .map_or_else(|| number(None), |z| format!("{z:.3}"));
    let p = match coefficient.p_value() {
        None => number(None),
        Some(..2e-16) => "<2e-16".to_owned(),
        Some(p @ ..1e-4) => format!("{p:.2e}"),
        Some(p) => format!("{p:.5}"),
    };
    vec![
        coefficient.term.clone(),
        number(coefficient.estimate),
        number(coefficient.std_error),
        z,
        p,
    ]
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

fn facts(fit: &Fit, model: &Model, intercept: bool) -> Vec<(String, String)> {
    let figures = &fit.figures;
    let deviance = |deviance: f64, spent: usize| {
        format!(
            "{deviance:.3} on {} degrees of freedom",
            grouped(figures.rows_used.saturating_sub(spent as u64))
        )
    };
    let ending = if figures.converged {
        "converged"
    } else {
        "did not converge"
    };
    let mut facts = vec![
        (
            "Null deviance",
            deviance(figures.null_deviance, intercept.into()),
        ),
        (
            "Residual deviance",
            deviance(figures.deviance, figures.rank),
        ),
        ("AIC", format!("{:.3}", figures.aic)),
        (
            "Rows",
            format!(
                "{} used, {} dropped",
                grouped(figures.rows_used),
                grouped(figures.rows_dropped)
            ),
        ),
        ("Iterations", format!("{} ({ending})", figures.iterations)),
        (
            "Positive class",
            format!("{}={}", model.label.name, model.label.positive),
        ),
    ];
    let references = model
        .variables
        .iter()
        .filter_map(|it| Some(format!("{}={}", it.name, it.levels[it.reference?])));
    let references: Vec<String> = references.collect();
    facts.extend((!references.is_empty()).then(|| ("Reference levels", references.join(", "))));
    facts.extend((fit.l2 > 0.0).then(|| {
        (
            "L2 penalty",
            format!("{} (the tests are approximate)", fit.l2),
        )
    }));
    facts
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value))
        .collect()
}

/// Keeps a level's control characters from the terminal.
fn printable(text: &str) -> String {
    text.chars()
        .map(|c| {
            if c.is_control() {
                c.escape_default().to_string()
            } else {
                c.to_string()
            }
        })
        .collect()
}

/// Laid out as R's `summary.glm` is.
pub fn text(fit: &Fit, model: &Model, intercept: bool) -> String {
    let mut text = format!(
        "Logistic regression: {}\n\nCoefficients:",
        printable(&model.formula)
    );
    let aliased = fit.coefficients.len() - fit.figures.rank;
    if aliased > 0 {
        text += &format!(" ({aliased} not defined because of singularities)");
    }
    let mut rows = vec![(
        ["", "Estimate", "Std. Error", "z value", "Pr(>|z|)"]
            .map(str::to_owned)
            .to_vec(),
        "",
    )];
    rows.extend(fit.coefficients.iter().map(|it| {
        (
            cells(it).iter().map(|cell| printable(cell)).collect(),
            stars(it),
        )
    }));
    let width = |column: usize| {
        rows.iter()
            .map(|row| row.0[column].chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows[0].0.len()).map(width).collect();
    for (cells, stars) in &rows {
        // Padding by hand, because a level may be longer than a format's width can be.
        let mut line = format!(
            "\n{}{}",
            cells[0],
            " ".repeat(widths[0] - cells[0].chars().count())
        );
        line.extend(
            cells
                .iter()
                .zip(&widths)
                .skip(1)
                .map(|(cell, &width)| format!("  {cell:>width$}")),
        );
        text += format!("{line} {stars}").trim_end();
    }
    text += "\n---\nSignif. codes: 0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1\n\n";
    text.extend(
        facts(fit, model, intercept)
            .iter()
            .map(|(name, value)| format!("{name:>17}: {}\n", printable(value))),
    );
    text
}

pub fn sections(fit: &Fit, model: &Model, intercept: bool) -> [Section; 2] {
    let rows = fit.coefficients.iter().map(|coefficient| {
        let interval = coefficient
            .estimate
            .zip(coefficient.std_error)
            .map(|(b, se)| [b - Z_95 * se, b, b + Z_95 * se]);
        let interval = interval.filter(|ends| ends.iter().all(|end| end.is_finite()));
        let mut cells = cells(coefficient);
        cells.extend([0, 2].map(|end| number(interval.map(|ends| ends[end]))));
        IntervalRow { cells, interval }
    });
    let columns = ["Term", "Estimate", "Std. error", "z", "p", "2.5%", "97.5%"]
        .map(str::to_owned)
        .to_vec();
    let about = format!(
        "{}, in log-odds, with 95% Wald intervals.",
        counted(fit.coefficients.len() as u64, "term")
    );
    [
        Section::new(
            "Fit",
            vec![
                Block::Text(model.formula.clone()),
                Block::Facts(facts(fit, model, intercept)),
            ],
        ),
        Section::new(
            "Coefficients",
            vec![
                Block::Text(about),
                Block::Intervals {
                    columns,
                    rows: rows.collect(),
                },
            ],
        ),
    ]
}
