//! The stage's two charts. A score has the same colour in both.

use crate::evaluation::Evaluation;
use crate::plot::chart::{Chart, Series};

/// Where the axes of a calibration chart may end, short of 1. Each gives round ticks.
const AXIS_LIMITS: [f64; 8] = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75];

pub fn roc(evaluations: &[Evaluation]) -> Chart {
    let mut series = Vec::new();
    for (colour, evaluation) in evaluations.iter().enumerate() {
        series.push(Series {
            name: evaluation.name.clone(),
            note: format!("AUC {:.4}", evaluation.auc),
            colour,
            points: evaluation.curve.clone(),
        });
    }
    Chart {
        title: "ROC curve",
        x_label: "False positive rate",
        y_label: "True positive rate",
        limit: 1.0,
        has_dots: false,
        series,
    }
}

/// It shows the scores that are probabilities, and is `None` if there are none.
pub fn calibration(evaluations: &[Evaluation]) -> Option<Chart> {
    let mut series = Vec::new();
    for (colour, evaluation) in evaluations.iter().enumerate() {
        let Some(brier) = evaluation.brier else {
            continue;
        };
        let mut points = Vec::new();
        for (_, decile) in &evaluation.deciles {
            points.push([decile.mean_score(), decile.positive_share()]);
        }
        series.push(Series {
            name: evaluation.name.clone(),
            note: format!("Brier {brier:.4}"),
            colour,
            points,
        });
    }

    // With a rare outcome, axes up to 1 would crowd all points into a corner.
    let coordinates = series.iter().flat_map(|line| line.points.as_flattened());
    let largest = coordinates.copied().reduce(f64::max)?;
    let limit = AXIS_LIMITS.into_iter().find(|&limit| limit >= largest);
    Some(Chart {
        title: "Calibration by decile",
        x_label: "Mean score",
        y_label: "Share of positive rows",
        limit: limit.unwrap_or(1.0),
        has_dots: true,
        series,
    })
}
