//! The output's columns: drafted from the heads of the files, and settled over all their rows.

use std::collections::{HashMap, HashSet};

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader, instant_type, with_bare_na};

use crate::columns::{OtherColumns, Type};
use crate::infer::Finding;
use crate::matching::{Header, lacking};
use crate::pieces::Piece;
use crate::quoting::Quoting;
use crate::source::{self, Content};
use crate::{Ingest, PATH, Work};

/// A draft's types come from this many heads of text files. Later ones matter only to a column that is blank so far.
const SAMPLED_HEADS: usize = 8;

/// What the heads of the files say about the columns.
#[derive(Default)]
pub struct Draft {
    columns: IndexMap<String, Drafted>,
    text_tables: usize,
}

struct Drafted {
    declared: Option<Type>,
    finding: Finding,
}

impl Drafted {
    fn data_type(&self) -> DataType {
        match self.declared {
            Some(Type::Timestamp) if self.finding.first_time_is_zoned == Some(true) => {
                instant_type()
            }
            Some(declared) => declared.data_type(),
            None => self.finding.data_type(),
        }
    }

    /// Whether values that have not been seen could change the type.
    fn is_open(&self) -> bool {
        match self.declared {
            Some(Type::Timestamp) => self.finding.first_time_is_zoned.is_none(),
            declared => declared.is_none(),
        }
    }
}

/// Checks every file's header, and guesses types from the first rows.
pub fn draft(
    options: &Ingest,
    files: &[&File],
    open: &dyn Fn(&File) -> Result<FileReader>,
) -> Result<Draft> {
    let mut draft = Draft::default();
    let mut first = None;
    for file in files {
        source::each_table(
            options,
            file,
            open(file)?,
            &Piece::Whole,
            &mut |place, content| {
                let Some(header) = content.header() else {
                    return Ok(());
                };
                if first.is_none() {
                    draft.columns = first_columns(options, header, &place.path)?;
                }
                draft.add(
                    options,
                    &content,
                    header,
                    &place.path,
                    first.get_or_insert_with(|| place.path.clone()),
                )
            },
        )?;
    }
    if first.is_none() {
        return Err(Error::new("all the files are empty")
            .hint("export or download them again")
            .at(PATH)
            .in_data());
    }
    Ok(draft)
}

fn first_columns(
    options: &Ingest,
    header: &Header,
    table: &str,
) -> Result<IndexMap<String, Drafted>> {
    let mut problems = Problems::default();
    let mut columns = Vec::new();
    for (name, column) in options.columns.iter() {
        let position = problems
            .check(header.listed(options, name, table))
            .flatten();
        columns.push((position.unwrap_or(usize::MAX), name, column.declared));
    }
    if options.others() != OtherColumns::Drop {
        let listed: HashSet<usize> = columns.iter().map(|column| column.0).collect();
        for (position, name) in header
            .names
            .iter()
            .enumerate()
            .filter(|(position, _)| !listed.contains(position))
        {
            if options.columns.contains_key(name) {
                let error = Error::new(format!(
                    "{table} has another column `{name}`, which `other_columns` keeps"
                ));
                problems.push(
                    error
                        .hint("give this column a different name")
                        .at_key(name)
                        .at("columns"),
                );
            }
            columns.push((
                position,
                name,
                (options.others() == OtherColumns::Text).then_some(Type::String),
            ));
        }
        columns.sort_by_key(|column| column.0);
    }
    problems.finish()?;
    let drafted = |declared| Drafted {
        declared,
        finding: Finding::default(),
    };
    Ok(columns
        .into_iter()
        .map(|(_, name, declared)| (name.clone(), drafted(declared)))
        .collect())
}

impl Draft {
    fn add(
        &mut self,
        options: &Ingest,
        content: &Content,
        header: &Header,
        table: &str,
        first: &str,
    ) -> Result<()> {
        let names: Vec<&str> = self.columns.keys().map(String::as_str).collect();
        let positions = header.locate(options, &names, table)?;
        if options.others() != OtherColumns::Drop {
            let used: HashSet<usize> = positions.iter().flatten().copied().collect();
            if let Some(extra) = (0..header.names.len()).find(|position| !used.contains(position)) {
                return Err(lacking(first, &header.names[extra]));
            }
        }
        for ((name, column), position) in self.columns.iter_mut().zip(positions) {
            let Some(position) = position.filter(|_| column.is_open()) else {
                continue;
            };
            match content {
                Content::Typed(typed) => column
                    .finding
                    .merge(Finding::of_type(typed.data_type(position))),
                Content::Text(text)
                    if self.text_tables < SAMPLED_HEADS || column.finding.is_blank() =>
                {
                    column.finding.merge(Finding::of_head(
                        &text.head,
                        position,
                        &text.rules(options, name, position)?,
                    ));
                }
                Content::Text(_) | Content::Empty => {}
            }
        }
        self.text_tables += usize::from(matches!(content, Content::Text(_)));
        Ok(())
    }

    pub fn is_provisional(&self) -> bool {
        let awaits_a_zone = |column: &Drafted| column.declared.is_some();
        self.columns
            .values()
            .any(|column| column.is_open() && (self.text_tables > 0 || awaits_a_zone(column)))
    }

    pub fn schema(&self) -> Schema {
        let fields = self
            .columns
            .iter()
            .map(|(name, column)| Field::new(name, column.data_type(), true));
        Schema::new(fields.collect::<Vec<_>>())
    }
}

/// What holds for every row.
pub struct Settled {
    pub schema: SchemaRef,
    /// For each piece, the positions of the text columns in which a bare `NA` and an empty field are null.
    pub bare_nulls: Vec<Vec<usize>>,
}

/// If the plan was provisional, or a column asks for `bare_nulls`, this reads all the data once.
pub fn settle(
    options: &Ingest,
    job: &Job,
    files: &[&File],
    pieces: &[(&File, Piece)],
) -> Result<Settled> {
    let planned = Settled {
        schema: job.output(OUT)?.schema(),
        bare_nulls: vec![Vec::new(); pieces.len()],
    };
    let may_change = options
        .columns
        .values()
        .any(|column| matches!(column.declared, None | Some(Type::Timestamp)));
    let asks_for_quotes =
        options.bare_nulls || options.columns.values().any(|column| column.bare_nulls);
    if !may_change && !asks_for_quotes && options.others() != OtherColumns::Infer {
        return Ok(planned);
    }
    let mut draft = draft(options, files, &|file| job.open(file))?;
    if !draft.is_provisional() && !asks_for_quotes {
        return Ok(planned);
    }
    let is_open = |name: &String, column: &Drafted| {
        let asks = options.bare_nulls
            || options
                .columns
                .get(name)
                .is_some_and(|column| column.bare_nulls);
        column.is_open() || (asks && column.declared == Some(Type::String))
    };
    let open: IndexMap<String, bool> = draft
        .columns
        .iter()
        .map(|(name, column)| (name.clone(), is_open(name, column)))
        .collect();
    let tasks = pieces.iter().map(|(file, piece)| {
        let task = Task {
            outputs: Some(IndexMap::new()),
            ..Task::new().file(PATH, file).auxiliary()
        };
        task.state(&Work::Survey(piece.clone(), open.clone()))
    });
    let done = job.run_tasks(tasks.collect::<Result<Vec<_>>>()?)?;
    draft
        .columns
        .values_mut()
        .filter(|column| column.is_open())
        .for_each(|column| column.finding = Finding::default());
    // A file is written one way throughout, however it was cut into pieces.
    let mut quoting: HashMap<&str, Vec<Quoting>> = HashMap::new();
    for ((file, _), task) in pieces.iter().zip(done) {
        let in_file = quoting
            .entry(&file.path)
            .or_insert_with(|| vec![Quoting::default(); open.len()]);
        for ((column, quoting), finding) in draft
            .columns
            .values_mut()
            .zip(in_file)
            .zip(task.result::<Vec<Finding>>()?)
        {
            quoting.merge(finding.quoting);
            column.finding.merge(finding);
        }
    }
    let inferred = draft
        .columns
        .iter()
        .filter(|(_, column)| column.declared.is_none());
    inferred
        .filter_map(|(name, column)| column.finding.warning(name))
        .for_each(|warning| job.warn(warning));
    let mut schema = draft.schema();
    if options.bare_nulls {
        let with_na = draft
            .columns
            .iter()
            .filter(|(_, column)| column.finding.quoting.has_bare_na);
        schema = with_bare_na(
            schema,
            &with_na.map(|(name, _)| name.clone()).collect::<Vec<_>>(),
        );
    }
    job.declare(OUT, &schema)?;

    let texts: Vec<usize> = (0..open.len())
        .filter(|&at| open[at] && schema.field(at).data_type() == &DataType::Utf8)
        .collect();
    let bare_nulls = pieces.iter().map(|(file, _)| {
        let in_file = &quoting[file.path.as_str()];
        texts
            .iter()
            .copied()
            .filter(|&at| in_file[at].has_bare_nulls(draft.columns[at].finding.quoting))
            .collect()
    });
    Ok(Settled {
        bare_nulls: bare_nulls.collect(),
        schema: Arc::new(schema),
    })
}
