//! The logit stage: streaming sparse logistic regression.
//!
//! A fit reads `formula`, `encode`s the rows once, lays out the `design`, and lets `irls` make a
//! `pass` over them for each iteration. `fit`, `warnings` and `summary` present the result.

mod centring;
mod cholesky;
mod design;
mod encode;
mod fit;
mod formula;
mod irls;
mod lbfgs;
mod limits;
mod pass;
mod summary;
mod warnings;

use taxiway_model::{ATTACHMENT, Kind, Signature, Value, runs_of_parts};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Destination, Done, Publication, counted, grouped};

use design::Design;
use encode::census::Census;
use fit::Fit;
use formula::Formula;
use irls::{Problem, Solution};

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
enum Reference {
    #[default]
    First,
    Last,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Solver {
    #[default]
    Irls,
    Lbfgs,
}

/// What a task is to do.
#[derive(Deserialize, Serialize)]
enum Work {
    Encode,
    Pass(pass::Pass),
    Search(lbfgs::Search),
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
        let mut problems = Problems::default();
        if let Some(weights) = &self.weights {
            problems.check(numeric_column(input, weights).at("weights"));
        }
        if self.max_iterations == 0 {
            problems.push(
                Error::new("a fit needs an iteration")
                    .hint("use 1 or more")
                    .at("max_iterations"),
            );
        }
        if self.l2 < 0.0 {
            problems.push(
                Error::new("a penalty cannot be negative")
                    .hint("use 0 or more")
                    .at("l2"),
            );
        }
        if let Some(Formula { label, .. }) = problems.check(self.formula(input))
            && let Some(positive) = self
                .positive
                .as_ref()
                .filter(|text| Value::parse(text, label.kind).is_none())
        {
            let example = if label.kind == Kind::Bool {
                "`true` or `false`"
            } else {
                "one of its two values"
            };
            let error = Error::new(format!("the label `{}` cannot be `{positive}`", label.name));
            problems.push(error.hint(format!("write {example}")).at("positive"));
        }
        problems.finish()?;
        let Formula {
            label, variables, ..
        } = self.formula(input)?;
        let variables = variables
            .into_iter()
            .map(|it| (it.name, it.kind, it.factor))
            .collect();
        Ok(Plan::new(
            &Signature {
                label: label.name,
                positive: self.positive.clone(),
                variables,
            }
            .mark(fit::schema())?,
        ))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let input = job.input(IN)?;
        let formula = self.formula(&input.schema)?;
        let runs = runs_of_parts(input, (input.rows() / 16).clamp(1 << 17, 1 << 20));
        let tasks = runs.into_iter().map(|parts| {
            // The encoded rows are not worth keeping, but these tasks are the ones that count as parts.
            Task {
                auxiliary: false,
                ..Task::new().scratch()
            }
            .input(IN, parts)
            .state(&Work::Encode)
        });
        let surveys = job.run_tasks(tasks.collect::<Result<Vec<_>>>()?)?;
        let surveys = surveys
            .iter()
            .map(Done::result)
            .collect::<Result<Vec<_>>>()?;
        let census = Census::new(&surveys, &formula, self.positive.as_deref(), input.rows())?;

        for warning in warnings::doubtful_levels(&formula, &census) {
            job.warn(warning);
        }

        let design = Design::new(&formula, &census, self.reference, self.weights.is_some());
        limits::check(
            job,
            &design,
            (self.weights.is_none() && self.l2 == 0.0).then_some(census.used),
        )?;
        let (problem, solution) = self.solve(job, design, &census)?;
        let fit = Fit::new(&problem, &solution, &census, self.l2);
        warnings::warnings(&problem, &solution, &census, &fit)
            .into_iter()
            .for_each(|warning| job.warn(warning));
        self.present(job, &problem.design, &fit)
    }

    fn task(&self, job: &Job) -> Result<()> {
        match job.state()? {
            Work::Encode => {
                let formula = self.formula(&job.input(IN)?.schema)?;
                job.set_result(&encode::encode(job, &formula, self.weights.as_deref())?)
            }
            Work::Pass(pass) => job.set_result(&pass.run(job)?),
            Work::Search(search) => {
                job.set_result(&search.run(job, self.l2, self.max_iterations)?)
            }
        }
    }
}

impl Logit {
    fn formula(&self, input: &Schema) -> Result<Formula> {
        Formula::parse(&self.formula, input, self.weights.as_deref()).at("formula")
    }

    fn solve<'a>(
        &self,
        job: &'a Job,
        design: Design,
        census: &Census,
    ) -> Result<(Problem<'a>, Solution)> {
        if self.solver == Solver::Lbfgs {
            lbfgs::check(job, &design, census.weight())?;
        }
        let (problem, mut step) = Problem::start(job, design, census, self.l2)?;
        if self.solver == Solver::Lbfgs {
            match lbfgs::solve(job, &problem, census.weight())? {
                Some(estimates) => step = problem.step_from(estimates)?,
                None => job.warn("the line search of lbfgs broke down, so irls made the whole fit"),
            }
        }
        let solution = problem.iterate(step, self.max_iterations)?;
        Ok((problem, solution))
    }

    fn present(&self, job: &Job, design: &Design, fit: &Fit) -> Result<()> {
        job.write_columns(OUT, fit.table())?;
        let model = fit.model(design, &self.formula)?;
        let file = job.save_blob(&model.to_json()?)?;
        job.attach(OUT, ATTACHMENT, file.clone());
        if self.path.is_some() {
            job.publish("path", Publication::File(file));
        }
        job.attach(
            OUT,
            "summary",
            job.save_blob(summary::text(fit, &model, design.has_intercept()).as_bytes())?,
        );
        summary::sections(fit, &model, design.has_intercept())
            .into_iter()
            .for_each(|section| job.section(section));

        let figures = &fit.figures;
        for (name, value) in serde_json::to_value(figures)?
            .as_object()
            .into_iter()
            .flatten()
        {
            job.metric(name, value.clone());
        }
        let (used, dropped) = (
            counted(figures.rows_used, "row"),
            grouped(figures.rows_dropped),
        );
        let ending = if figures.converged {
            ""
        } else {
            ", not converged"
        };
        job.headline(format!(
            "{used} used, {dropped} dropped, deviance {:.2}{ending}",
            figures.deviance
        ));
        Ok(())
    }
}

export_stage!(Logit);
