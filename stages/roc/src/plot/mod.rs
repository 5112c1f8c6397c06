//! A square chart with a diagonal, laid out once as lines and texts and then drawn as SVG or PNG.
//!
//! Plotting crates draw a PNG's text with the system's fonts, which a server may lack and which would
//! make the picture differ between machines.

mod png;
mod svg;

type Colour = [u8; 3];
type Point = [f64; 2];

/// The palette of Okabe and Ito, which survives colour blindness.
const PALETTE: [Colour; 7] = [
    [0, 114, 178],
    [213, 94, 0],
    [0, 158, 115],
    [204, 121, 167],
    [230, 159, 0],
    [86, 180, 233],
    [0, 0, 0],
];
const INK: Colour = [40, 44, 52];
const FAINT: Colour = [150, 155, 165];
const GRID: Colour = [230, 232, 236];

const WIDTH: f64 = 480.0;
const LEFT: f64 = 70.0;
const TOP: f64 = 40.0;
const SIDE: f64 = 384.0;
const LEGEND_ROW: f64 = 20.0;
const TICKS: u8 = 5;
const LONGEST_NAME: usize = 36;

pub struct Chart {
    pub title: &'static str,
    pub axes: [&'static str; 2],
    /// Both axes run from 0 to this.
    pub limit: f64,
    pub dots: bool,
    pub series: Vec<Series>,
}

pub struct Series {
    pub name: String,
    pub note: String,
    pub colour: usize,
    pub points: Vec<Point>,
}

#[derive(Clone, Copy, PartialEq)]
enum Anchor {
    Start,
    Middle,
    End,
    /// Centred, and read from the bottom up.
    Upright,
}

enum Shape {
    /// With round ends, so a line of no length is a dot.
    Line {
        points: Vec<Point>,
        colour: Colour,
        width: f64,
    },
    /// `at` is halfway up the letters.
    Text {
        at: Point,
        text: String,
        anchor: Anchor,
    },
}

struct Drawing {
    height: f64,
    shapes: Vec<Shape>,
}

impl Drawing {
    fn line(&mut self, points: impl Into<Vec<Point>>, colour: Colour, width: f64) {
        self.shapes.push(Shape::Line {
            points: points.into(),
            colour,
            width,
        });
    }

    fn text(&mut self, at: Point, text: impl Into<String>, anchor: Anchor) {
        self.shapes.push(Shape::Text {
            at,
            text: text.into(),
            anchor,
        });
    }
}

impl Chart {
    pub fn svg(&self) -> String {
        svg::draw(&self.lay_out(), self.title)
    }

    pub fn png(&self) -> taxiway_sdk::Result<Vec<u8>> {
        png::draw(&self.lay_out())
    }

    fn lay_out(&self) -> Drawing {
        let (right, bottom) = (LEFT + SIDE, TOP + SIDE);
        let legend = bottom + 66.0;
        let mut drawing = Drawing {
            height: legend + LEGEND_ROW * self.series.len() as f64,
            shapes: Vec::new(),
        };
        let place =
            |&[x, y]: &Point| [LEFT + SIDE * x / self.limit, bottom - SIDE * y / self.limit];
        for tick in 0..=TICKS {
            let value = self.limit * f64::from(tick) / f64::from(TICKS);
            let ([x, y], text) = (
                place(&[value; 2]),
                ((value * 1e4).round() / 1e4).to_string(),
            );
            drawing.line([[x, TOP], [x, bottom]], GRID, 1.0);
            drawing.line([[LEFT, y], [right, y]], GRID, 1.0);
            drawing.text([x, bottom + 14.0], &text, Anchor::Middle);
            drawing.text([LEFT - 8.0, y], text, Anchor::End);
        }
        drawing.line(
            [
                [LEFT, TOP],
                [LEFT, bottom],
                [right, bottom],
                [right, TOP],
                [LEFT, TOP],
            ],
            FAINT,
            1.0,
        );
        drawing.line([[LEFT, bottom], [right, TOP]], FAINT, 1.0);
        drawing.text([LEFT + SIDE / 2.0, TOP - 18.0], self.title, Anchor::Middle);
        drawing.text(
            [LEFT + SIDE / 2.0, bottom + 36.0],
            self.axes[0],
            Anchor::Middle,
        );
        drawing.text([16.0, TOP + SIDE / 2.0], self.axes[1], Anchor::Upright);

        for (row, series) in self.series.iter().enumerate() {
            let (colour, y) = (
                PALETTE[series.colour % PALETTE.len()],
                legend + LEGEND_ROW * row as f64,
            );
            let points: Vec<Point> = series.points.iter().map(place).collect();
            if self.dots {
                points
                    .iter()
                    .for_each(|&point| drawing.line([point; 2], colour, 7.0));
            }
            drawing.line(points, colour, 2.0);
            drawing.line([[LEFT, y], [LEFT + 20.0, y]], colour, 3.0);
            let mut name: String = series.name.chars().take(LONGEST_NAME).collect();
            if name.len() < series.name.len() {
                name += "...";
            }
            drawing.text([LEFT + 28.0, y], name, Anchor::Start);
            drawing.text([right, y], &series.note, Anchor::End);
        }
        drawing
    }
}
