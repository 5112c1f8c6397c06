//! The metrics of a score column. One table serves both the stage's description and its run.

use serde_json::{Value, json};

use crate::evaluation::Evaluation;

pub struct Metric {
    pub name: &'static str,
    pub meaning: &'static str,
    pub value: fn(&Evaluation) -> Value,
}

pub const METRICS: [Metric; 12] = [
    Metric {
        name: "auc",
        meaning: "The area under the curve, ties counting half.",
        value: |evaluation| json!(evaluation.auc),
    },
    Metric {
        name: "auc_low",
        meaning: "The lower end of DeLong's 95% interval.",
        value: |evaluation| json!(evaluation.auc_low),
    },
    Metric {
        name: "auc_high",
        meaning: "The upper end of that interval.",
        value: |evaluation| json!(evaluation.auc_high),
    },
    Metric {
        name: "average_precision",
        meaning: "The mean precision at the positive rows.",
        value: |evaluation| json!(evaluation.average_precision),
    },
    Metric {
        name: "log_loss",
        meaning: "The mean negative log-likelihood. Null unless the scores are from 0 to 1.",
        value: |evaluation| json!(evaluation.log_loss),
    },
    Metric {
        name: "brier",
        meaning: "The mean squared error. Null unless the scores are from 0 to 1.",
        value: |evaluation| json!(evaluation.brier),
    },
    Metric {
        name: "threshold",
        meaning: "The score with the largest sensitivity plus specificity.",
        value: |evaluation| json!(evaluation.threshold),
    },
    Metric {
        name: "true_positives",
        meaning: "Positive rows at or above the threshold.",
        value: |evaluation| json!(evaluation.called.positive),
    },
    Metric {
        name: "false_negatives",
        meaning: "Positive rows below it.",
        value: |evaluation| json!(evaluation.not_called().positive),
    },
    Metric {
        name: "false_positives",
        meaning: "Negative rows at or above it.",
        value: |evaluation| json!(evaluation.called.negative),
    },
    Metric {
        name: "true_negatives",
        meaning: "Negative rows below it.",
        value: |evaluation| json!(evaluation.not_called().negative),
    },
    Metric {
        name: "calibration_error",
        meaning: "The gap between mean score and positive share, averaged over the deciles.",
        value: |evaluation| json!(evaluation.calibration_error()),
    },
];
