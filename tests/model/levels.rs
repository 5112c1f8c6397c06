//! Levels that were more likely meant as missing values, or as numbers.

use super::{logit, numbers, project, uniform};
use crate::context::{Project, assert_says};

/// Rows of a random label and these fields in turn.
fn rows(fields: &[&str]) -> String {
    let mut draw = uniform(1);
    let mut csv = "y,x\n".to_owned();
    for field in fields.iter().cycle().take(300) {
        let label = u8::from(draw() < 0.4);
        csv += &format!("{label},{field}\n");
    }
    csv
}

fn fit_warnings(fields: &[&str], formula: &str) -> String {
    let model = logit(&format!("formula: {formula}"));
    project(&rows(fields), &model).run().warnings("model")
}

#[test]
fn a_level_that_is_blank_or_na_warns_and_the_remedy_drops_its_rows() {
    let warnings = fit_warnings(&["male", "female", "NA"], "y ~ x");
    assert_says(&warnings, &["`x` has the level \"NA\"", "nulls: [\"NA\"]"]);

    let warnings = fit_warnings(&["male", "female", ""], "y ~ x");
    assert_says(&warnings, &["`x` has a blank level", "nulls: [\"\"]"]);
    assert_eq!(fit_warnings(&["male", "female", "NAM"], "y ~ x"), "");

    let ingest = "data: { uses: ingest, with: { path: data.csv, nulls: [\"NA\"] } }\n";
    let project = Project::new(&(ingest.to_owned() + &logit("formula: y ~ x")));
    project.write("data.csv", rows(&["male", "female", "NA"]));
    assert_eq!(project.run().metric("model", "rows_used"), 200.0);
}

#[test]
fn a_file_from_r_is_fitted_and_scored_on_the_rows_that_r_uses() {
    let csv = rows(&["\"male\"", "\"female\"", "NA"]);
    let project = project(&csv, &logit("formula: y ~ x, path: m.json"));

    assert_eq!(project.run().metric("model", "rows_used"), 200.0);

    let scores = numbers(&project.ok(&["score", "m.json", "data.csv"]), "y_Pred");
    assert_eq!((scores.len(), scores.iter().flatten().count()), (300, 200));
}

#[test]
fn numbers_that_are_fitted_as_levels_warn_unless_that_was_asked() {
    let clocks = ["0635", "0910", "1745"];
    let warnings = fit_warnings(&clocks, "y ~ x");
    let pieces = ["factor of 3 levels", "look like numbers", "factor(x)"];
    assert_says(&warnings, &pieces);
    assert_eq!(fit_warnings(&clocks, "y ~ factor(x)"), "");
}

#[test]
fn score_tells_namibia_from_a_missing_country() {
    let stages = logit("formula: y ~ x, path: m.json");
    let project = project(&rows(&["\"NA\"", "\"ZA\"", "NA"]), &stages);

    assert_eq!(project.run().metric("model", "rows_used"), 200.0);

    let count_scores = |csv: &str| numbers(csv, "y_Pred").iter().flatten().count();
    let scored = project.taxiway(&["score", "m.json", "data.csv"]).expect(0);
    assert_eq!(count_scores(&scored.stdout), 200);
    assert_says(&scored.stderr, &["bare_nulls=false"]);

    let scored = project.ok(&["score", "m.json", "data.csv", "--read", "bare_nulls=false"]);
    assert_eq!(count_scores(&scored), 300);
}

#[test]
fn a_scored_file_keeps_the_spelling_and_the_nulls_of_its_other_columns() {
    let project = project(&rows(&["a", "b"]), &logit("formula: y ~ x, path: m.json"));
    project.run();

    let csv = "x,from_r,from_us,version\na,\"NA\",\"\",1.10\nb,NA,,1.1\n";
    project.write("new.csv", csv);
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
