//! The output's columns, as all rows of the files show them.

use std::ops::Range;

use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader, with_bare_na};

use super::draft::Draft;
use super::findings::{ColumnFindings, Findings, survey_files};
use super::judge::{Verdict, judge};
use super::survey::TableSurvey;
use crate::header::MAX_COLUMNS;
use crate::open::FilePiece;
use crate::options::columns::{Column, Type};
use crate::options::{Ingest, PATH};
use crate::values::conventions::Conventions;
use crate::values::rules::has_conventions;
use crate::work::{Asked, Guidance, Share, Work};

/// What holds for every row.
pub struct Settled {
    pub schema: SchemaRef,
    pub readings: Readings,
}

/// How to read the columns that one survey was about.
#[derive(Default)]
pub struct Readings {
    columns: Vec<ColumnReading>,
    /// For each file of each share, the positions of its tables among all.
    tables_of_shares: Vec<Vec<Range<usize>>>,
}

struct ColumnReading {
    /// Its position in the output.
    output: usize,
    findings: ColumnFindings,
    verdict: Verdict,
}

impl Readings {
    /// Adds to `guidance` how to read one of a share's files.
    pub fn guide(&self, share: usize, file: usize, guidance: &mut Guidance) {
        for column in &self.columns {
            let tables = self.tables_of_shares[share][file].clone();
            let witnesses = tables.map(|table| column.findings.witness_of(table));
            let by_table = witnesses.map(|witness| column.verdict.conventions[witness]);
            guidance.settle(column.output, by_table);
        }
    }

    /// Tells the user what is in doubt.
    fn warn(&self, job: &Job) {
        for column in &self.columns {
            for warning in &column.verdict.warnings {
                job.warn(warning);
            }
        }
    }
}

/// If the plan was provisional, or a column asks for `bare_nulls`, this reads all the data once.
pub fn settle(options: &Ingest, job: &Job, files: &[&File], shares: &[Share]) -> Result<Settled> {
    let Some(mut draft) = draft_to_survey(options, job, files)? else {
        return Ok(Settled {
            schema: job.output(OUT)?.schema(),
            readings: Readings::default(),
        });
    };

    let asked = columns_to_survey(options, &draft);
    let findings = survey_shares(job, shares, &asked)?;
    let readings = Readings {
        tables_of_shares: tables_of_shares(shares, &findings),
        columns: complete_draft(options, &mut draft, &asked, findings)?,
    };
    readings.warn(job);

    let mut schema = draft.schema();
    if options.bare_nulls {
        schema = with_bare_na(schema, &columns_with_bare_na(&draft));
    }
    job.declare(OUT, &schema)?;
    Ok(Settled {
        schema: Arc::new(schema),
        readings,
    })
}

/// Surveys the declared columns, whose conventions were guessed so far.
pub fn settle_guesses(
    options: &Ingest,
    job: &Job,
    shares: &[Share],
    settled: &Settled,
) -> Result<Readings> {
    let mut asked = Asked::new();
    for field in settled.schema.fields() {
        asked.insert(field.name().clone(), has_conventions(options, field));
    }
    for column in &settled.readings.columns {
        asked[column.output] = false;
    }

    let mut findings = survey_shares(job, shares, &asked)?;
    let mut readings = Readings {
        tables_of_shares: tables_of_shares(shares, &findings),
        columns: Vec::new(),
    };
    for (output, (name, &is_asked)) in asked.iter().enumerate() {
        if is_asked {
            let findings = findings.take_column(name);
            readings.columns.push(ColumnReading {
                output,
                verdict: judge(options, name, &findings.witnesses),
                findings,
            });
        }
    }
    readings.warn(job);
    Ok(readings)
}

/// Makes a plan's draft what the run will find. It reads all the data, on one core.
pub fn settle_draft(
    options: &Ingest,
    draft: &mut Draft,
    files: &[&File],
    open: &dyn Fn(&File) -> Result<FileReader>,
) -> Result<()> {
    let asked = columns_to_survey(options, draft);
    let findings = survey_files(options, files, open, &asked)?;
    complete_draft(options, draft, &asked, findings)?;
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
    let planned_columns = job.output(OUT)?.fields().len();
    let draft = Draft::as_planned(options, files, &|file| job.open(file), planned_columns)?;
    Ok((draft.is_provisional(options) || asks_for_bare_nulls).then_some(draft))
}

/// Each column's name, and whether its type or its quoting has to be found.
fn columns_to_survey(options: &Ingest, draft: &Draft) -> Asked {
    let mut surveyed = Asked::new();
    for (name, column) in &draft.columns {
        let listed = options.columns.get(name);
        let asks_for_bare_nulls =
            options.bare_nulls || listed.is_some_and(|listed| listed.bare_nulls);
        let needs_quoting = asks_for_bare_nulls && column.declared == Some(Type::String);
        surveyed.insert(name.clone(), column.is_undecided() || needs_quoting);
    }
    surveyed
}

/// Puts the evidence of all tables in the draft, in place of that of their heads. Gives how to
/// read each column that was surveyed.
fn complete_draft(
    options: &Ingest,
    draft: &mut Draft,
    asked: &Asked,
    mut findings: Findings,
) -> Result<Vec<ColumnReading>> {
    for name in findings.columns.keys() {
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

    let mut readings = Vec::new();
    for (output, (name, column)) in draft.columns.iter_mut().enumerate() {
        if asked.get(name) == Some(&false) {
            continue;
        }
        let findings = findings.take_column(name);
        let mut verdict = judge(options, name, &findings.witnesses);
        column.evidence = findings.evidence.clone();
        for (witness, conventions) in findings.witnesses.iter().zip(&verdict.conventions) {
            column.evidence.note_spelled(&witness.examples, conventions);
        }

        if column.data_type() == DataType::Utf8 {
            verdict = text_verdict(&findings);
        }
        if column.declared.is_none() {
            verdict.warnings.extend(column.evidence.warning(name));
        }
        readings.push(ColumnReading {
            output,
            findings,
            verdict,
        });
    }
    Ok(readings)
}

/// For a column of text, only the quotes of each table matter.
fn text_verdict(findings: &ColumnFindings) -> Verdict {
    let in_all_tables = findings.evidence.quoting;
    let conventions = findings.witnesses.iter().map(|witness| {
        let in_table = witness.quoting;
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

/// Surveys all shares side by side.
fn survey_shares(job: &Job, shares: &[Share], asked: &Asked) -> Result<Findings> {
    let mut tasks = Vec::new();
    for share in shares {
        let work = match &share.piece {
            FilePiece::Whole => Work::SurveyFiles(asked.clone()),
            piece => Work::SurveyPiece(piece.clone(), asked.clone()),
        };
        tasks.push(work.auxiliary_task(share.files)?);
    }
    let done = job.run_tasks(tasks)?;
    let mut results = done.iter().map(|task| task.result::<String>());

    let mut findings = Findings::default();
    for alike in shares.chunk_by(Share::has_same_file) {
        // A file is written one way throughout, however it was cut into pieces.
        let mut cut_table: Option<TableSurvey> = None;
        for (share, result) in alike.iter().zip(&mut results) {
            if matches!(share.piece, FilePiece::Whole) {
                findings.append(serde_json::from_str(&result?)?);
                continue;
            }
            let [piece]: [TableSurvey; 1] = serde_json::from_str(&result?)?;
            match &mut cut_table {
                Some(table) => table.merge(piece),
                None => cut_table = Some(piece),
            }
        }
        if let Some(table) = cut_table {
            findings.add_file(vec![table]);
        }
    }
    Ok(findings)
}

/// For each file of each share, the positions of its tables among all.
fn tables_of_shares(shares: &[Share], findings: &Findings) -> Vec<Vec<Range<usize>>> {
    let mut counts = findings.tables_in_files.iter();
    let mut first_table = 0;

    let mut of_shares = Vec::new();
    for alike in shares.chunk_by(Share::has_same_file) {
        let mut of_files = Vec::new();
        for count in counts.by_ref().take(alike[0].files.len()) {
            of_files.push(first_table..first_table + count);
            first_table += count;
        }
        of_shares.extend(vec![of_files; alike.len()]);
    }
    of_shares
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
