//! The blocks of a stage's sections, as HTML.

use base64::prelude::{BASE64_STANDARD, Engine};
use taxiway_sdk::report::{Block, IntervalRow};

use super::html::escape;

/// A longer table gets a search box.
const SHORT_TABLE: usize = 25;

pub fn block(block: &Block) -> String {
    match block {
        Block::Text(text) => format!("<p>{}</p>\n", escape(text)),
        Block::Facts(pairs) => facts(pairs),
        Block::Table { columns, rows } => text_table(columns, rows.iter().collect(), None),
        Block::Intervals { columns, rows } => {
            let cells = rows.iter().map(|row| &row.cells).collect();
            text_table(columns, cells, Some(rows))
        }
        Block::Svg { caption, svg } => figure(caption, svg),
    }
}

pub fn facts(pairs: &[(String, String)]) -> String {
    if pairs.is_empty() {
        return String::new();
    }
    let mut items = String::new();
    for (name, value) in pairs {
        items += &format!(
            "<div><dt>{}</dt><dd>{}</dd></div>",
            escape(name),
            escape(value)
        );
    }
    format!("<dl>{items}</dl>\n")
}

/// As an image, an SVG can run no script and fetch nothing.
fn figure(caption: &str, svg: &str) -> String {
    let caption = escape(caption);
    let source = format!("data:image/svg+xml;base64,{}", BASE64_STANDARD.encode(svg));
    let image = format!("<img alt=\"{caption}\" src=\"{source}\">");
    format!("<figure>{image}<figcaption>{caption}</figcaption></figure>")
}

fn text_table(
    headings: &[String],
    rows: Vec<&Vec<String>>,
    intervals: Option<&[IntervalRow]>,
) -> String {
    // The first column names the row, also where its names are numbers.
    let is_numeric = |column: usize| column > 0 && is_mostly_numbers(&rows, column);
    let numeric: Vec<bool> = (0..headings.len()).map(is_numeric).collect();
    let mut escaped = Vec::new();
    for row in &rows {
        escaped.push(row.iter().map(|cell| escape(cell)).collect());
    }
    table(headings, &escaped, &numeric, intervals)
}

fn is_mostly_numbers(rows: &[&Vec<String>], column: usize) -> bool {
    let mut filled = 0;
    let mut numbers = 0;
    for cell in rows.iter().filter_map(|row| row.get(column)) {
        let digits = cell.replace([',', '%', '<', ' '], "");
        filled += usize::from(!cell.is_empty());
        numbers += usize::from(digits.parse::<f64>().is_ok());
    }
    numbers * 2 > filled
}

/// The cells are HTML already; the headings are text. `intervals` are drawn in one more column.
pub fn table(
    headings: &[String],
    rows: &[Vec<String>],
    numeric: &[bool],
    intervals: Option<&[IntervalRow]>,
) -> String {
    let class = |column: usize| match numeric.get(column) {
        Some(true) => " class=\"number\"",
        _ => "",
    };
    let reach = axis_reach(intervals.unwrap_or_default());

    let mut html = String::new();
    if rows.len() > SHORT_TABLE {
        // The script shows it, so that there is none where it would not work.
        html += &format!(
            "<input type=\"search\" hidden aria-label=\"Search the table\" \
             placeholder=\"Search {} rows\">",
            rows.len()
        );
    }

    html += "<div class=\"scroll\"><table>\n<thead><tr>";
    for (column, heading) in headings.iter().enumerate() {
        html += &format!("<th{}>{}</th>", class(column), escape(heading));
    }
    if intervals.is_some() {
        html += &format!("<th>From −{reach} to {reach}</th>");
    }
    html += "</tr></thead>\n<tbody>\n";

    for (index, row) in rows.iter().enumerate() {
        html += "<tr>";
        for (column, cell) in row.iter().enumerate() {
            html += &format!("<td{}>{cell}</td>", class(column));
        }
        if let Some(intervals) = intervals {
            let drawing = intervals[index].interval.map(|ends| interval(ends, reach));
            html += &format!(
                "<td class=\"interval\">{}</td>",
                drawing.unwrap_or_default()
            );
        }
        html += "</tr>\n";
    }
    html + "</tbody></table></div>\n"
}

/// How far the axis goes on each side of zero: a round number that holds nine in ten intervals, so
/// that one wild term does not flatten the rest.
fn axis_reach(rows: &[IntervalRow]) -> f64 {
    let intervals = rows.iter().filter_map(|row| row.interval);
    let mut extents: Vec<f64> = intervals
        .map(|[low, _, high]| low.abs().max(high.abs()))
        .collect();
    extents.sort_by(f64::total_cmp);
    let extent = match extents.get(extents.len() * 9 / 10) {
        Some(&extent) if extent > 0.0 => extent,
        _ => 1.0,
    };

    let power = extent.log10().floor();
    for step in [1, 2, 5, 10] {
        // Parsing gives the float that prints as 0.0005, which multiplying need not.
        if let Ok(round) = format!("{step}e{power}").parse::<f64>()
            && round >= extent
        {
            return round;
        }
    }
    extent
}

/// A line from `low` to `high`, with a dot at the estimate or an arrow if that is off the axis.
fn interval([low, estimate, high]: [f64; 3], reach: f64) -> String {
    let x = |value: f64| format!("{:.1}%", 50.0 + 50.0 * (value / reach).clamp(-1.0, 1.0));
    let zero = r#"<line class="zero" x1="50%" x2="50%" y1="-8" y2="22"/>"#;
    let line = format!(r#"<line x1="{}" x2="{}" y1="7" y2="7"/>"#, x(low), x(high));
    let mark = match estimate / reach {
        ..-1.0 => r#"<text x="0" y="11" font-size="11">◀</text>"#.to_owned(),
        -1.0..=1.0 => format!(r#"<circle cx="{}" cy="7" r="3"/>"#, x(estimate)),
        _ => r#"<text x="100%" y="11" font-size="11" text-anchor="end">▶</text>"#.to_owned(),
    };
    let spans_zero = low <= 0.0 && 0.0 <= high;
    let class = if spans_zero {
        r#" class="spans-zero""#
    } else {
        ""
    };
    format!("<svg>{zero}<g{class}>{line}{mark}</g></svg>")
}
