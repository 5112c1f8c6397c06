//! More than 500 files, which are read in groups. Each is still a table by its own rules.

use super::{project, run_error, table};
use crate::context::{Project, assert_says};

const FILES: usize = 600;

/// A project with the files `000.csv` to `599.csv`.
fn with_files(options: &str, content: impl Fn(usize) -> String) -> Project {
    let project = project(options, &[]);
    for number in 0..FILES {
        project.write(&format!("data/{number:03}.csv"), content(number));
    }
    project
}

#[test]
fn each_file_keeps_its_own_dialect_header_and_decimal_mark() {
    for options in ["", "columns: { id: int, x: float }"] {
        // The first value of each has two readings, and the second shows which is meant.
        let project = with_files(options, |id| match id % 3 {
            0 => format!("id,x\n{id},1.250\n{id},0.5\n"),
            1 => format!("x;id\n1.250;{id}\n0,5;{id}\n"),
            _ => format!("ID\tx\n{id}\t1,250\n{id}\t0,5\n"),
        });
        let run = project.run();

        let mut expected = "id,x\n".to_owned();
        for id in 0..FILES {
            let first = if id % 3 == 1 { "1250.0" } else { "1.25" };
            expected += &format!("{id},{first}\n{id},0.5\n");
        }
        assert!(run.parts("t").0 < 20);
        assert_eq!(project.csv("t"), expected);
        assert_says(
            &run.warnings("t"),
            &["a decimal point in 000.csv and a decimal comma in 001.csv"],
        );
    }
}

#[test]
fn a_file_that_only_begins_like_the_others_is_refused_for_its_columns() {
    // In the first, a column without a name holds a value. In the second, the header is a title.
    let below_title = format!("id,x,\n\na,b,c,d,e,f,g\n{}", "1,2,3,4,5,6,7\n".repeat(9));
    let declared = "columns: { id: int, x: int }, other_columns: text";
    for (options, odd, says) in [
        ("", "id,x,\n1,2,3\n", "has no column `column_3`"),
        (declared, "id,x,\n1,2,3\n", "has no column `column_3`"),
        ("", &below_title, "400.csv has no column `id`"),
    ] {
        let project = with_files(options, |number| match number {
            400 => odd.to_owned(),
            _ => "id,x,\n1,2,\n".to_owned(),
        });
        assert_says(&run_error(&project, 1), &[says]);
    }
}

#[test]
fn one_file_settles_the_order_of_dates_for_all_groups() {
    for options in ["", "columns: { day: date }"] {
        let project = with_files(options, |number| match number {
            590 => "day\n31/01/2024\n".to_owned(),
            _ if number % 2 == 0 => "day\n01/02/2024\n".to_owned(),
            _ => "day\n2024-03-04\n".to_owned(),
        });

        let mut expected = ["2024-02-01", "2024-03-04"].repeat(FILES / 2);
        expected[590] = "2024-01-31";
        assert_eq!(table(&project), format!("day\n{}\n", expected.join("\n")));
    }
}

#[test]
fn a_warning_gives_the_first_example_among_all_files() {
    let project = with_files("", |number| match number {
        300 => "x\n1.5\n2\nabc\n".to_owned(),
        301 | 500 => "x\n1\ndef\n3\n".to_owned(),
        _ => "x\n1\n2\n".to_owned(),
    });
    assert_says(&project.run().warnings("t"), &["`abc` (300.csv, line 4)"]);
}

#[test]
fn rejects_and_errors_name_their_own_file_and_line() {
    let content = |number| match number {
        123 | 456 => format!("x,y\n1,1\n2,2\nbad{number},3\n"),
        124 => "x,y\n1,1\n2\n3,3\n".to_owned(),
        _ => "x,y\n1,1\n".to_owned(),
    };

    let project = with_files("columns: { x: int }, on_error: skip", content);
    assert_eq!(project.run().metric("t", "rejected"), 3.0);
    assert_eq!(
        project.query("SELECT file, line FROM t.rejected"),
        "file,line\n123.csv,4\n124.csv,3\n456.csv,4\n"
    );

    let project = with_files("columns: { x: int }", content);
    assert_says(&run_error(&project, 1), &["data/123.csv, line 4", "bad123"]);
}

#[test]
fn a_late_file_brings_its_folder_and_its_keys() {
    let project = project("", &[]);
    for id in 0..FILES {
        let record = format!("{{\"id\": {id}}}\n");
        project.write(&format!("data/a/{id:03}.jsonl"), record);
    }
    project.write("data/year=2024/z.jsonl", "{\"id\": 600, \"late\": true}\n");

    let mut expected = "id,late,year\n".to_owned();
    for id in 0..FILES {
        expected += &format!("{id},,\n");
    }
    assert_eq!(table(&project), expected + "600,true,2024\n");
}
