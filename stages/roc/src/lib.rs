//! The roc stage.
//!
//! The exact curve needs the scores in order, so this is an external sort. One round of tasks
//! writes sorted `runs`. In a second, each task merges one of the `ranges` of scores, writes its
//! piece of the curve and takes its `measures`. Joined, these make an `evaluation`.

mod charts;
mod counts;
mod evaluation;
mod measures;
mod metrics;
mod plot;
mod ranges;
mod runs;
mod sections;

use std::iter;

use taxiway_model::{Label, Signature, Value, ValueKind, group_parts};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{BATCH_ROWS, Destination, OneOrMany, Publication, counted, grouped};

use crate::counts::{Counts, Totals};
use crate::evaluation::Evaluation;
use crate::measures::Measures;
use crate::metrics::METRICS;
use crate::plot::chart::Chart;
use crate::ranges::{MergedRange, ScoreRange};
use crate::runs::{SortedRun, score_of};

/// Counts of rows fit 32 bits, and counts of pairs 64.
const MAX_ROWS: u64 = u32::MAX as u64;
/// A task sorts its rows in memory, at eight bytes each.
const ROWS_PER_RUN: u64 = 1 << 20;

/// Judges scores against a label: the exact AUC, other measures, and plots.
///
/// The output is the whole curve: `threshold`, `fpr` and `tpr` for each distinct score, from the highest
/// down. With several score columns a first column `score` names each, the plain metrics are those of
/// the first, and each one's are also given as `auc.NAME` and so on.
///
/// ```yaml
/// quality:
///   uses: roc
///   inputs: scored
///   with:
///     label: late
///     score: late_Pred
///     plot: out/roc.svg
/// ```
#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Roc {
    /// The column of outcomes: booleans, 0 and 1, or two texts.
    label: String,
    /// The column of scores, or several to compare. A higher score is for the positive class. A row that
    /// lacks the label or any score is dropped.
    score: OneOrMany<String>,
    /// The label's positive value. Left out: that of the model, where the input comes straight from
    /// `predict`; else true, 1, or the later of two texts.
    positive: Option<String>,
    /// Where to save the ROC plot, as `.svg` or `.png`.
    plot: Option<Destination>,
    /// Where to save the calibration plot, as `.svg` or `.png`.
    calibration_plot: Option<Destination>,
}

/// What a task is to do. The number is a position in the option `score`.
#[derive(Deserialize, Serialize)]
enum Work {
    /// Sort that score of the task's input into a run.
    Sort(usize),
    /// Write the curve for one range of that score, and measure it.
    Trace(usize, ScoreRange, Totals),
}

impl Stage for Roc {
    fn describe() -> Description {
        let mut description = Description::new::<Self>("roc");
        for metric in &METRICS {
            description = description.metric(metric.name, metric.meaning);
        }
        description
            .metric("rows", "Rows with a label and every score.")
            .metric("rows_dropped", "The other rows.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;

        let mut errors = Problems::default();
        errors.check(self.label_kind(input).at("label"));
        if self.score.is_empty() {
            let error = Error::new("there is no score to judge").hint("name a column");
            errors.push(error.at("score"));
        }
        for position in 0..self.score.len() {
            let mut checked = self.check_score(input, position);
            if self.has_several_scores() {
                checked = checked.at(position);
            }
            errors.check(checked.at("score"));
        }
        errors.check(check_plot_path(self.plot.as_ref()).at("plot"));
        errors.check(check_plot_path(self.calibration_plot.as_ref()).at("calibration_plot"));
        errors.finish()?;

        let mut fields = Vec::new();
        if self.has_several_scores() {
            fields.push(Field::new("score", DataType::Utf8, true));
        }
        for name in ["threshold", "fpr", "tpr"] {
            fields.push(Field::new(name, DataType::Float64, true));
        }
        Ok(Plan::new(&Schema::new(fields)))
    }

    fn reads(&self, _: &Planner) -> Result<Reads> {
        Ok(Reads::all().only(IN, self.column_names()))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let input = job.input(IN)?;
        if input.rows() > MAX_ROWS {
            let error = Error::new(format!("roc takes at most {}", counted(MAX_ROWS, "row")));
            return Err(error.hint("judge a sample, from a split stage with `fraction`"));
        }

        let mut evaluations = Vec::new();
        // All scores are judged on the same rows, so each finds the same label.
        let mut label = None;
        for score in 0..self.score.len() {
            let runs = sort_score(job, score)?;
            self.report_dropped_rows(job, &runs)?;
            let label = label.insert(self.find_label(&input.schema, &runs)?);
            evaluations.push(self.evaluate_score(job, score, &runs, label)?);
        }
        let Some(label) = label else {
            return Ok(());
        };

        self.report_metrics(job, &evaluations, &label);
        for section in sections::all(&evaluations, &label) {
            job.section(section);
        }
        self.publish_plots(job, &evaluations)
    }

    fn task(&self, job: &Job) -> Result<()> {
        match job.state()? {
            Work::Sort(score) => {
                let run = SortedRun::write(job, &self.column_names(), &self.score[score])?;
                job.set_result(&run)
            }
            Work::Trace(score, range, totals) => {
                let merged = range.merge(job)?;
                self.write_curve(job, &self.score[score], &merged, &totals)?;
                job.set_result(&Measures::of(&merged, &totals))
            }
        }
    }
}

// Planning.

impl Roc {
    fn has_several_scores(&self) -> bool {
        self.score.len() > 1
    }

    fn label_kind(&self, input: &Schema) -> Result<ValueKind> {
        ValueKind::of(column(input, &self.label)?)
    }

    fn check_score(&self, input: &Schema, position: usize) -> Result<()> {
        let name = &self.score[position];
        if self.score[..position].contains(name) {
            return Err(Error::new(format!("`{name}` is listed twice")).hint("list it once"));
        }
        match column(input, name).and_then(ValueKind::of) {
            Ok(ValueKind::Number | ValueKind::Bool) => Ok(()),
            // This words the error as every other stage does.
            _ => numeric_column(input, name).map(drop),
        }
    }
}

fn check_plot_path(path: Option<&Destination>) -> Result<()> {
    let Some(path) = path else {
        return Ok(());
    };
    match path.extension().as_deref() {
        Some("svg" | "png") => Ok(()),
        _ => Err(Error::new("a plot is SVG or PNG").hint("end the name in `.svg` or `.png`")),
    }
}

// Sorting and measuring.

/// Runs the first round of tasks.
fn sort_score(job: &Job, score: usize) -> Result<Vec<SortedRun>> {
    let mut tasks = Vec::new();
    for parts in group_parts(job.input(IN)?, ROWS_PER_RUN) {
        let task = Task::new().scratch().input(IN, parts);
        tasks.push(task.state(&Work::Sort(score))?);
    }

    let mut runs = Vec::new();
    for task in job.run_tasks(tasks)? {
        runs.push(task.result()?);
    }
    Ok(runs)
}

impl Roc {
    /// The label and then the scores, each once.
    fn column_names(&self) -> Vec<&str> {
        let mut names = vec![self.label.as_str()];
        for name in self.score.iter() {
            if *name != self.label {
                names.push(name);
            }
        }
        names
    }

    /// Fails if no rows are left.
    fn report_dropped_rows(&self, job: &Job, runs: &[SortedRun]) -> Result<()> {
        let input_rows = job.input(IN)?.rows();
        let rows: u64 = runs.iter().map(|run| run.counts.rows()).sum();
        let all = counted(input_rows, "row");

        let mut gaps = Vec::new();
        for (index, name) in self.column_names().into_iter().enumerate() {
            let missing: u64 = runs.iter().map(|run| run.missing[index]).sum();
            if missing > 0 {
                gaps.push(format!("`{name}` is missing in {}", grouped(missing)));
            }
        }
        let gaps = gaps.join(", ");

        if rows == 0 {
            let reason = if gaps.is_empty() {
                "the input is empty".to_owned()
            } else {
                format!("of {all}, {gaps}")
            };
            let message = format!("there are no rows with a label and a score: {reason}");
            return Err(Error::new(message).hint("check the filter or split that made the input"));
        }

        let dropped = input_rows - rows;
        job.metric("rows", rows);
        job.metric("rows_dropped", dropped);
        if dropped > 0 {
            job.warn(format!("dropped {} of {all}: {gaps}", grouped(dropped)));
        }
        Ok(())
    }

    /// Settles which class is the positive one.
    fn find_label(&self, input: &Schema, runs: &[SortedRun]) -> Result<Label> {
        let kind = self.label_kind(input)?;
        let mut values = Vec::new();
        for text in runs.iter().flat_map(|run| &run.labels) {
            values.extend(Value::parse(text, kind));
        }

        // Rows straight from `predict` say which class their model was fitted for.
        let mut positive = self.positive.clone();
        if positive.is_none()
            && let Some(signature) = Signature::of(input)
            && signature.label == self.label
            && let Some(class) = signature.positive
            && Value::parse(&class, kind).is_some_and(|value| values.contains(&value))
        {
            positive = Some(class);
        }
        Label::new(&self.label, values, positive.as_deref())
    }

    /// Runs the second round of tasks.
    fn evaluate_score(
        &self,
        job: &Job,
        score: usize,
        runs: &[SortedRun],
        label: &Label,
    ) -> Result<Evaluation> {
        let mut totals = Totals {
            counts: Counts::default(),
            probabilities: runs.iter().all(|run| run.probabilities),
        };
        for run in runs {
            totals.counts.add(run.class_counts(label));
        }

        let mut tasks = Vec::new();
        for range in ranges::cut(runs, label) {
            tasks.push(Task::new().state(&Work::Trace(score, range, totals))?);
        }
        let done = job.run_tasks(tasks)?;
        job.gather(&done)?;

        let mut measures = Measures::default();
        for task in &done {
            measures.append(task.result()?, &totals);
        }
        Ok(Evaluation::new(&self.score[score], totals, measures))
    }

    /// Writes a row for each score of the range.
    fn write_curve(
        &self,
        job: &Job,
        name: &str,
        range: &MergedRange,
        totals: &Totals,
    ) -> Result<()> {
        // The curve begins where no row is called positive.
        let is_first_range = range.above.rows() == 0;
        if is_first_range {
            self.write_points(job, name, [vec![f64::INFINITY], vec![0.0], vec![0.0]])?;
        }

        // A first batch that is short by that one row keeps the rest whole.
        let head_length = BATCH_ROWS - usize::from(is_first_range);
        let (head, rest) = range.entries.split_at(range.entries.len().min(head_length));

        let mut called = range.above;
        for entries in iter::once(head).chain(rest.chunks(BATCH_ROWS)) {
            let thresholds = entries.iter().map(|entry| score_of(entry.key)).collect();
            let mut false_rates = Vec::with_capacity(entries.len());
            let mut true_rates = Vec::with_capacity(entries.len());
            for entry in entries {
                called.add(entry.counts());
                let [false_rate, true_rate] = totals.rates(called);
                false_rates.push(false_rate);
                true_rates.push(true_rate);
            }
            self.write_points(job, name, [thresholds, false_rates, true_rates])?;
        }
        Ok(())
    }

    /// `floats` are the columns `threshold`, `fpr` and `tpr`.
    fn write_points(&self, job: &Job, name: &str, floats: [Vec<f64>; 3]) -> Result<()> {
        let mut columns: Vec<ArrayRef> = Vec::new();
        if self.has_several_scores() {
            let names = iter::repeat_n(name, floats[0].len());
            columns.push(Arc::new(StringArray::from_iter_values(names)));
        }
        for values in floats {
            columns.push(Arc::new(Float64Array::from(values)));
        }
        job.write_columns(OUT, columns)
    }
}

// Reporting.

impl Roc {
    fn report_metrics(&self, job: &Job, evaluations: &[Evaluation], label: &Label) {
        for metric in &METRICS {
            job.metric(metric.name, (metric.value)(&evaluations[0]));
        }

        let mut areas = Vec::new();
        for evaluation in evaluations {
            let Evaluation { name, auc, .. } = evaluation;
            if self.has_several_scores() {
                for metric in &METRICS {
                    let value = (metric.value)(evaluation);
                    job.metric(&format!("{}.{name}", metric.name), value);
                }
                areas.push(format!("{auc:.5} ({name})"));
            } else {
                areas.push(format!("{auc:.5}"));
            }

            if evaluation.auc_high.is_some_and(|high| high < 0.5) {
                let class = &label.positive;
                job.warn(format!(
                    "`{name}` ranks worse than chance; if it is not the score of `{class}`, set \
                     `positive`"
                ));
            }
        }
        job.headline(format!("AUC {}", areas.join(", ")));
    }

    fn publish_plots(&self, job: &Job, evaluations: &[Evaluation]) -> Result<()> {
        if let Some(path) = &self.plot {
            publish_chart(job, "plot", path, &charts::roc(evaluations))?;
        }
        if let Some(path) = &self.calibration_plot {
            let Some(chart) = charts::calibration(evaluations) else {
                let error = Error::new("a calibration plot needs scores from 0 to 1");
                let hint = "score with `type: response`, or remove this option";
                return Err(error.hint(hint).at("calibration_plot"));
            };
            publish_chart(job, "calibration_plot", path, &chart)?;
        }
        Ok(())
    }
}

fn publish_chart(job: &Job, option: &str, path: &Destination, chart: &Chart) -> Result<()> {
    let bytes = match path.extension().as_deref() {
        Some("png") => chart.to_png()?,
        _ => chart.to_svg().into_bytes(),
    };
    job.publish(option, Publication::File(job.save_blob(&bytes)?));
    Ok(())
}

export_stage!(Roc);
