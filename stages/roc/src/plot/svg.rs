//! A drawing as SVG.

use super::{Anchor, Colour, Drawing, INK, Shape, WIDTH};

pub fn draw(Drawing { height, shapes }: &Drawing, title: &str) -> String {
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" \
         viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" font-family=\"sans-serif\" font-size=\"13\" fill=\"{}\" \
         stroke-linecap=\"round\" stroke-linejoin=\"round\">\n<title>{}</title>\n\
         <rect width=\"{WIDTH}\" height=\"{height}\" fill=\"#fff\"/>\n",
        hex(INK),
        escape(title),
    );
    for shape in shapes {
        svg += &match shape {
            Shape::Line {
                points,
                colour,
                width,
            } => {
                let points: Vec<String> = points
                    .iter()
                    .map(|[x, y]| format!("{x:.1},{y:.1}"))
                    .collect();
                let (points, colour) = (points.join(" "), hex(*colour));
                format!(
                    "<polyline points=\"{points}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\"/>\n"
                )
            }
            Shape::Text {
                at: [x, y],
                text,
                anchor,
            } => {
                let placing = match anchor {
                    Anchor::Start => String::new(),
                    Anchor::Middle => " text-anchor=\"middle\"".to_owned(),
                    Anchor::End => " text-anchor=\"end\"".to_owned(),
                    Anchor::Upright => {
                        format!(" text-anchor=\"middle\" transform=\"rotate(-90 {x:.1} {y:.1})\"")
                    }
                };
                format!(
                    "<text x=\"{x:.1}\" y=\"{y:.1}\" dy=\"4.5\"{placing}>{}</text>\n",
                    escape(text)
                )
            }
        };
    }
    svg + "</svg>\n"
}

fn hex([red, green, blue]: Colour) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn escape(text: &str) -> String {
    // XML has no way to write these.
    let text = text.replace(
        |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'),
        "\u{fffd}",
    );
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
