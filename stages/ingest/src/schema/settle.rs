//! The output's columns, as all rows of the files show them.

use std::collections::HashMap;

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, with_bare_na};

use super::draft::Draft;
use super::evidence::Evidence;
use super::quoting::Quoting;
use crate::open::FilePiece;
use crate::options::columns::{Column, Type};
use crate::options::{Ingest, OtherColumns};
use crate::work::Work;

/// What holds for every row.
pub struct Settled {
    pub schema: SchemaRef,
    /// For each piece, the positions of the text columns in which a bare `NA` and an empty field
    /// are null.
    pub bare_nulls: Vec<Vec<usize>>,
}

/// For each file's path, how each column is quoted in it.
type QuotingByFile<'a> = HashMap<&'a str, Vec<Quoting>>;

/// If the plan was provisional, or a column asks for `bare_nulls`, this reads all the data once.
pub fn settle(
    options: &Ingest,
    job: &Job,
    files: &[&File],
    pieces: &[(&File, FilePiece)],
) -> Result<Settled> {
    let planned = Settled {
        schema: job.output(OUT)?.schema(),
        bare_nulls: vec![Vec::new(); pieces.len()],
    };
    let Some(mut draft) = draft_to_survey(options, job, files)? else {
        return Ok(planned);
    };

    let surveyed = columns_to_survey(options, &draft);
    let quoting = run_surveys(job, pieces, &surveyed, &mut draft)?;
    for (name, column) in &draft.columns {
        if column.declared.is_none()
            && let Some(warning) = column.evidence.warning(name)
        {
            job.warn(warning);
        }
    }

    let mut schema = draft.schema();
    if options.bare_nulls {
        schema = with_bare_na(schema, &columns_with_bare_na(&draft));
    }
    job.declare(OUT, &schema)?;

    let is_surveyed_text =
        |&output: &usize| surveyed[output] && *schema.field(output).data_type() == DataType::Utf8;
    let text_columns: Vec<usize> = (0..surveyed.len()).filter(is_surveyed_text).collect();
    let mut bare_nulls = Vec::new();
    for (file, _) in pieces {
        let in_file = &quoting[file.path.as_str()];
        let has_bare_nulls = |&output: &usize| {
            let in_all_files = draft.columns[output].evidence.quoting;
            in_file[output].has_bare_nulls(in_all_files)
        };
        bare_nulls.push(
            text_columns
                .iter()
                .copied()
                .filter(has_bare_nulls)
                .collect(),
        );
    }

    Ok(Settled {
        schema: Arc::new(schema),
        bare_nulls,
    })
}

/// The plan's draft, made again, unless a survey could add nothing to it.
fn draft_to_survey(options: &Ingest, job: &Job, files: &[&File]) -> Result<Option<Draft>> {
    let asks_for_bare_nulls =
        options.bare_nulls || options.columns.values().any(|column| column.bare_nulls);
    let depends_on_values =
        |column: &Column| matches!(column.declared, None | Some(Type::Timestamp));
    let infers_types = options.unlisted_columns() == OtherColumns::Infer
        || options.columns.values().any(depends_on_values);

    // Where the options alone tell, no file is opened.
    if !infers_types && !asks_for_bare_nulls {
        return Ok(None);
    }
    let draft = Draft::from_heads(options, files, &|file| job.open(file))?;
    Ok((draft.is_provisional() || asks_for_bare_nulls).then_some(draft))
}

/// Each column's name, and whether its type or its quoting has to be found.
fn columns_to_survey(options: &Ingest, draft: &Draft) -> IndexMap<String, bool> {
    let mut surveyed = IndexMap::new();
    for (name, column) in &draft.columns {
        let listed = options.columns.get(name);
        let asks_for_bare_nulls =
            options.bare_nulls || listed.is_some_and(|listed| listed.bare_nulls);
        let needs_quoting = asks_for_bare_nulls && column.declared == Some(Type::String);
        surveyed.insert(name.clone(), column.is_undecided() || needs_quoting);
    }
    surveyed
}

/// Surveys all pieces side by side, and puts their evidence in the draft.
fn run_surveys<'a>(
    job: &Job,
    pieces: &[(&'a File, FilePiece)],
    surveyed: &IndexMap<String, bool>,
    draft: &mut Draft,
) -> Result<QuotingByFile<'a>> {
    let mut tasks = Vec::new();
    for (file, piece) in pieces {
        tasks.push(Work::Survey(piece.clone(), surveyed.clone()).auxiliary_task(file)?);
    }
    let done = job.run_tasks(tasks)?;

    // The surveys have seen the heads too, which must not count twice.
    for column in draft.columns.values_mut() {
        if column.is_undecided() {
            column.evidence = Evidence::default();
        }
    }

    let mut quoting = QuotingByFile::new();
    for ((file, _), task) in pieces.iter().zip(done) {
        // A file is written one way throughout, however it was cut into pieces.
        let in_file = quoting.entry(&file.path).or_default();
        in_file.resize(surveyed.len(), Quoting::default());

        let of_piece: Vec<Evidence> = task.result()?;
        for (output, evidence) in of_piece.into_iter().enumerate() {
            in_file[output].merge(evidence.quoting);
            draft.columns[output].evidence.merge(evidence);
        }
    }
    Ok(quoting)
}

fn columns_with_bare_na(draft: &Draft) -> Vec<String> {
    let mut names = Vec::new();
    for (name, column) in &draft.columns {
        if column.evidence.quoting.has_bare_na {
            names.push(name.clone());
        }
    }
    names
}
