//! The blocks of a stage's sections, as HTML.

use base64::prelude::{BASE64_STANDARD, Engine};
use taxiway_sdk::report::{Block, IntervalRow};

use super::escape;

/// A longer table gets a search box.
const SHORT_TABLE: usize = 25;

pub(super) fn block(block: &Block) -> String {
    let escaped = |cells: &[String]| cells.iter().map(|cell| escape(cell)).collect::<Vec<_>>();
    match block {
        Block::Text(text) => format!("<p>{}</p>\n", escape(text)),
        Block::Facts(pairs) => facts(pairs),
        Block::Table { columns, rows } => table(
            columns,
            rows.iter().map(|row| escaped(row)).collect(),
            &numeric(columns.len(), rows.iter()),
            None,
        ),
        Block::Intervals { columns, rows } => {
            let numeric = numeric(columns.len(), rows.iter().map(|row| &row.cells));
            table(
                columns,
                rows.iter().map(|row| escaped(&row.cells)).collect(),
                &numeric,
                Some(rows),
            )
        }
        // As an image, an SVG can run no script and fetch nothing.
        Block::Svg { caption, svg } => format!(
            "<figure><img alt=\"{0}\" src=\"data:image/svg+xml;base64,{1}\"><figcaption>{0}</figcaption></figure>",
            escape(caption),
            BASE64_STANDARD.encode(svg)
        ),
    }
}

pub(super) fn facts(pairs: &[(String, String)]) -> String {
    let items: String = pairs
        .iter()
        .map(|(name, value)| {
            format!(
                "<div><dt>{}</dt><dd>{}</dd></div>",
                escape(name),
                escape(value)
            )
        })
        .collect();
    if items.is_empty() {
        items
    } else {
        format!("<dl>{items}</dl>\n")
    }
}

/// Which columns after the first hold mostly numbers.
fn numeric<'a>(columns: usize, rows: impl Iterator<Item = &'a Vec<String>> + Clone) -> Vec<bool> {
    let is_number = |cell: &&String| {
        cell.replace([',', '%', '<', ' '], "")
            .parse::<f64>()
            .is_ok()
    };
    let mostly = |column: usize| {
        let filled = rows
            .clone()
            .filter_map(|row| row.get(column))
            .filter(|cell| !cell.is_empty());
        filled.clone().filter(is_number).count() * 2 > filled.count()
    };
    (0..columns)
        .map(|column| column > 0 && mostly(column))
        .collect()
}

/// The cells are HTML already; the headings are text.
pub(super) fn table(
    headings: &[String],
    rows: Vec<Vec<String>>,
    numeric: &[bool],
    intervals: Option<&[IntervalRow]>,
) -> String {
    let class = |column: usize| {
        if numeric.get(column) == Some(&true) {
            " class=\"number\""
        } else {
            ""
        }
    };
    let mut html = String::new();
    if rows.len() > SHORT_TABLE {
        html += &format!(
            "<input type=\"search\" hidden aria-label=\"Search the table\" placeholder=\"Search {} rows\">",
            rows.len()
        );
    }
    html += "<div class=\"scroll\"><table>\n<thead><tr>";
    html.extend(
        headings
            .iter()
            .enumerate()
            .map(|(column, heading)| format!("<th{}>{}</th>", class(column), escape(heading))),
    );
    let reach = intervals.map(reach);
    html.extend(reach.map(|reach| format!("<th>From −{reach} to {reach}</th>")));
    html += "</tr></thead>\n<tbody>\n";
    for (index, row) in rows.iter().enumerate() {
        html += "<tr>";
        html.extend(
            row.iter()
                .enumerate()
                .map(|(column, cell)| format!("<td{}>{cell}</td>", class(column))),
        );
        if let Some((intervals, reach)) = intervals.zip(reach) {
            html += &format!(
                "<td class=\"interval\">{}</td>",
                intervals[index]
                    .interval
                    .map(|ends| interval(ends, reach))
                    .unwrap_or_default()
            );
        }
        html += "</tr>\n";
    }
    html + "</tbody></table></div>\n"
}

/// A round scale that holds nine in ten intervals, so that one wild term does not flatten the rest.
fn reach(rows: &[IntervalRow]) -> f64 {
    let mut extents: Vec<f64> = rows
        .iter()
        .filter_map(|row| row.interval)
        .map(|[low, _, high]| low.abs().max(high.abs()))
        .collect();
    extents.sort_by(f64::total_cmp);
    let extent = extents
        .get(extents.len() * 9 / 10)
        .copied()
        .filter(|extent| *extent > 0.0)
        .unwrap_or(1.0);
    let power = extent.log10().floor();
    [1, 2, 5, 10]
        .iter()
        .filter_map(|step| format!("{step}e{power}").parse().ok())
        .find(|round| *round >= extent)
        .unwrap_or(extent)
}

fn interval([low, estimate, high]: [f64; 3], reach: f64) -> String {
    let x = |value: f64| 50.0 + 50.0 * (value / reach).clamp(-1.0, 1.0);
    let class = if low <= 0.0 && 0.0 <= high {
        " class=\"spans-zero\""
    } else {
        ""
    };
    let mark = match estimate / reach {
        ..-1.0 => "<text x=\"0\" y=\"11\" font-size=\"11\">◀</text>".to_owned(),
        -1.0..=1.0 => format!("<circle cx=\"{:.1}%\" cy=\"7\" r=\"3\"/>", x(estimate)),
        _ => "<text x=\"100%\" y=\"11\" font-size=\"11\" text-anchor=\"end\">▶</text>".to_owned(),
    };
    format!(
        "<svg><line class=\"zero\" x1=\"50%\" x2=\"50%\" y1=\"-8\" y2=\"22\"/><g{class}><line x1=\"{:.1}%\" x2=\"{:.1}%\" y1=\"7\" y2=\"7\"/>{mark}</g></svg>",
        x(low),
        x(high)
    )
}
