//! A drawing as SVG.

use super::drawing::{Anchor, Colour, Drawing, Line, Shape, TEXT_COLOUR, Text};

pub fn render(drawing: &Drawing, title: &str) -> String {
    let Drawing { width, height, .. } = drawing;
    let text_colour = hex(TEXT_COLOUR);
    let title = escape(title);
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\" role=\"img\" font-family=\"sans-serif\" \
         font-size=\"13\" fill=\"{text_colour}\" stroke-linecap=\"round\" \
         stroke-linejoin=\"round\">\n\
         <title>{title}</title>\n\
         <rect width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>\n"
    );

    for shape in &drawing.shapes {
        svg += &match shape {
            Shape::Line(line) => line_element(line),
            Shape::Text(text) => text_element(text),
        };
    }
    svg + "</svg>\n"
}

fn line_element(line: &Line) -> String {
    let mut points = Vec::new();
    for [x, y] in &line.points {
        points.push(format!("{x:.1},{y:.1}"));
    }
    let points = points.join(" ");
    let colour = hex(line.colour);
    let width = line.width;
    format!(
        "<polyline points=\"{points}\" fill=\"none\" stroke=\"{colour}\" \
         stroke-width=\"{width}\"/>\n"
    )
}

fn text_element(text: &Text) -> String {
    let [x, y] = text.at;
    let anchor = match text.anchor {
        Anchor::Start => String::new(),
        Anchor::Middle => " text-anchor=\"middle\"".to_owned(),
        Anchor::End => " text-anchor=\"end\"".to_owned(),
        Anchor::Upright => {
            format!(" text-anchor=\"middle\" transform=\"rotate(-90 {x:.1} {y:.1})\"")
        }
    };
    let content = escape(&text.content);
    // SVG puts the baseline at `y`, so `dy` lowers the letters by half their height.
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" dy=\"4.5\"{anchor}>{content}</text>\n")
}

fn hex([red, green, blue]: Colour) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn escape(text: &str) -> String {
    // XML has no way to write these.
    let is_forbidden = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace(is_forbidden, "\u{fffd}")
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
