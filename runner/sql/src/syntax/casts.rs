//! Casts that show in the names of expressions.
//!
//! DataFusion names an expression without its casts, and refuses two of one name, as in
//! `sum(x), sum(x::DOUBLE)`.

use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::helpers::attached_token::AttachedToken;
use datafusion::sql::sqlparser::ast::{CaseWhen, Expr};

use super::build::{take_expression, text_literal};
use super::walk::each_expression;

/// What [`with_named_casts`] puts into the name of an expression.
pub(crate) const CAST_MARK: &str = "#cast";

/// The statement with each cast in a `CASE` that names its type, and changes no value.
pub(crate) fn with_named_casts(mut statement: Statement) -> Statement {
    if let Statement::Statement(query) = &mut statement {
        each_expression(query, name_cast);
    }
    statement
}

/// Makes `CASE WHEN '#cast ...' IS NOT NULL THEN cast END` of a cast.
fn name_cast(expression: &mut Expr) {
    let Expr::Cast {
        kind, data_type, ..
    } = expression
    else {
        return;
    };

    let name = text_literal(format!("{CAST_MARK} {kind:?} {data_type}"));
    let always = CaseWhen {
        condition: Expr::IsNotNull(Box::new(name)),
        result: take_expression(expression),
    };
    *expression = Expr::Case {
        case_token: AttachedToken::empty(),
        end_token: AttachedToken::empty(),
        operand: None,
        conditions: vec![always],
        else_result: None,
    };
}
