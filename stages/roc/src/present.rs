//! Evaluations as metrics, charts and sections of the report.

use serde_json::{Value, json};
use taxiway_model::Label;
use taxiway_sdk::grouped;
use taxiway_sdk::report::{Block, Section};

use crate::measures::Evaluation;
use crate::plot::{Chart, Series};

/// Each metric of a score column: its name, its meaning and its value.
type Metric = (&'static str, &'static str, fn(&Evaluation) -> Value);

pub const METRICS: [Metric; 12] = [
    (
        "auc",
        "The area under the curve, ties counting half.",
        |it| json!(it.auc),
    ),
    ("auc_low", "The lower end of DeLong's 95% interval.", |it| {
        json!(it.interval.map(|ends| ends[0]))
    }),
    ("auc_high", "The upper end of that interval.", |it| {
        json!(it.interval.map(|ends| ends[1]))
    }),
    (
        "average_precision",
        "The mean precision at the positive rows.",
        |it| json!(it.average_precision),
    ),
    (
        "log_loss",
        "The mean negative log-likelihood. Null unless the scores are from 0 to 1.",
        |it| json!(it.log_loss),
    ),
    (
        "brier",
        "The mean squared error. Null unless the scores are from 0 to 1.",
        |it| json!(it.brier),
    ),
    (
        "threshold",
        "The score with the largest sensitivity plus specificity.",
        |it| json!(it.threshold),
    ),
    (
        "true_positives",
        "Positive rows at or above the threshold.",
        |it| json!(confusion(it)[0][0]),
    ),
    ("false_negatives", "Positive rows below it.", |it| {
        json!(confusion(it)[0][1])
    }),
    ("false_positives", "Negative rows at or above it.", |it| {
        json!(confusion(it)[1][0])
    }),
    ("true_negatives", "Negative rows below it.", |it| {
        json!(confusion(it)[1][1])
    }),
    (
        "calibration_error",
        "The gap between mean score and positive share, averaged over the deciles.",
        |it| {
            let gaps = it
                .deciles
                .iter()
                .map(|(_, tenth)| (tenth.point(), tenth.counts.rows() as f64));
            let total: f64 = gaps
                .map(|([score, share], rows)| (score - share).abs() * rows)
                .sum();
            json!(
                it.whole
                    .probabilities
                    .then(|| total / it.whole.counts.rows() as f64)
            )
        },
    ),
];

/// For the positive and then the negative rows, those called positive and the rest.
fn confusion(Evaluation { whole, called, .. }: &Evaluation) -> [[u64; 2]; 2] {
    [
        (called.positive, whole.counts.positive),
        (called.negative, whole.counts.negative),
    ]
    .map(|(n, all)| [n, all - n])
}

pub fn roc_chart(evaluations: &[Evaluation]) -> Chart {
    let series = evaluations.iter().enumerate().map(|(colour, it)| Series {
        name: it.name.clone(),
        note: format!("AUC {:.4}", it.auc),
        colour,
        points: it.curve.clone(),
    });
    let axes = ["False positive rate", "True positive rate"];
    Chart {
        title: "ROC curve",
        axes,
        limit: 1.0,
        dots: false,
        series: series.collect(),
    }
}

pub fn calibration_chart(evaluations: &[Evaluation]) -> Option<Chart> {
    let series = evaluations.iter().enumerate().filter_map(|(colour, it)| {
        let points = it
            .deciles
            .iter()
            .map(|(_, decile)| decile.point())
            .collect();
        Some(Series {
            name: it.name.clone(),
            note: format!("Brier {:.4}", it.brier?),
            colour,
            points,
        })
    });
    let series: Vec<Series> = series.collect();
    let largest = series
        .iter()
        .flat_map(|it| it.points.as_flattened())
        .copied()
        .reduce(f64::max)?;
    let limit = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75]
        .into_iter()
        .find(|&limit| limit >= largest);
    let axes = ["Mean score", "Share of positive rows"];
    Some(Chart {
        title: "Calibration by decile",
        axes,
        limit: limit.unwrap_or(1.0),
        dots: true,
        series,
    })
}

fn table<const N: usize>(columns: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> Block {
    Block::Table {
        columns: columns.map(str::to_owned).into(),
        rows: rows.into_iter().map(Vec::from).collect(),
    }
}

pub fn sections(evaluations: &[Evaluation], label: &Label) -> Vec<Section> {
    let figure =
        |value: Option<f64>| value.map_or_else(|| "NA".to_owned(), |value| format!("{value:.5}"));
    let charts = [Some(roc_chart(evaluations)), calibration_chart(evaluations)]
        .into_iter()
        .flatten();
    let mut overview: Vec<Block> = charts
        .map(|it| Block::Svg {
            caption: it.title.to_owned(),
            svg: it.svg(),
        })
        .collect();
    let rows = evaluations.iter().map(|it| {
        let [low, high] = [0, 1].map(|end| figure(it.interval.map(|ends| ends[end])));
        let [auc, precision, loss, brier] = [
            Some(it.auc),
            Some(it.average_precision),
            it.log_loss,
            it.brier,
        ]
        .map(figure);
        [
            it.name.clone(),
            auc,
            format!("{low} to {high}"),
            precision,
            loss,
            brier,
        ]
    });
    overview.push(table(
        [
            "Score",
            "AUC",
            "95% interval (DeLong)",
            "Average precision",
            "Log loss",
            "Brier score",
        ],
        rows,
    ));
    let mut sections = vec![Section::new("Evaluation", overview)];

    for it in evaluations {
        let [false_rate, true_rate] = it.whole.rates(it.called);
        let facts = [
            ("Best threshold", it.threshold),
            ("Sensitivity", true_rate),
            ("Specificity", 1.0 - false_rate),
        ];
        let facts = Block::Facts(
            facts
                .map(|(name, value)| (name.to_owned(), figure(Some(value))))
                .into(),
        );
        let rows = [&label.positive, &label.negative]
            .into_iter()
            .zip(confusion(it));
        let rows = rows.map(|(class, [at, below])| {
            [
                format!("{}={class}", label.name),
                grouped(at),
                grouped(below),
            ]
        });
        let matrix = table(["Actual", "At or above the threshold", "Below it"], rows);
        sections.push(Section::new(
            format!("Confusion matrix of {}", it.name),
            vec![facts, matrix],
        ));
        if !it.deciles.is_empty() {
            let rows = it.deciles.iter().map(|(number, decile)| {
                let [score, share] = decile.point().map(Some).map(figure);
                [
                    number.to_string(),
                    grouped(decile.counts.rows()),
                    score,
                    share,
                ]
            });
            let deciles = table(
                ["Decile", "Rows", "Mean score", "Share of positive rows"],
                rows,
            );
            sections.push(Section::new(
                format!("Calibration of {}", it.name),
                vec![deciles],
            ));
        }
    }
    sections
}
