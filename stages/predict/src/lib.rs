//! The predict stage: one task for each part, which scores its rows with a model.

use taxiway_model::{
    ATTACHMENT, Model, Scorer, ScoringStats, Signature, ValueKind, VariableSignature, logistic,
};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{
    Blob, FileReader, OneOrMany, Shared, Source, columns_with_bare_na, counted, grouped, type_name,
    with_bare_na,
};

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
        let signature = model_signature(planner)?;

        let mut errors = Problems::default();
        for variable in &signature.variables {
            errors.check(check_predictor(data, variable));
        }
        let mut fields = self.kept_fields(data, &mut errors);
        let score = match &self.r#as {
            Some(name) => name.clone(),
            None => format!("{}_Pred", signature.label),
        };
        if fields.iter().any(|field| *field.name() == score) {
            let error = Error::new(format!("there is a column `{score}` already"));
            let hint = "give the score another name with `as`, or leave that column out of `keep`";
            errors.push(error.hint(hint).at("as"));
        }
        errors.finish()?;

        fields.push(Field::new(score, DataType::Float64, true));
        let mut had_bare_na = columns_with_bare_na(data);
        had_bare_na.retain(|name| fields.iter().any(|field| field.name() == name));
        let schema = with_bare_na(Schema::new(fields), &had_bare_na);
        // This tells roc which class the score is for.
        let label_only = Signature {
            variables: Vec::new(),
            ..signature
        };
        Ok(Plan::new(&label_only.attach_to(schema)?))
    }

    fn reads(&self, planner: &Planner) -> Result<Reads> {
        let data = planner.input(DATA)?;
        let mut names = self.kept_names(data);
        let variables = model_signature(planner)?.variables;
        names.extend(variables.into_iter().map(|variable| variable.name));
        Ok(Reads::all().only(DATA, names))
    }

    fn run(&self, job: &Job) -> Result<()> {
        // Tasks get the model as a blob, wherever it came from.
        let model_blob = model_blob(job)?;
        let model = self.load_model(job, &model_blob)?;
        let data = job.input(DATA)?;
        let kept = job.select(data, &self.kept_names(&data.schema))?;
        let variables = model.variables.iter();
        let predictors: Vec<&String> = variables.map(|variable| &variable.name).collect();

        // They write only the scores.
        let template = Task::new().output(OUT, &*job.added_schema(&kept)?);
        let template = template.state(&model_blob)?;
        let mut tasks = Vec::new();
        for part in job.select(data, &predictors)?.each_part() {
            tasks.push(template.clone().input(DATA, part));
        }
        let done = job.run_tasks(tasks)?;
        job.gather_beside(&kept, &done)?;

        let mut stats = ScoringStats::default();
        for task in &done {
            stats.merge(task.result()?);
        }
        job.metric("unseen", stats.unseen);
        job.metric("missing", stats.missing);
        if stats.missing > 0 {
            let rows = grouped(stats.missing);
            job.headline(format!("{rows} with a missing predictor"));
        }
        if stats.unseen > 0 {
            job.warn(self.unseen_warning(&model, &stats));
        }
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let data = job.input(DATA)?;
        let model = self.load_model(job, &job.state()?)?;

        let mut scorer = Scorer::new(&model);
        for batch in job.read(data)? {
            let scores = self.scores(scorer.log_odds(&batch?)?);
            job.write_columns(OUT, vec![Arc::new(scores)])?;
        }
        job.set_result(&scorer.stats)
    }
}

// Planning.

impl Predict {
    fn kept_names(&self, data: &Schema) -> Vec<String> {
        if let Some(names) = &self.keep {
            return names.to_vec();
        }
        let fields = data.fields().iter();
        fields.map(|field| field.name().clone()).collect()
    }

    fn kept_fields(&self, data: &Schema, errors: &mut Problems) -> Vec<Field> {
        let mut fields: Vec<Field> = Vec::new();
        for (position, name) in self.kept_names(data).iter().enumerate() {
            if fields.iter().any(|field| field.name() == name) {
                let error = Error::new(format!("`{name}` is kept twice")).hint("list it once");
                errors.push(error.at(position).at("keep"));
            }
            if let Some(field) = errors.check(column(data, name).at(position).at("keep")) {
                fields.push(field.clone());
            }
        }
        fields
    }
}

/// What the model needs, from the input `model` or from the file that the option names.
fn model_signature(planner: &Planner) -> Result<Signature> {
    match (planner.inputs().get(MODEL), planner.files(MODEL)) {
        (Some(input), []) => match Signature::of(input) {
            // Scored rows carry a signature too, but have no coefficients' `term` column.
            Some(signature) if input.index_of("term").is_ok() => Ok(signature),
            _ => Err(not_a_model()),
        },
        (None, [file]) => match read_model(&planner.open(file)?) {
            Ok(model) => Ok(model.signature()),
            Err(error) => Err(error.context(&file.path).at(MODEL).in_data()),
        },
        (None, []) => Err(Error::new("there is no model to score with").hint(
            "connect a logit stage to the input `model`, or name a saved model file in the option \
             `model`",
        )),
        (Some(_), _) => {
            let error = Error::new("`model` is given both as an input and as a file");
            Err(error.hint("remove one of them").at(MODEL))
        }
        (None, files) => {
            let error = Error::new(format!("`model` names {} files", files.len()));
            Err(error.hint("name one model file").at(MODEL))
        }
    }
}

fn not_a_model() -> Error {
    Error::new("the input `model` is not a model").hint("connect it to a logit stage")
}

/// Checks that the data has a variable's column, with values that the model can read.
fn check_predictor(data: &Schema, variable: &VariableSignature) -> Result<()> {
    use ValueKind::{Bool, Date, Number, Text, Timestamp};

    let name = &variable.name;
    let field = column(data, name)
        .map_err(|error| error.context("the data lacks a predictor of the model"))?;
    let is_readable = match (variable.kind, ValueKind::of(field)?) {
        (Number, Text) => variable.is_factor,
        (Text, _) | (_, Text) => true,
        (Number | Bool, Number | Bool) => true,
        // As numbers these have different units, days and seconds. As levels they match by value.
        (Date | Timestamp, Date | Timestamp) if variable.is_factor => true,
        (trained, given) => trained == given,
    };
    if is_readable {
        return Ok(());
    }

    let given = type_name(field.data_type());
    let trained = format!("{:?}", variable.kind).to_lowercase();
    let message =
        format!("column `{name}` is of type {given}, and the model was fitted on a {trained}");
    Err(Error::new(message)
        .hint("give it that type in the ingest stage, or cast it in a sql stage"))
}

// Scoring.

impl Predict {
    fn load_model(&self, job: &Job, blob: &Blob) -> Result<Arc<Model>> {
        // The tasks of one process parse the file once between them.
        static LOADED: Shared<Model> = Shared::new();

        let unseen = match self.unseen {
            Unseen::Average => taxiway_model::Unseen::Average,
            Unseen::Reference => taxiway_model::Unseen::Reference,
            Unseen::Null => taxiway_model::Unseen::Null,
            Unseen::Fail => taxiway_model::Unseen::Fail,
        };
        let key = format!("{} {unseen:?}", blob.hash);
        LOADED.get(&key, || {
            let model = read_model(&job.open_blob(blob)?)?;
            Ok(model.with_unseen(unseen))
        })
    }

    /// The score column, with a null for each NaN.
    fn scores(&self, log_odds: Vec<f64>) -> Float64Array {
        let nan_to_null = |value: f64| if value.is_nan() { None } else { Some(value) };
        let log_odds = log_odds.into_iter().map(nan_to_null);
        match self.r#type {
            Scale::Response => log_odds.map(|value| value.map(logistic)).collect(),
            Scale::Link => log_odds.collect(),
        }
    }

    fn unseen_warning(&self, model: &Model, stats: &ScoringStats) -> String {
        const MAX_SHOWN: usize = 5;
        let mut examples = Vec::new();
        for (variable, levels) in model.variables.iter().zip(&stats.levels) {
            if levels.is_empty() {
                continue;
            }
            let mut shown = Vec::new();
            for level in levels.iter().take(MAX_SHOWN) {
                shown.push(format!("{}={level}", variable.name));
            }
            let mut list = shown.join(", ");
            if levels.len() > MAX_SHOWN {
                list += " and more";
            }
            examples.push(list);
        }

        let rows = counted(stats.unseen, "row");
        let treatment = match self.unseen {
            Unseen::Average => "scored with the average effect",
            Unseen::Reference => "scored as the reference level",
            Unseen::Null | Unseen::Fail => "left without a score",
        };
        let examples = examples.join("; ");
        format!("{rows} with a level unseen in training, {treatment}: {examples}")
    }
}

fn model_blob(job: &Job) -> Result<Blob> {
    if let [file] = job.files(MODEL) {
        let bytes = job.open(file)?.read_all()?;
        return job.save_blob(&bytes);
    }
    let attachments = &job.input(MODEL)?.attachments;
    attachments.get(ATTACHMENT).cloned().ok_or_else(not_a_model)
}

fn read_model(file: &FileReader) -> Result<Model> {
    // The file is read whole, so a large data file that was named by accident is refused first.
    const MAX_BYTES: u64 = 256 << 20;
    if file.size() > MAX_BYTES {
        let error = Error::new("this is not a model file: it is larger than 256 MiB");
        return Err(error.hint("use a file that the `path` option of a logit stage wrote"));
    }
    Model::from_json(&file.read_all()?)
}

export_stage!(Predict);
