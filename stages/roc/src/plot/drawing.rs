//! Lines and texts at fixed places: all that a format must be able to draw.

/// Red, green and blue.
pub type Colour = [u8; 3];
/// x and y. In a drawing they count SVG's pixels from the top left.
pub type Point = [f64; 2];

pub const TEXT_COLOUR: Colour = [40, 44, 52];

pub struct Drawing {
    pub width: f64,
    pub height: f64,
    /// Later ones cover earlier ones.
    pub shapes: Vec<Shape>,
}

pub enum Shape {
    Line(Line),
    Text(Text),
}

/// It has round ends, so a line of no length is a dot.
pub struct Line {
    pub points: Vec<Point>,
    pub colour: Colour,
    pub width: f64,
}

pub struct Text {
    /// Halfway up the letters.
    pub at: Point,
    pub content: String,
    pub anchor: Anchor,
}

/// Which part of a text stands at its point.
#[derive(Clone, Copy, PartialEq)]
pub enum Anchor {
    Start,
    Middle,
    End,
    /// Centred, and read from the bottom up.
    Upright,
}

impl Drawing {
    pub fn line(&mut self, points: impl Into<Vec<Point>>, colour: Colour, width: f64) {
        self.shapes.push(Shape::Line(Line {
            points: points.into(),
            colour,
            width,
        }));
    }

    pub fn text(&mut self, at: Point, content: impl Into<String>, anchor: Anchor) {
        self.shapes.push(Shape::Text(Text {
            at,
            content: content.into(),
            anchor,
        }));
    }
}
