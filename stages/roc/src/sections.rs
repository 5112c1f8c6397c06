//! The stage's sections of the report.

use taxiway_model::Label;
use taxiway_sdk::grouped;
use taxiway_sdk::report::{Block, Section};

use crate::charts;
use crate::evaluation::Evaluation;
use crate::plot::chart::Chart;

/// An overview of all scores, and then the details of each.
pub fn all(evaluations: &[Evaluation], label: &Label) -> Vec<Section> {
    let mut sections = vec![overview(evaluations)];
    for evaluation in evaluations {
        sections.push(confusion_matrix(evaluation, label));
        if !evaluation.deciles.is_empty() {
            sections.push(calibration(evaluation));
        }
    }
    sections
}

fn overview(evaluations: &[Evaluation]) -> Section {
    let mut blocks = vec![chart_block(&charts::roc(evaluations))];
    if let Some(chart) = charts::calibration(evaluations) {
        blocks.push(chart_block(&chart));
    }

    let columns = [
        "Score",
        "AUC",
        "95% interval (DeLong)",
        "Average precision",
        "Log loss",
        "Brier score",
    ];
    let mut rows = Vec::new();
    for evaluation in evaluations {
        let low = optional_figure(evaluation.auc_low);
        let high = optional_figure(evaluation.auc_high);
        rows.push([
            evaluation.name.clone(),
            figure(evaluation.auc),
            format!("{low} to {high}"),
            figure(evaluation.average_precision),
            optional_figure(evaluation.log_loss),
            optional_figure(evaluation.brier),
        ]);
    }
    blocks.push(table(columns, rows));
    Section::new("Evaluation", blocks)
}

fn confusion_matrix(evaluation: &Evaluation, label: &Label) -> Section {
    let called = evaluation.called;
    let not_called = evaluation.not_called();

    let [false_rate, true_rate] = evaluation.totals.rates(called);
    let facts = Block::Facts(vec![
        ("Best threshold".to_owned(), figure(evaluation.threshold)),
        ("Sensitivity".to_owned(), figure(true_rate)),
        ("Specificity".to_owned(), figure(1.0 - false_rate)),
    ]);

    let row = |class: &str, at_or_above: u64, below: u64| {
        let actual = format!("{}={class}", label.name);
        [actual, grouped(at_or_above), grouped(below)]
    };
    let rows = vec![
        row(&label.positive, called.positive, not_called.positive),
        row(&label.negative, called.negative, not_called.negative),
    ];
    let matrix = table(["Actual", "At or above the threshold", "Below it"], rows);

    let title = format!("Confusion matrix of {}", evaluation.name);
    Section::new(title, vec![facts, matrix])
}

fn calibration(evaluation: &Evaluation) -> Section {
    let columns = ["Decile", "Rows", "Mean score", "Share of positive rows"];
    let mut rows = Vec::new();
    for (number, decile) in &evaluation.deciles {
        rows.push([
            number.to_string(),
            grouped(decile.counts.rows()),
            figure(decile.mean_score()),
            figure(decile.positive_share()),
        ]);
    }
    let title = format!("Calibration of {}", evaluation.name);
    Section::new(title, vec![table(columns, rows)])
}

fn chart_block(chart: &Chart) -> Block {
    Block::Svg {
        caption: chart.title.to_owned(),
        svg: chart.to_svg(),
    }
}

fn table<const N: usize>(columns: [&str; N], rows: Vec<[String; N]>) -> Block {
    Block::Table {
        columns: columns.map(str::to_owned).into(),
        rows: rows.into_iter().map(Vec::from).collect(),
    }
}

fn figure(value: f64) -> String {
    format!("{value:.5}")
}

fn optional_figure(value: Option<f64>) -> String {
    match value {
        Some(value) => figure(value),
        None => "NA".to_owned(),
    }
}
