//! Seeded tables of several parts, and the ways to run a query over them.

use std::cell::RefCell;
use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, Float64Array, Int8Array, Int64Array, RecordBatch, StringArray,
};
use arrow_cast::display::{ArrayFormatter, FormatOptions};
use datafusion::physical_plan::collect;
use indexmap::IndexMap;
use taxiway_cache::{Folders, OutputWriter, Retention, Store};
use taxiway_sdk::{Done, Layout, Query, Result, Table, Task};
use tempfile::TempDir;

use crate::cut::{Grain, run_in_tasks, run_task};
use crate::planned::PlannedQuery;
use crate::{Resources, TableSource, Warnings};

const GRAIN: Grain = Grain {
    rows: 64,
    bytes: 1 << 20,
};
/// Their sums are exact in any order.
const FLOATS: [f64; 8] = [-2.5, -0.0, 0.0, 0.25, 1.0, 3.75, 8.0, 100.5];
const TEXTS: [&str; 6] = [
    "a",
    "ab",
    "B",
    "é",
    "a text of some length",
    "a text of some size",
];

/// A result as text, and what came with it.
#[derive(Debug, Default)]
pub struct Answer {
    pub rows: Vec<String>,
    pub warnings: Vec<String>,
    /// How many tasks wrote the rows.
    pub last_tasks: usize,
}

/// The large tables `a` and `b`, and the small one `c`.
pub struct Fixture {
    tables: IndexMap<String, Table>,
    store: Arc<Store>,
    _folder: TempDir,
}

struct Draw(u64);

impl Draw {
    fn below(&mut self, limit: usize) -> usize {
        // Knuth's linear congruential generator, of which the high bits are good.
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005);
        self.0 = self.0.wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % limit
    }

    /// A tenth are null.
    fn column<T>(&mut self, rows: usize, limit: usize, of: impl Fn(usize) -> T) -> Vec<Option<T>> {
        let value = |_| (self.below(10) > 0).then(|| of(self.below(limit)));
        (0..rows).map(value).collect()
    }

    fn batch(&mut self, rows: usize) -> RecordBatch {
        let with_nan = |n: usize| [f64::NAN, -f64::NAN, f64::INFINITY].get(n).copied();
        let ids = 0..rows as i64;
        let weeks = ids.clone().map(|id| id / 7);
        let gappy = ids.clone().map(|id| (id % 5 > 0).then_some(id));
        let columns: [(&str, ArrayRef); 10] = [
            ("id", Arc::new(Int64Array::from_iter_values(ids))),
            // Neighbouring parts share a value of the one, and only the null of the other.
            ("week", Arc::new(Int64Array::from_iter_values(weeks))),
            ("gappy", Arc::new(Int64Array::from_iter(gappy))),
            (
                "k",
                Arc::new(Int64Array::from(
                    self.column(rows, 300, |n| n as i64 * 1000),
                )),
            ),
            (
                "g",
                Arc::new(Int8Array::from(self.column(rows, 7, |n| n as i8 - 3))),
            ),
            // Most rows have one value.
            (
                "hot",
                Arc::new(Int64Array::from(
                    self.column(rows, 90, |n| n.max(70) as i64),
                )),
            ),
            (
                "x",
                Arc::new(Float64Array::from(self.column(rows, 8, |n| FLOATS[n]))),
            ),
            ("y", {
                let value = |n: usize| with_nan(n).unwrap_or(FLOATS[n % 8]);
                Arc::new(Float64Array::from(self.column(rows, 40, value)))
            }),
            (
                "s",
                Arc::new(StringArray::from(self.column(rows, 6, |n| TEXTS[n]))),
            ),
            (
                "f",
                Arc::new(BooleanArray::from(self.column(rows, 2, |n| n == 0))),
            ),
        ];
        RecordBatch::try_from_iter(columns).unwrap()
    }
}

impl Fixture {
    pub fn new(seed: u64) -> Self {
        let folder = TempDir::new().unwrap();
        let root = folder.path().to_owned();
        let store = Arc::new(Store::new(Folders {
            running: Some(root.clone()),
            scratch: None,
            downloads: root.clone(),
            root,
        }));

        let mut draw = Draw(seed);
        let mut tables = IndexMap::new();
        for (name, rows) in [("a", 330), ("b", 250), ("c", 20)] {
            let batch = draw.batch(rows);
            let mut writer = OutputWriter::new(Layout::new(&batch.schema()), Retention::Lasting);
            let mut start = 0;
            while start < rows {
                let length = (1 + draw.below(90)).min(rows - start);
                writer.write(&batch.slice(start, length), &store).unwrap();
                writer.end_part(&store).unwrap();
                start += length;
            }
            tables.insert(name.to_owned(), writer.table);
        }
        Self {
            tables,
            store,
            _folder: folder,
        }
    }

    fn query(&self, sql: &str) -> Query {
        Query {
            sql: sql.to_owned(),
            tables: self.tables.clone(),
        }
    }

    fn resources(&self, warnings: &Warnings) -> Resources {
        Resources {
            source: TableSource {
                store: self.store.clone(),
                on_rows: Arc::new(|_| ()),
            },
            memory: 1 << 30,
            memory_limit: 1 << 30,
            warnings: warnings.clone(),
        }
    }

    pub fn in_one_task(&self, sql: &str) -> Result<Answer> {
        let warnings = Warnings::default();
        let mut answer = Answer::default();
        for batch in crate::run(&self.query(sql), self.resources(&warnings))? {
            answer.rows.extend(lines_of(&batch?));
        }
        answer.warnings = warnings.take();
        Ok(answer)
    }

    /// `None` if the query is not cut.
    pub fn in_tasks(&self, sql: &str) -> Result<Option<Answer>> {
        let rows = RefCell::new(Vec::new());
        let write = |batch: &RecordBatch| {
            rows.borrow_mut().extend(lines_of(batch));
            Ok(())
        };
        let run_one = |task: Task| {
            let warnings = Warnings::default();
            let mut done = Done::default();
            done.notes.result = run_task(&task, &self.resources(&warnings), &write)?.result;
            done.notes.warnings = warnings.take();
            Ok(done)
        };
        let run_all = |tasks: Vec<Task>| tasks.into_iter().map(run_one).collect();

        let warnings = Warnings::default();
        let resources = self.resources(&warnings);
        let Some(done) = run_in_tasks(&self.query(sql), &resources, GRAIN, &run_all)? else {
            return Ok(None);
        };
        for warning in done.iter().flat_map(|task| &task.notes.warnings) {
            warnings.add(warning);
        }
        Ok(Some(Answer {
            rows: rows.take(),
            warnings: warnings.take(),
            last_tasks: done.len(),
        }))
    }

    /// The rows that our operators give in batches of this many, and those that DataFusion's give.
    pub fn by_both_operators(&self, sql: &str, batch_rows: usize) -> [Vec<String>; 2] {
        let resources = self.resources(&Warnings::default());
        let plan_for = |row_bytes| {
            let source = Some(&resources.source);
            let planned = PlannedQuery::new(&self.query(sql), source, &resources.warnings);
            let mut planned = planned.unwrap();
            (planned.plan_for(row_bytes).unwrap(), planned)
        };

        let (plan, planned) = plan_for((16 << 20) / batch_rows);
        let ours = planned.execute(plan.clone(), plan.schema(), &resources);
        let ours = ours.unwrap().flat_map(|batch| lines_of(&batch.unwrap()));

        let runtime = tokio::runtime::Builder::new_current_thread().build();
        let collecting = collect(plan_for(0).0, Arc::default());
        let theirs = runtime.unwrap().block_on(collecting).unwrap();
        [ours.collect(), theirs.iter().flat_map(lines_of).collect()]
    }
}

fn lines_of(batch: &RecordBatch) -> Vec<String> {
    let options = FormatOptions::new().with_null("null");
    let mut lines = vec![String::new(); batch.num_rows()];
    for column in batch.columns() {
        let formatter = ArrayFormatter::try_new(column, &options).unwrap();
        for (row, line) in lines.iter_mut().enumerate() {
            *line += &format!("{}|", formatter.value(row));
        }
    }
    lines
}
