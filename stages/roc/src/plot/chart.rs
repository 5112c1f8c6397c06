//! A square chart with a diagonal, and a legend below it.

use taxiway_sdk::Result;

use super::drawing::{Anchor, Colour, Drawing, Point};
use super::{png, svg};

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
const FRAME_COLOUR: Colour = [150, 155, 165];
const GRID_COLOUR: Colour = [230, 232, 236];

const WIDTH: f64 = 480.0;

// The square in which the series are drawn.
const SIDE: f64 = 384.0;
const LEFT: f64 = 70.0;
const RIGHT: f64 = LEFT + SIDE;
const TOP: f64 = 40.0;
const BOTTOM: f64 = TOP + SIDE;
/// The grid divides each axis into this many parts.
const GRID_STEPS: u8 = 5;

const LEGEND_TOP: f64 = BOTTOM + 66.0;
const LEGEND_ROW_HEIGHT: f64 = 20.0;
/// A longer name is cut short, to leave room for the note beside it.
const MAX_NAME_CHARACTERS: usize = 36;

pub struct Chart {
    pub title: &'static str,
    pub x_label: &'static str,
    pub y_label: &'static str,
    /// Both axes run from 0 to this.
    pub limit: f64,
    /// Whether each point is marked.
    pub has_dots: bool,
    pub series: Vec<Series>,
}

pub struct Series {
    pub name: String,
    /// Stands at the right of its row in the legend.
    pub note: String,
    /// A position in the palette, which repeats.
    pub colour: usize,
    pub points: Vec<Point>,
}

impl Chart {
    pub fn to_svg(&self) -> String {
        svg::render(&self.lay_out(), self.title)
    }

    pub fn to_png(&self) -> Result<Vec<u8>> {
        png::render(&self.lay_out())
    }

    fn lay_out(&self) -> Drawing {
        let mut drawing = Drawing {
            width: WIDTH,
            height: LEGEND_TOP + LEGEND_ROW_HEIGHT * self.series.len() as f64,
            shapes: Vec::new(),
        };
        self.draw_grid(&mut drawing);
        self.draw_frame(&mut drawing);
        for (row, series) in self.series.iter().enumerate() {
            let colour = PALETTE[series.colour % PALETTE.len()];
            self.draw_series(&mut drawing, series, colour);
            draw_legend_row(&mut drawing, series, colour, row);
        }
        drawing
    }

    /// Where a point of the data falls in the drawing.
    fn project(&self, [x, y]: Point) -> Point {
        [LEFT + SIDE * x / self.limit, BOTTOM - SIDE * y / self.limit]
    }

    fn draw_grid(&self, drawing: &mut Drawing) {
        for step in 0..=GRID_STEPS {
            let value = self.limit * f64::from(step) / f64::from(GRID_STEPS);
            let [x, y] = self.project([value, value]);
            drawing.line([[x, TOP], [x, BOTTOM]], GRID_COLOUR, 1.0);
            drawing.line([[LEFT, y], [RIGHT, y]], GRID_COLOUR, 1.0);

            // Rounded, so that it does not print as 0.06000000000000001.
            let label = ((value * 1e4).round() / 1e4).to_string();
            drawing.text([x, BOTTOM + 14.0], &label, Anchor::Middle);
            drawing.text([LEFT - 8.0, y], label, Anchor::End);
        }
    }

    /// The border, the diagonal and the titles.
    fn draw_frame(&self, drawing: &mut Drawing) {
        let border = [
            [LEFT, TOP],
            [LEFT, BOTTOM],
            [RIGHT, BOTTOM],
            [RIGHT, TOP],
            [LEFT, TOP],
        ];
        drawing.line(border, FRAME_COLOUR, 1.0);
        drawing.line([[LEFT, BOTTOM], [RIGHT, TOP]], FRAME_COLOUR, 1.0);

        let middle_x = LEFT + SIDE / 2.0;
        let middle_y = TOP + SIDE / 2.0;
        drawing.text([middle_x, TOP - 18.0], self.title, Anchor::Middle);
        drawing.text([middle_x, BOTTOM + 36.0], self.x_label, Anchor::Middle);
        drawing.text([16.0, middle_y], self.y_label, Anchor::Upright);
    }

    fn draw_series(&self, drawing: &mut Drawing, series: &Series, colour: Colour) {
        let points = series.points.iter().map(|&point| self.project(point));
        let points: Vec<Point> = points.collect();
        if self.has_dots {
            for &point in &points {
                drawing.line([point, point], colour, 7.0);
            }
        }
        drawing.line(points, colour, 2.0);
    }
}

fn draw_legend_row(drawing: &mut Drawing, series: &Series, colour: Colour, row: usize) {
    let mut name: String = series.name.chars().take(MAX_NAME_CHARACTERS).collect();
    if name.len() < series.name.len() {
        name += "...";
    }

    let y = LEGEND_TOP + LEGEND_ROW_HEIGHT * row as f64;
    drawing.line([[LEFT, y], [LEFT + 20.0, y]], colour, 3.0);
    drawing.text([LEFT + 28.0, y], name, Anchor::Start);
    drawing.text([RIGHT, y], &series.note, Anchor::End);
}
