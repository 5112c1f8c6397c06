//! The roc stage.
//!
//! The exact curve needs the scores in order, so this is an external sort: one round of tasks writes
//! sorted `runs`, and a second merges one range of scores each, writes its curve and takes its `measures`.

mod measures;
mod plot;
mod present;
mod runs;

use taxiway_model::{Kind, Label, Signature, Value, runs_of_parts};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{BATCH_ROWS, Destination, Done, OneOrMany, Publication, counted, grouped};

use measures::{Evaluation, Measures, Whole};
use plot::Chart;
use runs::{Counts, Entry, Range, Run};

/// Counts of rows fit 32 bits, and counts of pairs 64.
const MAX_ROWS: u64 = u32::MAX as u64;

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

/// What a task is to do, and for which of the scores.
#[derive(Deserialize, Serialize)]
enum Work {
    Sort(usize),
    Trace(usize, Range, Whole),
}

impl Stage for Roc {
    fn describe() -> Description {
        let description = Description::new::<Self>("roc");
        (present::METRICS
            .iter()
            .fold(description, |description, (name, meaning, _)| {
                description.metric(name, meaning)
            }))
        .metric("rows", "Rows with a label and every score.")
        .metric("rows_dropped", "The other rows.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;
        let mut problems = Problems::default();
        problems.check(column(input, &self.label).and_then(Kind::of).at("label"));
        if self.score.is_empty() {
            problems.push(
                Error::new("there is no score to judge")
                    .hint("name a column")
                    .at("score"),
            );
        }
        for (position, name) in self.score.iter().enumerate() {
            let found = match column(input, name).and_then(Kind::of) {
                _ if self.score[..position].contains(name) => {
                    Err(Error::new(format!("`{name}` is listed twice")).hint("list it once"))
                }
                Ok(Kind::Number | Kind::Bool) => Ok(()),
                _ => numeric_column(input, name).map(drop),
            };
            problems.check(
                if self.score.len() > 1 {
                    found.at(position)
                } else {
                    found
                }
                .at("score"),
            );
        }
        for (option, path) in [
            ("plot", &self.plot),
            ("calibration_plot", &self.calibration_plot),
        ] {
            if path
                .as_ref()
                .is_some_and(|path| !matches!(path.extension().as_deref(), Some("svg" | "png")))
            {
                problems.push(
                    Error::new("a plot is SVG or PNG")
                        .hint("end the name in `.svg` or `.png`")
                        .at(option),
                );
            }
        }
        problems.finish()?;
        let name = (self.score.len() > 1).then(|| Field::new("score", DataType::Utf8, true));
        let curve =
            ["threshold", "fpr", "tpr"].map(|name| Field::new(name, DataType::Float64, true));
        Ok(Plan::new(&Schema::new(
            name.into_iter().chain(curve).collect::<Vec<_>>(),
        )))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let input = job.input(IN)?;
        if input.rows() > MAX_ROWS {
            let error = Error::new(format!("roc takes at most {}", counted(MAX_ROWS, "row")));
            return Err(error.hint("judge a sample, from a split stage with `fraction`"));
        }
        let (mut evaluations, mut label) = (Vec::new(), None);
        for (index, name) in self.score.iter().enumerate() {
            let tasks = runs_of_parts(input, 1 << 20)
                .into_iter()
                .map(|parts| Task::new().scratch().input(IN, parts));
            let done = job.run_tasks(
                tasks
                    .map(|task| task.state(&Work::Sort(index)))
                    .collect::<Result<Vec<_>>>()?,
            )?;
            let runs = done
                .iter()
                .map(Done::result)
                .collect::<Result<Vec<Run>>>()?;
            let label = label.insert(self.classes(job, &runs)?);

            let mut whole = Whole {
                counts: Counts::default(),
                probabilities: runs.iter().all(|run| run.probabilities),
            };
            runs.iter()
                .for_each(|run| whole.counts.add(run.classes(label)));
            let ranges = runs::ranges(&runs, label).into_iter();
            let tasks = ranges.map(|range| Task::new().state(&Work::Trace(index, range, whole)));
            let done = job.run_tasks(tasks.collect::<Result<Vec<_>>>()?)?;
            job.gather(&done)?;
            let mut measures = Measures::default();
            for task in &done {
                measures.join(task.result()?, &whole);
            }
            evaluations.push(Evaluation::new(name, whole, measures));
        }
        label.map_or(Ok(()), |label| self.present(job, &evaluations, &label))
    }

    fn task(&self, job: &Job) -> Result<()> {
        match job.state()? {
            Work::Sort(score) => {
                job.set_result(&Run::sort(job, &self.columns(), &self.score[score])?)
            }
            Work::Trace(score, range, whole) => {
                let (above, entries) = range.merge(job)?;
                self.write_curve(job, &self.score[score], &entries, above, &whole)?;
                job.set_result(&Measures::of(&entries, above, &whole))
            }
        }
    }
}

impl Roc {
    fn columns(&self) -> Vec<&str> {
        let scores = self.score.iter().filter(|&name| *name != self.label);
        [&self.label]
            .into_iter()
            .chain(scores)
            .map(String::as_str)
            .collect()
    }

    /// Settles the positive class, and accounts for the rows that were dropped.
    fn classes(&self, job: &Job, runs: &[Run]) -> Result<Label> {
        let input = job.input(IN)?;
        let rows: u64 = runs.iter().map(|run| run.counts.rows()).sum();
        let gaps = self
            .columns()
            .into_iter()
            .enumerate()
            .filter_map(|(at, name)| {
                let missing: u64 = runs.iter().map(|run| run.missing[at]).sum();
                (missing > 0).then(|| format!("`{name}` is missing in {}", grouped(missing)))
            });
        let (gaps, all) = (
            gaps.collect::<Vec<_>>().join(", "),
            counted(input.rows(), "row"),
        );
        if rows == 0 {
            let why = if gaps.is_empty() {
                "the input is empty".to_owned()
            } else {
                format!("of {all}, {gaps}")
            };
            let error = Error::new(format!("there are no rows with a label and a score: {why}"));
            return Err(error.hint("check the filter or split that made the input"));
        }
        job.metric("rows", rows);
        job.metric("rows_dropped", input.rows() - rows);
        if rows < input.rows() {
            job.warn(format!(
                "dropped {} of {all}: {gaps}",
                grouped(input.rows() - rows)
            ));
        }
        let kind = Kind::of(column(&input.schema, &self.label)?)?;
        let values: Vec<_> = runs
            .iter()
            .flat_map(|run| &run.labels)
            .filter_map(|it| Value::parse(it, kind))
            .collect();
        let modelled = Signature::of(&input.schema)
            .filter(|it| it.label == self.label)
            .and_then(|it| it.positive);
        let modelled = modelled
            .filter(|text| Value::parse(text, kind).is_some_and(|value| values.contains(&value)));
        Label::new(
            &self.label,
            values,
            self.positive.as_deref().or(modelled.as_deref()),
        )
    }

    fn write_curve(
        &self,
        job: &Job,
        name: &str,
        entries: &[Entry],
        mut called: Counts,
        whole: &Whole,
    ) -> Result<()> {
        let write = |columns: [Vec<f64>; 3]| {
            let names = std::iter::repeat_n(name, columns[0].len());
            let names = (self.score.len() > 1)
                .then(|| Arc::new(StringArray::from_iter_values(names)) as ArrayRef);
            let columns = columns.map(|column| Arc::new(Float64Array::from(column)) as ArrayRef);
            job.write_columns(OUT, names.into_iter().chain(columns).collect())
        };
        // The curve begins where no row is called positive. A short first batch keeps the rest whole.
        let first = called.rows() == 0;
        if first {
            write([vec![f64::INFINITY], vec![0.0], vec![0.0]])?;
        }
        let (head, rest) = entries.split_at(entries.len().min(BATCH_ROWS - usize::from(first)));
        for batch in [head].into_iter().chain(rest.chunks(BATCH_ROWS)) {
            let rates = batch.iter().map(|entry| {
                called.add(entry.counts());
                <(f64, f64)>::from(whole.rates(called))
            });
            let (false_rates, true_rates) = rates.unzip();
            write([
                batch.iter().map(|entry| runs::score(entry.key)).collect(),
                false_rates,
                true_rates,
            ])?;
        }
        Ok(())
    }

    fn present(&self, job: &Job, evaluations: &[Evaluation], label: &Label) -> Result<()> {
        present::METRICS
            .iter()
            .for_each(|(name, _, value)| job.metric(name, value(&evaluations[0])));
        let mut areas = Vec::new();
        for evaluation in evaluations {
            let Evaluation {
                name,
                auc,
                interval,
                ..
            } = evaluation;
            if evaluations.len() > 1 {
                present::METRICS.iter().for_each(|(metric, _, of)| {
                    job.metric(&format!("{metric}.{name}"), of(evaluation))
                });
            }
            areas.push(if evaluations.len() > 1 {
                format!("{auc:.5} ({name})")
            } else {
                format!("{auc:.5}")
            });
            if interval.is_some_and(|[_, high]| high < 0.5) {
                let class = &label.positive;
                job.warn(format!(
                    "`{name}` ranks worse than chance; if it is not the score of `{class}`, set `positive`"
                ));
            }
        }
        job.headline(format!("AUC {}", areas.join(", ")));
        present::sections(evaluations, label)
            .into_iter()
            .for_each(|section| job.section(section));

        if let Some(path) = &self.plot {
            publish(job, "plot", path, &present::roc_chart(evaluations))?;
        }
        if let Some(path) = &self.calibration_plot {
            let chart = present::calibration_chart(evaluations).ok_or_else(|| {
                let error = Error::new("a calibration plot needs scores from 0 to 1");
                error
                    .hint("score with `type: response`, or remove this option")
                    .at("calibration_plot")
            })?;
            publish(job, "calibration_plot", path, &chart)?;
        }
        Ok(())
    }
}

fn publish(job: &Job, option: &str, path: &Destination, chart: &Chart) -> Result<()> {
    let bytes = if path.extension().as_deref() == Some("png") {
        chart.png()?
    } else {
        chart.svg().into_bytes()
    };
    job.publish(option, Publication::File(job.save_blob(&bytes)?));
    Ok(())
}

export_stage!(Roc);
