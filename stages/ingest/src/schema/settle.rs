//! The output's columns, as all rows of the files show them.

use std::ops::Range;

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader, with_bare_na};

use super::draft::Draft;
use super::evidence::Evidence;
use super::judge::{Verdict, judge};
use super::quoting::Quoting;
use super::survey::{TableSurvey, survey};
use crate::header::MAX_COLUMNS;
use crate::open::FilePiece;
use crate::options::columns::{Column, Type};
use crate::options::{Ingest, PATH};
use crate::values::conventions::Conventions;
use crate::values::rules::has_conventions;
use crate::work::{Guidance, Work};

type Pieces<'a> = [(&'a File, FilePiece)];

/// What holds for every row.
pub struct Settled {
    pub schema: SchemaRef,
    /// For each piece.
    pub guidance: Vec<Guidance>,
}

/// The surveys of all tables, with the pieces of a large file put together again.
#[derive(Default)]
struct Surveys {
    tables: Vec<TableSurvey>,
    /// For each piece, the tables in it.
    tables_of_pieces: Vec<Range<usize>>,
}

/// If the plan was provisional, or a column asks for `bare_nulls`, this reads all the data once.
pub fn settle(options: &Ingest, job: &Job, files: &[&File], pieces: &Pieces) -> Result<Settled> {
    let mut settled = Settled {
        schema: job.output(OUT)?.schema(),
        guidance: vec![Guidance::default(); pieces.len()],
    };
    let Some(mut draft) = draft_to_survey(options, job, files)? else {
        return Ok(settled);
    };

    let asked = columns_to_survey(options, &draft);
    let surveys = Surveys::run(job, pieces, &asked)?;
    for (output, verdict) in complete_draft(options, &mut draft, &asked, &surveys.tables)? {
        surveys.guide(job, output, verdict, &mut settled.guidance);
    }

    let mut schema = draft.schema();
    if options.bare_nulls {
        schema = with_bare_na(schema, &columns_with_bare_na(&draft));
    }
    job.declare(OUT, &schema)?;
    settled.schema = Arc::new(schema);
    Ok(settled)
}

/// Surveys the declared columns, whose conventions were guessed so far.
pub fn settle_guesses(
    options: &Ingest,
    job: &Job,
    pieces: &Pieces,
    settled: &mut Settled,
) -> Result<()> {
    let mut asked = IndexMap::new();
    for (output, field) in settled.schema.fields().iter().enumerate() {
        let is_settled = settled
            .guidance
            .iter()
            .any(|guidance| guidance.is_settled(output));
        asked.insert(
            field.name().clone(),
            !is_settled && has_conventions(options, field),
        );
    }

    let surveys = Surveys::run(job, pieces, &asked)?;
    for (output, (name, &is_asked)) in asked.iter().enumerate() {
        if is_asked {
            let verdict = judge(options, name, &surveys.tables);
            surveys.guide(job, output, verdict, &mut settled.guidance);
        }
    }
    Ok(())
}

/// Makes a plan's draft what the run will find. It reads all the data, on one core.
pub fn settle_draft(
    options: &Ingest,
    draft: &mut Draft,
    files: &[&File],
    open: &dyn Fn(&File) -> Result<FileReader>,
) -> Result<()> {
    let asked = columns_to_survey(options, draft);
    let mut tables = Vec::new();
    for file in files {
        tables.extend(survey(
            options,
            file,
            open(file)?,
            &FilePiece::Whole,
            &asked,
        )?);
    }
    complete_draft(options, draft, &asked, &tables)?;
    Ok(())
}

/// The plan's draft, made again, unless a survey could add nothing to it.
fn draft_to_survey(options: &Ingest, job: &Job, files: &[&File]) -> Result<Option<Draft>> {
    let asks_for_bare_nulls =
        options.bare_nulls || options.columns.values().any(|column| column.bare_nulls);
    let depends_on_values =
        |column: &Column| matches!(column.declared, None | Some(Type::Timestamp));
    let depends_on_files =
        options.keeps_unlisted_columns() || options.columns.values().any(depends_on_values);

    // Where the options alone tell, no file is opened.
    if !depends_on_files && !asks_for_bare_nulls {
        return Ok(None);
    }
    let draft = Draft::from_heads(options, files, &|file| job.open(file))?;
    Ok((draft.is_provisional(options) || asks_for_bare_nulls).then_some(draft))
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

/// Puts the evidence of all tables in the draft, in place of that of their heads. Gives the
/// position of each column that was surveyed, and how to read it.
fn complete_draft(
    options: &Ingest,
    draft: &mut Draft,
    asked: &IndexMap<String, bool>,
    tables: &[TableSurvey],
) -> Result<Vec<(usize, Verdict)>> {
    for name in tables.iter().flat_map(|table| table.columns.keys()) {
        if !draft.columns.contains_key(name) {
            draft.add_unlisted(options, name, false);
        }
    }
    if draft.columns.len() > MAX_COLUMNS {
        let message =
            format!("the files have more than the limit of {MAX_COLUMNS} columns together");
        return Err(Error::new(message)
            .hint("list those that you want under `columns`")
            .at(PATH));
    }

    let mut verdicts = Vec::new();
    for (output, (name, column)) in draft.columns.iter_mut().enumerate() {
        if asked.get(name) == Some(&false) {
            continue;
        }
        let mut verdict = judge(options, name, tables);
        column.evidence = Evidence::default();
        for (table, conventions) in tables.iter().zip(&verdict.conventions) {
            if let Some(mut evidence) = table.columns.get(name).cloned() {
                evidence.apply(conventions);
                column.evidence.merge(evidence);
            }
        }

        if column.data_type() == DataType::Utf8 {
            verdict = text_verdict(name, tables, column.evidence.quoting);
        }
        if column.declared.is_none() {
            verdict.warnings.extend(column.evidence.warning(name));
        }
        verdicts.push((output, verdict));
    }
    Ok(verdicts)
}

/// For a column of text, only the quotes of each table matter.
fn text_verdict(name: &str, tables: &[TableSurvey], in_all_tables: Quoting) -> Verdict {
    let conventions = tables.iter().map(|table| {
        let in_table = table.columns.get(name).map(|evidence| evidence.quoting);
        Conventions {
            has_bare_nulls: in_table.is_some_and(|quoting| quoting.has_bare_nulls(in_all_tables)),
            ..Conventions::default()
        }
    });
    Verdict {
        conventions: conventions.collect(),
        warnings: Vec::new(),
    }
}

impl Surveys {
    /// Surveys all pieces side by side.
    fn run(job: &Job, pieces: &Pieces, asked: &IndexMap<String, bool>) -> Result<Self> {
        let mut tasks = Vec::new();
        for (file, piece) in pieces {
            tasks.push(Work::Survey(piece.clone(), asked.clone()).auxiliary_task(file)?);
        }

        let mut surveys = Self::default();
        let mut last_file = None;
        for ((file, _), task) in pieces.iter().zip(job.run_tasks(tasks)?) {
            let tables: Vec<TableSurvey> = serde_json::from_str(&task.result::<String>()?)?;
            let count = tables.len();

            // A file is written one way throughout, however it was cut into pieces.
            let is_continued = last_file.replace(&file.path) == Some(&file.path);
            for table in tables {
                match surveys.tables.last_mut() {
                    Some(start) if is_continued => start.merge(table),
                    _ => surveys.tables.push(table),
                }
            }
            let end = surveys.tables.len();
            surveys.tables_of_pieces.push(end - count..end);
        }
        Ok(surveys)
    }

    /// Tells each piece how to read the column at `output`, and the user what is in doubt.
    fn guide(&self, job: &Job, output: usize, verdict: Verdict, guidance: &mut [Guidance]) {
        for (guidance, tables) in guidance.iter_mut().zip(&self.tables_of_pieces) {
            guidance.settle(output, &verdict.conventions[tables.clone()]);
        }
        for warning in verdict.warnings {
            job.warn(warning);
        }
    }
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
