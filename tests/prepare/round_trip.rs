//! What `export` writes as CSV, `ingest` reads back with no options.

use serde_json::json;

use crate::context::Project;
#[track_caller]
fn assert_reads_back(rows: &str, path: &str) {
    let query = json!(format!("SELECT * FROM (VALUES {rows})"));
    let stages = format!(
        "rows: {{ uses: sql, with: {{ query: {query} }} }}\n\
         saved: {{ uses: export, inputs: rows, with: {{ {path} }} }}"
    );
    let project = Project::new(&stages);
    project.run();

    let written = project.ok(&["show", "rows", "--format", "json"]);
    project.stages("back: { uses: ingest, with: { path: out } }");
    project.run();
    let shown = project.ok(&["show", "back", "--format", "json"]);
    assert_eq!(shown, written, "{rows} {path}");
}

#[test]
fn nulls_blanks_and_namibia_stay_apart() {
    for rows in [
        "('NA', 1), ('DE', 2)",
        "('NA', 1), (NULL, 2), ('', 3), ('DE', 4), (' NA ', 5), ('NULL', 6)",
        "('NA', 1), ('NA', 2)",
        "('NA', 1), (NULL, 2)",
        "('a,b', 1), ('NA', 2), ('', 3)",
    ] {
        assert_reads_back(rows, "path: out/t.csv");
    }
}

#[test]
fn a_row_of_nulls_survives() {
    for rows in [
        "(1, 'a'), (NULL, NULL), (3, 'c')",
        "('a', 1.5), (NULL, NULL)",
        "('a', 'NA'), (NULL, NULL), ('', '')",
        "(NULL), ('a'), ('')",
        "(1), (NULL), (NULL)",
        "(CAST(NULL AS INT)), (NULL)",
        "(CAST(NULL AS INT), CAST(NULL AS TEXT))",
        "(TIME '10:30:00', 'a'), (NULL, NULL), (NULL, 'b')",
    ] {
        for path in [
            "path: out/t.csv",
            "path: out/t.tsv.gz",
            "path: out/t, format: csv, parts: 2",
        ] {
            assert_reads_back(rows, path);
        }
    }
}

#[test]
fn another_delimiter_inside_every_text_is_no_rival() {
    for text in ["Smith, J", "E11;I10", "a;b;c;d", "Drama|War", "a\tb"] {
        for rows in [
            format!("(1, '{text}'), (2, '{text}'), (3, '{text}')"),
            format!("('{text}'), ('{text}!')"),
        ] {
            assert_reads_back(&rows, "path: out/t.csv");
            assert_reads_back(&rows, "path: out/t.tsv");
        }
    }
}

#[test]
fn semicolons_and_decimal_commas_need_no_option() {
    for rows in [
        // Each of these could be a whole number with a mark between its thousands.
        "(1.234e0, -12.345e0, 1.234e-7), (999.999e0, 1.001e0, 2.345e30)",
        "(1.234e0), (NULL), (5.678e0)",
        "(1.5e0), (2.5e0)",
        "(1.5e0, 2.5e0), (3.5e0, 4.5e0), (5.5e0, 6.5e0)",
        "('a;b', 0.125e0, 1234), ('1.5 m, wet', 2e0, 5), (NULL, NULL, NULL), ('', 1e21, 0)",
    ] {
        for path in [
            "path: out/t.csv, decimal: ','",
            "path: out/t.csv.gz, delimiter: ';'",
            "path: out/t.csv, delimiter: ',', decimal: ','",
            "path: out/t.tsv, decimal: ','",
            "path: out/t, format: csv, parts: 2, delimiter: '|', decimal: ','",
        ] {
            assert_reads_back(rows, path);
        }
    }
}
