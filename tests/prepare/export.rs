//! The files that export writes, and the options that it refuses.

use std::fs;

use serde_json::{Value, json};

use super::{one_table, rows};
use crate::context::{Project, assert_says};

const COLUMNS: &str = "id: int16, name: string, x: float, day: date";
const CSV: &str = "id,name,x,day\n10,b,0.1,2020-02-29\n9,a,NA,2019-01-01\n10,NA,-2.5,NA\n";

fn files(project: &Project, folder: &str) -> Vec<String> {
    let entries = fs::read_dir(project.path(folder)).unwrap();
    let mut names: Vec<String> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.retain(|name| name.starts_with("part-"));
    names.sort();
    names
}

/// Three files of two rows each, numbered from 1.
fn three_files(with: &str) -> Project {
    let project = Project::new(&format!(
        "rows: {{ uses: ingest, with: {{ path: rows, columns: {{ n: int }} }} }}\n\
         result: {{ uses: export, inputs: rows, with: {{ {with} }} }}"
    ));
    project.write("rows/a.csv", "n\n1\n2\n");
    project.write("rows/b.csv", "n\n3\n4\n");
    project.write("rows/c.csv", "n\n5\n6\n");
    project
}

#[test]
fn a_folder_has_its_row_count_ranges_and_levels_beside_it() {
    let with = "path: out/table, factors: [id, name]";
    let project = one_table(COLUMNS, CSV, "export", with);
    project.run();

    let sidecar: Value = serde_json::from_str(&project.read("out/table/_taxiway.json")).unwrap();
    let columns = json!([
        { "name": "id", "type": "int16", "nulls": 0, "min": 9, "max": 10, "levels": [9, 10] },
        { "name": "name", "type": "string", "nulls": 1, "min": "a", "max": "b",
          "levels": ["a", "b"] },
        { "name": "x", "type": "float", "nulls": 1, "min": -2.5, "max": 0.1 },
        { "name": "day", "type": "date", "nulls": 1, "min": "2019-01-01", "max": "2020-02-29" },
    ]);
    let expected = json!({
        "version": 1,
        "format": "parquet",
        "rows": 3,
        "files": ["part-00000.parquet"],
        "columns": columns,
    });
    assert_eq!(sidecar, expected);
    assert_eq!(
        project.ok(&["path", "result"]),
        project.ok(&["path", "rows"])
    );
}

#[test]
fn every_format_reads_back_as_the_same_table() {
    let cases = [
        ("t.parquet", ""),
        ("t.parquet", "compression: snappy"),
        ("t.parquet", "compression: none"),
        ("t.arrow", "compression: zstd"),
        ("t.csv.gz", ""),
        ("t.csv.zst", ""),
        ("t", "parts: 5"),
    ];

    for (path, with) in cases {
        let csv = CSV.replace(",NA,-", ",c,-");
        let project = one_table(COLUMNS, &csv, "export", &format!("path: {path}, {with}"));
        project.run();
        let expected = project.csv("rows");

        let back = format!("back: {{ uses: ingest, with: {{ path: {path} }} }}");
        project.stages(&back).run();
        assert_eq!(project.csv("back"), expected, "{path} {with}");
    }
}

#[test]
fn parts_gives_exactly_that_many_even_files_in_order() {
    let cases = [
        (1, "123456"),
        (4, "12 34 5 6"),
        (2, "123 456"),
        (7, "1 2 3 4 5 6 "),
    ];

    for (parts, expected) in cases {
        let project = three_files(&format!("path: out, format: csv, parts: {parts}"));
        project.run();

        let mut contents = Vec::new();
        for name in files(&project, "out") {
            let csv = project.read(&format!("out/{name}"));
            contents.push(csv.strip_prefix("n\n").unwrap().replace('\n', ""));
        }

        assert_eq!(contents.join(" "), expected);
    }
}

#[test]
fn one_more_input_file_encodes_one_more_file() {
    let project = three_files("path: out, factors: n");

    assert_eq!(project.run().parts("result"), (3, 0));

    project.write("rows/aa.csv", "n\n7\n");
    assert_eq!(project.run().parts("result"), (1, 3));
    assert_eq!(files(&project, "out").len(), 4);
}

#[test]
fn limit_cuts_the_file_and_the_table_alike() {
    let cases = [
        (3, "n\n1\n2\n3\n"),
        (0, "n\n"),
        (99, "n\n1\n2\n3\n4\n5\n6\n"),
    ];

    for (limit, csv) in cases {
        let project = three_files(&format!("path: out.csv, limit: {limit}"));
        project.run();

        assert_eq!(project.read("out.csv"), csv);
        assert_eq!(
            rows(&project, "result"),
            csv.lines().skip(1).collect::<Vec<_>>()
        );
    }
}

#[test]
fn csv_keeps_values_exact() {
    let csv = "text,x,at\n\"a,\"\"b\"\"\nc\",0.30000000000000004,2020-01-01T00:00:00.000001Z\n\
               007,1e-300,1969-12-31T23:59:59Z\nNA,NA,NA\n";
    let columns = "text: string, x: float, at: timestamp";
    let project = one_table(columns, csv, "export", "path: out.csv");
    project.run();

    let expected = csv.replace("NA,NA,NA", ",\"\",").replace("007", "\"007\"");
    assert_eq!(project.read("out.csv"), expected);
}

#[test]
fn a_formula_is_warned_of_or_made_plain_text() {
    let csv = "text,n\n=1+1,-1\n@SUM(A1),2\n-5,3\nplain,4\n";
    let project = one_table("text: string, n: int", csv, "export", "path: out.csv");
    let warnings = project.run().warnings("result");
    let pieces = ["2 text cells", "=1+1", "`text`", "spreadsheet: true"];
    assert_says(&warnings, &pieces);
    assert_eq!(project.read("out.csv"), csv);

    let with = "path: out.csv, spreadsheet: true";
    let project = one_table("text: string, n: int", csv, "export", with);
    assert_eq!(project.run().warnings("result"), "");

    let expected = "text,n\n'=1+1,-1\n'@SUM(A1),2\n'-5,3\nplain,4\n";
    assert_eq!(project.read("out.csv"), expected);
}

#[test]
fn check_refuses_options_that_contradict_each_other() {
    let cases = [
        ("path: t.xls", ".xlsx"),
        ("path: t.xlsx.gz", "compressed within"),
        ("path: t.csv, format: xlsx", "is not xlsx"),
        ("path: t.xlsx, compression: none", "always compressed"),
        ("path: t.xlsx, spreadsheet: true", "never run"),
        ("path: t.xlsx, decimal: ','", "`decimal` applies to CSV"),
        ("path: t.arrow, decimal: '.'", "`decimal` applies to CSV"),
        ("path: t, delimiter: ';'", "`delimiter` applies to CSV"),
        ("path: t.csv, delimiter: ';;'", "cannot be a delimiter"),
        ("path: t.csv, delimiter: A", "other than a letter"),
        ("path: t.tsv, delimiter: ';'", "has tabs"),
        ("path: t.csv, format: parquet", "is not Parquet"),
        ("path: t.parquet, parts: 8", "is one file"),
        ("path: t.csv, compression: snappy", "gzip"),
        ("path: t, spreadsheet: true", "applies to CSV"),
        ("path: t, factors: [nmae]", "did you mean `name`"),
    ];

    for (with, says) in cases {
        let project = one_table(COLUMNS, CSV, "export", with);
        assert_says(&project.fails(2, &["check"]), &[says]);
    }
}

#[test]
fn a_packed_file_is_what_its_name_says() {
    let with = "path: out.tsv.zst";
    let project = one_table("a: int, b: int", "a,b\n1,2\n", "export", with);
    project.run();
    let packed = fs::read(project.path("out.tsv.zst")).unwrap();
    assert_eq!(zstd::decode_all(&packed[..]).unwrap(), b"a\tb\n1\t2\n");

    let project = one_table("a: int", "a\n1\n", "export", "path: out.parquet.gz");
    let error = project.fails(2, &["check"]);
    assert_says(&error, &["`.parquet.gz`", "compression"]);
}
