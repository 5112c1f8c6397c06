//! The logit stage: streaming sparse logistic regression.
//!
//! A fit reads the `formula`, `encode`s the rows once, lays out the `design`, and lets `irls` make
//! a `pass` over the encoded rows for each iteration, and a `dense_solve` of the `hessian`. `fit`,
//! `warnings` and `summary` present the result.
//!
//! A factor with many levels takes a short cut. The `partition` sets its columns apart, `sorting`
//! brings each level's rows together, and the pass does the `elimination` of one level after
//! another. `aliasing` then restores the formula's order.

mod aliasing;
mod centring;
mod dense_solve;
mod design;
mod elimination;
mod encode;
mod fit;
mod float_blob;
mod formula;
mod hessian;
mod irls;
mod lbfgs;
mod level_codes;
mod limits;
mod matrix;
mod partition;
mod pass;
mod size;
mod sorting;
mod summary;
mod warnings;
mod work;

use taxiway_model::{ATTACHMENT, Signature, Value, ValueKind, VariableSignature, group_parts};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Destination, Publication, counted, grouped};

use crate::design::{Design, Reference};
use crate::encode::stats::InputStats;
use crate::fit::Fit;
use crate::formula::{Formula, FormulaVariable};
use crate::irls::{Irls, Solution};
use crate::work::{EncodedRows, Work};

/// Fits a logistic regression, with the estimates and standard errors of R's `glm`.
///
/// Text and boolean columns, marked factors and `factor(x)` are categorical. Rows with a missing value
/// are dropped and counted. The output is the table of coefficients, and it carries the model for `predict`.
///
/// ```yaml
/// model:
///   uses: logit
///   inputs: sets.train
///   with:
///     formula: late ~ carrier + origin * temp + factor(hour)
///     path: out/model.json
/// ```
#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Logit {
    /// `label ~ terms`, with `+`, `-`, `.`, `:`, `*`, brackets, `factor()` and names in backticks.
    /// `0` or `- 1` removes the intercept.
    formula: String,
    /// Which of a factor's sorted levels the others are compared with.
    #[serde(default)]
    reference: Reference,
    /// The fit stops here, with a warning, if it has not converged.
    #[serde(default = "default_iterations")]
    #[schemars(range(min = 1))]
    max_iterations: u32,
    /// A column that says how many times each row occurred.
    weights: Option<String>,
    /// A ridge penalty: `l2 / 2` times the sum of the squared estimates, the intercept's excepted, is
    /// added to the negative log-likelihood.
    #[serde(default)]
    #[schemars(range(min = 0))]
    l2: f64,
    /// The label's value whose probability is modelled. Left out: true, 1, or the later of two texts.
    positive: Option<String>,
    /// `irls` streams the rows. `lbfgs` holds them in memory as a dense matrix, for wide numeric data.
    #[serde(default)]
    solver: Solver,
    /// Where to save the model file.
    path: Option<Destination>,
}

fn default_iterations() -> u32 {
    25
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Solver {
    #[default]
    Irls,
    Lbfgs,
}

impl Stage for Logit {
    fn describe() -> Description {
        Description::new::<Self>("logit")
            .metric("rows_used", "Rows in the fit.")
            .metric(
                "rows_dropped",
                "Rows left out for a missing value or a weight of 0.",
            )
            .metric("rank", "Coefficients that are not aliased.")
            .metric(
                "iterations",
                "Iterations of IRLS. With `lbfgs`, those that followed it.",
            )
            .metric(
                "converged",
                "Whether the deviance settled to a relative 1e-8.",
            )
            .metric(
                "deviance",
                "-2 times the log-likelihood, without the penalty.",
            )
            .metric("null_deviance", "The deviance with the intercept alone.")
            .metric("aic", "The deviance plus twice the rank.")
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;
        self.check_options(input)?;

        let formula = self.parse_formula(input)?;
        let mut variables = Vec::new();
        for variable in formula.variables {
            variables.push(VariableSignature {
                name: variable.name,
                kind: variable.kind,
                is_factor: variable.is_factor,
            });
        }
        let signature = Signature {
            label: formula.label.name,
            positive: self.positive.clone(),
            variables,
        };
        Ok(Plan::new(&signature.attach_to(fit::schema())?))
    }

    fn reads(&self, planner: &Planner) -> Result<Reads> {
        let Some(mut names) = formula::named_columns(&self.formula, planner.input(IN)?) else {
            return Ok(Reads::all());
        };
        names.extend(self.weights.clone());
        Ok(Reads::all().only(IN, names))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let formula = self.parse_formula(&job.input(IN)?.schema)?;
        let mut stats = self.encode_input(job, &formula)?;
        for warning in warnings::about_levels(&formula, &stats) {
            job.warn(warning);
        }

        let mut design = Design::new(&formula, &stats, self.reference, self.weights.is_some());
        size::check(job, &mut design, stats.rows_used, self.l2)?;
        if let Some(variable) = design.large_factor {
            let rows = EncodedRows {
                design: design.save(job)?,
                segments: stats.segments,
            };
            stats.segments = sorting::sort_rows(job, &design, &rows, &stats.levels[variable])?;
        }

        let (irls, solution) = self.solve(job, design, &stats)?;
        let fit = Fit::new(&irls, &solution, &stats, self.l2)?;
        for warning in warnings::about_fit(&irls.design, &solution, &stats, &fit) {
            job.warn(warning);
        }
        self.write_outputs(job, &irls.design, &fit)?;
        report_metrics(job, &fit)
    }

    fn task(&self, job: &Job) -> Result<()> {
        match job.state()? {
            Work::Encode => {
                let formula = self.parse_formula(&job.input(IN)?.schema)?;
                let stats = encode::run_task(job, &formula, self.weights.as_deref())?;
                job.set_result(&stats)
            }
            Work::Runs(task) => job.set_result(&sorting::write_runs(job, &task)?),
            Work::Range(task) => job.set_result(&sorting::sort_range(job, &task)?),
            Work::Pass(task) => job.set_result(&pass::run_task(job, &task)?),
            Work::Band(task) => job.set_result(&dense_solve::run_band_task(job, &task)?),
            Work::Variances(task) => job.set_result(&dense_solve::run_variance_task(job, &task)?),
            Work::Search(task) => {
                let estimates = lbfgs::run_task(job, &task, self.l2, self.max_iterations)?;
                job.set_result(&estimates)
            }
        }
    }
}

// Planning.

impl Logit {
    fn parse_formula(&self, input: &Schema) -> Result<Formula> {
        Formula::parse(&self.formula, input, self.weights.as_deref()).at("formula")
    }

    fn check_options(&self, input: &Schema) -> Result<()> {
        let mut errors = Problems::default();
        if let Some(weights) = &self.weights {
            errors.check(numeric_column(input, weights).at("weights"));
        }
        if self.max_iterations == 0 {
            let error = Error::new("a fit needs an iteration").hint("use 1 or more");
            errors.push(error.at("max_iterations"));
        }
        if self.l2 < 0.0 {
            let error = Error::new("a penalty cannot be negative").hint("use 0 or more");
            errors.push(error.at("l2"));
        }

        let formula = errors.check(self.parse_formula(input));
        if let (Some(formula), Some(positive)) = (formula, &self.positive) {
            errors.check(check_positive(&formula.label, positive).at("positive"));
        }
        errors.finish()
    }
}

/// Only the type can be checked here. Whether the label ever has this value shows in the run.
fn check_positive(label: &FormulaVariable, positive: &str) -> Result<()> {
    if Value::parse(positive, label.kind).is_some() {
        return Ok(());
    }
    let example = match label.kind {
        ValueKind::Bool => "`true` or `false`",
        _ => "one of its two values",
    };
    let message = format!("the label `{}` cannot be `{positive}`", label.name);
    Err(Error::new(message).hint(format!("write {example}")))
}

// Fitting.

impl Logit {
    fn encode_input(&self, job: &Job, formula: &Formula) -> Result<InputStats> {
        let input = job.input(IN)?;
        // Segments end where tasks do and decide the rounding, so this depends on the data alone.
        let rows_per_task = (input.rows() / 16).clamp(1 << 17, 1 << 20);
        let mut tasks = Vec::new();
        for parts in group_parts(input, rows_per_task) {
            // The encoded rows are not worth keeping, but these tasks count as the stage's parts.
            let mut task = Task::new().scratch().input(IN, parts);
            task.auxiliary = false;
            tasks.push(task.state(&Work::Encode)?);
        }

        let mut task_stats = Vec::new();
        for task in job.run_tasks(tasks)? {
            task_stats.push(task.result()?);
        }
        InputStats::new(
            job,
            &task_stats,
            formula,
            self.positive.as_deref(),
            input.rows(),
        )
    }

    fn solve<'a>(
        &self,
        job: &'a Job,
        design: Design,
        stats: &InputStats,
    ) -> Result<(Irls<'a>, Solution)> {
        if self.solver == Solver::Lbfgs {
            lbfgs::check_memory(job, &design, stats.total_weight())?;
        }

        // Either solver needs the first pass of IRLS, which finds the aliased columns.
        let (irls, mut step) = Irls::start(job, design, stats, self.l2)?;
        if self.solver == Solver::Lbfgs {
            match lbfgs::solve(job, &irls, stats.total_weight())? {
                Some(estimates) => step = irls.step_from(estimates)?,
                None => job.warn("the line search of lbfgs broke down, so irls made the whole fit"),
            }
        }
        let solution = irls.iterate(step, self.max_iterations)?;
        Ok((irls, solution))
    }

    fn write_outputs(&self, job: &Job, design: &Design, fit: &Fit) -> Result<()> {
        job.write_columns(OUT, fit.table())?;

        let model = fit.model(design, &self.formula);
        let model_blob = job.save_blob(&model.to_json(fit)?)?;
        job.attach(OUT, ATTACHMENT, model_blob.clone());
        if self.path.is_some() {
            job.publish("path", Publication::File(model_blob));
        }

        let text = summary::text(fit, &model, design.has_intercept());
        job.attach(OUT, "summary", job.save_blob(text.as_bytes())?);
        for section in summary::sections(fit, &model, design.has_intercept()) {
            job.section(section);
        }
        Ok(())
    }
}

fn report_metrics(job: &Job, fit: &Fit) -> Result<()> {
    let metrics = &fit.metrics;
    if let serde_json::Value::Object(fields) = serde_json::to_value(metrics)? {
        for (name, value) in fields {
            job.metric(&name, value);
        }
    }

    let used = counted(metrics.rows_used, "row");
    let dropped = grouped(metrics.rows_dropped);
    let deviance = metrics.deviance;
    let mut headline = format!("{used} used, {dropped} dropped, deviance {deviance:.2}");
    if !metrics.converged {
        headline += ", not converged";
    }
    job.headline(headline);
    Ok(())
}

export_stage!(Logit);
