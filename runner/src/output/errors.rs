//! Errors, drawn against the lines of the pipeline file or given as JSON.

use miette::{
    GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, NamedSource, Report,
};
use serde_json::{Value, json};
use taxiway_pipeline::{PipelineError, PipelineText, Span, SpannedError};
use taxiway_sdk::counted;
use taxiway_storage::mask_secrets;

use super::terminal::{self, printable_lines};

/// More than this many would bury the first.
const MOST_SHOWN: usize = 50;
/// A snippet helps only if it fits a screen. These are in bytes.
const LONGEST_SNIPPET: usize = 4000;
const LONGEST_LINE: usize = 400;

pub fn print(error: &PipelineError) {
    let source = error.source.as_deref();
    for one in error.errors.iter().take(MOST_SHOWN) {
        terminal::note(&render(one, source));
    }

    let count = error.errors.len();
    if let Some(source) = source
        && count > 1
    {
        let mut tally = format!("{} in {}", counted(count as u64, "mistake"), source.name);
        if count > MOST_SHOWN {
            tally += &format!("; the first {MOST_SHOWN} are shown");
        }
        terminal::note(&tally);
    }
}

pub fn to_json(errors: &[SpannedError], source: Option<&PipelineText>) -> Vec<Value> {
    let entry = |error: &SpannedError| {
        let place = source.zip(error.span.as_ref());
        let position = place.map(|(source, span)| source.line_and_column(span.start));
        let (line, column) = position.unzip();
        let message = mask_secrets(&error.message);
        json!({ "message": message, "hint": error.hint, "line": line, "column": column })
    };
    errors.iter().map(entry).collect()
}

pub fn render(error: &SpannedError, source: Option<&PipelineText>) -> String {
    let mut diagnostic = MietteDiagnostic::new(printable_lines(&mask_secrets(&error.message)));
    diagnostic.help = error.hint.as_deref().map(printable_lines);
    let report = match source.zip(error.span.clone()) {
        Some((source, span)) if makes_good_snippet(&source.text, &span) => {
            let underline = LabeledSpan::new_primary_with_span(None, span);
            let code = NamedSource::new(&source.name, mask_secrets(&source.text));
            Report::new(diagnostic.with_label(underline)).with_source_code(code)
        }
        Some((source, span)) => {
            let (line, column) = source.line_and_column(span.start);
            let position = format!("{}:{line}:{column}: ", source.name);
            diagnostic.message.insert_str(0, &position);
            Report::new(diagnostic)
        }
        None => Report::new(diagnostic),
    };

    let theme = match terminal::has_colour() {
        true => GraphicalTheme::unicode(),
        false => GraphicalTheme::unicode_nocolor(),
    };
    let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false);
    let mut text = String::new();
    // Writing to a String cannot fail, and the span has been checked.
    let _ = handler.render_report(&mut text, &*report);
    text
}

/// The snippet has the span's own lines, and one more on each side.
fn makes_good_snippet(text: &str, span: &Span) -> bool {
    let Some(inside) = text.get(span.clone()) else {
        return false;
    };
    let lines_before = text[..span.start].rsplit('\n').take(2);
    let lines_after = text[span.end..].split('\n').take(2);
    let mut lines = lines_before.chain(inside.split('\n')).chain(lines_after);
    inside.len() < LONGEST_SNIPPET && lines.all(|line| line.len() < LONGEST_LINE)
}
