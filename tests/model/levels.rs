//! Levels that were more likely meant as missing values, or as numbers.

use crate::context::{Project, assert_says};

use super::{logit, project, uniform};

/// Rows of a random label and these fields in turn.
fn rows(fields: &[&str]) -> String {
    let mut draw = uniform(1);
    let line = |field: &&str| format!("{},{field}\n", u8::from(draw() < 0.4));
    "y,x\n".to_owned()
        + &fields
            .iter()
            .cycle()
            .take(300)
            .map(line)
            .collect::<String>()
}

fn warnings(fields: &[&str], formula: &str) -> String {
    project(&rows(fields), &logit(&format!("formula: {formula}")))
        .run()
        .warnings("model")
}

#[test]
fn a_level_that_is_blank_or_na_warns_and_the_remedy_drops_its_rows() {
    assert_says(
        &warnings(&["male", "female", "NA"], "y ~ x"),
        &["`x` has the level \"NA\"", "nulls: [\"NA\"]"],
    );
    assert_says(
        &warnings(&["male", "female", ""], "y ~ x"),
        &["`x` has a blank level", "nulls: [\"\"]"],
    );
    assert_eq!(warnings(&["male", "female", "NAM"], "y ~ x"), "");

    let ingest = "data: { uses: ingest, with: { path: data.csv, nulls: [\"NA\"] } }\n";
    let project = Project::new(&(ingest.to_owned() + &logit("formula: y ~ x")));
    assert_eq!(
        project
            .write("data.csv", rows(&["male", "female", "NA"]))
            .run()
            .metric("model", "rows_used"),
        200.0
    );
}

#[test]
fn a_file_from_r_is_fitted_and_scored_on_the_rows_that_r_uses() {
    let project = project(
        &rows(&["\"male\"", "\"female\"", "NA"]),
        &logit("formula: y ~ x, path: m.json"),
    );
    assert_eq!(project.run().metric("model", "rows_used"), 200.0);
    let scores = super::numbers(&project.ok(&["score", "m.json", "data.csv"]), "y_Pred");
    assert_eq!((scores.len(), scores.iter().flatten().count()), (300, 200));
}

#[test]
fn numbers_that_are_fitted_as_levels_warn_unless_that_was_asked() {
    let clocks = ["0635", "0910", "1745"];
    assert_says(
        &warnings(&clocks, "y ~ x"),
        &["factor of 3 levels", "look like numbers", "factor(x)"],
    );
    assert_eq!(warnings(&clocks, "y ~ factor(x)"), "");
}

#[test]
fn score_tells_namibia_from_a_missing_country() {
    let project = project(
        &rows(&["\"NA\"", "\"ZA\"", "NA"]),
        &logit("formula: y ~ x, path: m.json"),
    );
    assert_eq!(project.run().metric("model", "rows_used"), 200.0);
    let count_scores = |csv: &str| super::numbers(csv, "y_Pred").iter().flatten().count();
    let scored = project.taxiway(&["score", "m.json", "data.csv"]).expect(0);
    assert_eq!(count_scores(&scored.stdout), 200);
    assert_says(&scored.stderr, &["bare_nulls=false"]);
    assert_eq!(
        count_scores(&project.ok(&["score", "m.json", "data.csv", "--read", "bare_nulls=false"])),
        300
    );
}

#[test]
fn a_scored_file_keeps_the_spelling_and_the_nulls_of_its_other_columns() {
    let project = project(&rows(&["a", "b"]), &logit("formula: y ~ x, path: m.json"));
    project.run();
    project.write(
        "new.csv",
        "x,from_r,from_us,version\na,\"NA\",\"\",1.10\nb,NA,,1.1\n",
    );
    for (file, delimiter) in [("out.csv", ","), ("out.tsv", "\t")] {
        project.ok(&["score", "m.json", "new.csv", "-o", file]);
        let written = project.read(file).replace(delimiter, ",");
        let rows: Vec<&str> = written
            .lines()
            .skip(1)
            .map(|line| line.rsplit_once(',').unwrap().0)
            .collect();
        assert_eq!(rows, ["a,\"NA\",\"\",1.10", "b,NA,,1.1"], "{file}");
    }
}
