//! What logit refuses, and how it says so.

use crate::context::assert_says;

use super::{logit, on_r_data, project};

#[test]
fn a_formula_is_checked_before_any_work() {
    let message = on_r_data(&logit("formula: y ~ tyme + log(x), weights: f")).fails(2, &["check"]);
    assert_says(
        &message,
        &[
            "did you mean `time`?",
            "`log()`",
            "sql stage",
            "numbers are needed",
        ],
    );
}

#[test]
fn data_that_cannot_be_fitted_is_named() {
    for (csv, options, pieces) in [
        ("y,x\n1,1\n1,2\n0,\n", "", &["one class only"][..]),
        ("y,x\n1,\n,2\n", "", &["no complete rows", "`x`"]),
        ("y,x\n0,1\n1,2\n2,3\n", "", &["must have two values"]),
        ("y,x\n1,1\n2,2\n", "", &["not 0 and 1", "positive: 2"]),
        (
            "y,x\nlate,1\nearly,2\n",
            ", positive: lte",
            &["never `lte`", "did you mean `late`?"],
        ),
        ("y,x\n0,1.5\n1,inf\n", "", &["`x` holds an infinite value"]),
        (
            "y,x,w\n0,1,1\n1,2,-1\n",
            ", weights: w",
            &["negative weight"],
        ),
        (
            "y,x,w\n0,1,1\n1,2,0.5\n",
            ", weights: w, solver: lbfgs",
            &["whole-number weights"],
        ),
        (
            "y,x,w\n0,1,1e9\n1,2,1e12\n",
            ", weights: w, solver: lbfgs",
            &["lbfgs needs", "solver: irls"],
        ),
    ] {
        let project = project(csv, &logit(&format!("formula: y ~ x{options}")));
        assert_says(&project.fails(1, &["run"]), pieces);
    }
}

#[test]
fn an_identifier_as_a_factor_is_refused() {
    for (rows, ids, says) in [
        (25_000, 25_000, "20,000 levels"),
        (3_000, 3_000, "identifier"),
        (30_000, 10_000, "budget"),
    ] {
        let lines = (0..rows).map(|row| format!("{},id{}\n", u8::from(row % 3 == 0), row % ids));
        let project = project(
            &format!("y,ticket\n{}", lines.collect::<String>()),
            &logit("formula: y ~ ticket"),
        );
        assert_says(
            &project.fails(1, &["run", "--memory", "256MiB"]),
            &["`ticket`", says],
        );
    }
}
