//! The predict stage.

use taxiway_model::{ATTACHMENT, Kind, Model, Scorer, Signature, Tally, logistic};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{Blob, FileReader, OneOrMany, Shared, Source, counted, grouped, type_name};
use taxiway_sdk::{columns_with_bare_na, with_bare_na};

const DATA: &str = "data";
/// Both an input and an option.
const MODEL: &str = "model";

/// Scores each row with a logistic model.
///
/// Every row is kept, in order. The score is null where a predictor is missing. Levels are matched
/// by value, so the text `07` is the level 7.
///
/// ```yaml
/// scored:
///   uses: predict
///   inputs: { model: model, data: sets.test }
///   with:
///     keep: [late]
/// ```
#[derive(Default, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Predict {
    /// A saved model file, in place of the `model` input.
    model: Option<Source>,
    /// The columns to keep beside the score. Left out: all.
    keep: Option<OneOrMany<String>>,
    /// The name of the score column. Left out: the label's name and `_Pred`.
    r#as: Option<String>,
    /// `response` is the probability of the positive class, and `link` its log-odds.
    r#type: Scale,
    /// What a level that the fit never saw gets: the `average` effect over the training rows, that of
    /// the `reference` level, a `null` score, or an error (`fail`).
    unseen: Unseen,
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Scale {
    #[default]
    Response,
    Link,
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Unseen {
    #[default]
    Average,
    Reference,
    Null,
    Fail,
}

impl Stage for Predict {
    fn describe() -> Description {
        Description::new::<Self>("predict")
            .inputs(&[DATA])
            .optional_input(MODEL)
            .metric(
                "unseen",
                "Complete rows with a level that the fit never saw.",
            )
            .metric(
                "missing",
                "Rows without a score because a predictor is missing.",
            )
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let data = planner.input(DATA)?;
        let signature = signature(planner)?;
        let mut problems = Problems::default();
        for (name, kind, factor) in &signature.variables {
            problems.check(check_predictor(data, name, *kind, *factor));
        }
        let mut fields: Vec<Field> = Vec::new();
        for (position, name) in self.kept(data).iter().enumerate() {
            if fields.iter().any(|field| field.name() == name) {
                problems.push(
                    Error::new(format!("`{name}` is kept twice"))
                        .hint("list it once")
                        .at(position)
                        .at("keep"),
                );
            }
            fields.extend(
                problems
                    .check(column(data, name).at(position).at("keep"))
                    .cloned(),
            );
        }
        let score = self
            .r#as
            .clone()
            .unwrap_or_else(|| format!("{}_Pred", signature.label));
        if fields.iter().any(|field| *field.name() == score) {
            let error = Error::new(format!("there is a column `{score}` already"));
            problems.push(
                error
                    .hint(
                        "give the score another name with `as`, or leave that column out of `keep`",
                    )
                    .at("as"),
            );
        }
        problems.finish()?;
        fields.push(Field::new(score, DataType::Float64, true));
        // This tells roc which class the score is for.
        let scored = Signature {
            variables: Vec::new(),
            ..signature
        };
        let with_na = columns_with_bare_na(data);
        Ok(Plan::new(
            &scored.mark(with_bare_na(Schema::new(fields), &with_na))?,
        ))
    }

    fn run(&self, job: &Job) -> Result<()> {
        let blob = match job.files(MODEL) {
            [file] => job.save_blob(&job.open(file)?.read_all()?)?,
            _ => job
                .input(MODEL)?
                .attachments
                .get(ATTACHMENT)
                .cloned()
                .ok_or_else(not_a_model)?,
        };
        let tasks = job
            .input(DATA)?
            .each_part()
            .map(|part| Task::new().input(DATA, part).state(&blob));
        let done = job.run_tasks(tasks.collect::<Result<Vec<_>>>()?)?;
        job.gather(&done)?;
        let mut tally = Tally::default();
        for task in &done {
            tally.merge(task.result()?);
        }
        job.metric("unseen", tally.unseen);
        job.metric("missing", tally.missing);
        if tally.missing > 0 {
            job.headline(format!(
                "{} with a missing predictor",
                grouped(tally.missing)
            ));
        }
        if tally.unseen > 0 {
            job.warn(self.unseen_warning(&*self.load(job, &blob)?, &tally));
        }
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let (data, model) = (job.input(DATA)?, self.load(job, &job.state()?)?);
        let mut columns = self.kept(&data.schema);
        let kept = columns.len();
        for predictor in model.predictors() {
            if !columns.contains(&predictor.name) {
                columns.push(predictor.name);
            }
        }
        if columns.is_empty() {
            // A model with no predictors still needs to know how many rows there are.
            columns.extend(
                data.schema
                    .fields()
                    .first()
                    .map(|field| field.name().clone()),
            );
        }
        let mut scorer = Scorer::new(&model);
        for batch in job.read_columns(data, &columns)? {
            let batch = batch?;
            let links = scorer
                .links(&batch)?
                .into_iter()
                .map(|link| (!link.is_nan()).then_some(link));
            let scores: Float64Array = match self.r#type {
                Scale::Response => links.map(|link| link.map(logistic)).collect(),
                Scale::Link => links.collect(),
            };
            job.write_columns(
                OUT,
                [&batch.columns()[..kept], &[Arc::new(scores)]].concat(),
            )?;
        }
        job.set_result(&scorer.tally)
    }
}

impl Predict {
    fn kept(&self, data: &Schema) -> Vec<String> {
        match &self.keep {
            Some(names) => names.to_vec(),
            None => data
                .fields()
                .iter()
                .map(|field| field.name().clone())
                .collect(),
        }
    }

    fn load(&self, job: &Job, blob: &Blob) -> Result<Arc<Model>> {
        static LOADED: Shared<Model> = Shared::new();
        let unseen = match self.unseen {
            Unseen::Average => taxiway_model::Unseen::Average,
            Unseen::Reference => taxiway_model::Unseen::Reference,
            Unseen::Null => taxiway_model::Unseen::Null,
            Unseen::Fail => taxiway_model::Unseen::Fail,
        };
        LOADED.get(&format!("{} {unseen:?}", blob.hash), || {
            Ok(read(&job.open_blob(blob)?)?.with_unseen(unseen))
        })
    }

    fn unseen_warning(&self, model: &Model, tally: &Tally) -> String {
        const SHOWN: usize = 5;
        let mut causes = Vec::new();
        for (variable, levels) in model
            .variables
            .iter()
            .zip(&tally.levels)
            .filter(|(_, levels)| !levels.is_empty())
        {
            let shown: Vec<String> = levels
                .iter()
                .take(SHOWN)
                .map(|level| format!("{}={level}", variable.name))
                .collect();
            causes.push(
                shown.join(", ")
                    + if levels.len() > SHOWN {
                        " and more"
                    } else {
                        ""
                    },
            );
        }
        let treatment = match self.unseen {
            Unseen::Average => "scored with the average effect",
            Unseen::Reference => "scored as the reference level",
            Unseen::Null | Unseen::Fail => "left without a score",
        };
        format!(
            "{} with a level unseen in training, {treatment}: {}",
            counted(tally.unseen, "row"),
            causes.join("; ")
        )
    }
}

fn signature(planner: &Planner) -> Result<Signature> {
    match (planner.inputs().get(MODEL), planner.files(MODEL)) {
        (Some(input), []) => Signature::of(input).filter(|_| input.index_of("term").is_ok()).ok_or_else(not_a_model),
        (None, [file]) => {
            let model = read(&planner.open(file)?).map_err(|error| error.context(&file.path).at(MODEL).in_data())?;
            Ok(model.signature())
        }
        (None, []) => Err(Error::new("there is no model to score with")
            .hint("connect a logit stage to the input `model`, or name a saved model file in the option `model`")),
        (Some(_), _) => {
            Err(Error::new("`model` is given both as an input and as a file").hint("remove one of them").at(MODEL))
        }
        (None, files) => {
            Err(Error::new(format!("`model` names {} files", files.len())).hint("name one model file").at(MODEL))
        }
    }
}

fn read(file: &FileReader) -> Result<Model> {
    const LARGEST: u64 = 256 << 20;
    if file.size() > LARGEST {
        return Err(
            Error::new("this is not a model file: it is larger than 256 MiB")
                .hint("use a file that the `path` option of a logit stage wrote"),
        );
    }
    Model::from_json(&file.read_all()?)
}

fn not_a_model() -> Error {
    Error::new("the input `model` is not a model").hint("connect it to a logit stage")
}

fn check_predictor(data: &Schema, name: &str, trained: Kind, factor: bool) -> Result<()> {
    let field = column(data, name)
        .map_err(|error| error.context("the data lacks a predictor of the model"))?;
    let fits = match (trained, Kind::of(field)?) {
        (Kind::Number, Kind::Text) => factor,
        (Kind::Text, _) | (_, Kind::Text) => true,
        (Kind::Number | Kind::Bool, Kind::Number | Kind::Bool) => true,
        (Kind::Date | Kind::Timestamp, Kind::Date | Kind::Timestamp) if factor => true,
        (trained, given) => trained == given,
    };
    if fits {
        return Ok(());
    }
    let (given, trained) = (
        type_name(field.data_type()),
        format!("{trained:?}").to_lowercase(),
    );
    Err(Error::new(format!(
        "column `{name}` is of type {given}, and the model was fitted on a {trained}"
    ))
    .hint("give it that type in the ingest stage, or cast it in a sql stage"))
}

export_stage!(Predict);
