//! What logit refuses, and how it says so.

use super::{logit, on_r_data, project};
use crate::context::assert_says;

#[test]
fn a_formula_is_checked_before_any_work() {
    let message = on_r_data(&logit("formula: y ~ tyme + log(x), weights: f")).fails(2, &["check"]);
    let pieces = [
        "did you mean `time`?",
        "`log()`",
        "sql stage",
        "numbers are needed",
    ];
    assert_says(&message, &pieces);
}

#[test]
fn data_that_cannot_be_fitted_is_named() {
    let cases = [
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
    ];

    for (csv, options, pieces) in cases {
        let project = project(csv, &logit(&format!("formula: y ~ x{options}")));
        assert_says(&project.fails(1, &["run"]), pieces);
    }
}

#[test]
fn a_model_that_is_too_large_is_refused() {
    let cases = [
        (3_000, 3_000, "ticket", "identifier"),
        (501_000, 501_000, "ticket", "more than 500,000 levels"),
        (30_000, 10_000, "ticket + seat", "budget"),
        (50_000, 25_000, "ticket + seat", "in terms without `ticket`"),
    ];

    for (rows, ids, terms, says) in cases {
        let mut csv = "y,ticket,seat\n".to_owned();
        for row in 0..rows {
            let y = u8::from(row % 3 == 0);
            csv += &format!("{y},id{},s{}\n", row % ids, row % (ids - 1));
        }

        let project = project(&csv, &logit(&format!("formula: y ~ {terms}")));

        let error = project.fails(1, &["run", "--memory", "256MiB"]);
        assert_says(&error, &["`ticket`", says]);
    }
}
