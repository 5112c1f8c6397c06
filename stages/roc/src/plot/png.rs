//! A drawing as PNG, with a built-in font.

use std::mem;

use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster, get_raster_width};
use taxiway_sdk::Result;

use super::drawing::{Anchor, Colour, Drawing, Line, Point, Shape, TEXT_COLOUR, Text};

/// Pixels for each unit of the drawing.
const SCALE: f64 = 2.0;
const FONT_WEIGHT: FontWeight = FontWeight::Regular;
const FONT_HEIGHT: RasterHeight = RasterHeight::Size24;
const WHITE: Colour = [255; 3];

pub fn render(drawing: &Drawing) -> Result<Vec<u8>> {
    let mut canvas = Canvas::new(drawing);
    for shape in &drawing.shapes {
        match shape {
            Shape::Line(line) => canvas.draw_line(line),
            Shape::Text(text) => canvas.draw_text(text),
        }
    }

    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, canvas.width as u32, canvas.height as u32);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(canvas.pixels.as_flattened())?;
    writer.finish()?;
    Ok(bytes)
}

fn to_pixels(point: Point) -> Point {
    point.map(|coordinate| coordinate * SCALE)
}

/// A shape is drawn in two steps, `cover` and then `paint`, because its pieces overlap and must not
/// paint a pixel twice.
struct Canvas {
    width: i32,
    height: i32,
    /// Row after row.
    pixels: Vec<Colour>,
    /// How much of each pixel the current shape covers, from 0 to 1.
    coverage: Vec<f64>,
    /// The pixels that it covers at all. One may be listed several times.
    covered: Vec<usize>,
}

impl Canvas {
    fn new(drawing: &Drawing) -> Self {
        let width = (drawing.width * SCALE) as i32;
        let height = (drawing.height * SCALE) as i32;
        let area = width as usize * height as usize;
        Self {
            width,
            height,
            pixels: vec![WHITE; area],
            coverage: vec![0.0; area],
            covered: Vec::new(),
        }
    }

    fn draw_line(&mut self, line: &Line) {
        let radius = line.width * SCALE / 2.0;
        for ends in line.points.windows(2) {
            self.cover_segment(to_pixels(ends[0]), to_pixels(ends[1]), radius);
        }
        self.paint(line.colour);
    }

    /// Covers what lies within `radius` of a segment, with an edge one pixel soft.
    fn cover_segment(&mut self, from: Point, to: Point, radius: f64) {
        let pixels_along = |axis: usize| {
            let first = from[axis].min(to[axis]) - radius - 1.0;
            let last = from[axis].max(to[axis]) + radius + 1.0;
            first as i32..=last as i32
        };
        for y in pixels_along(1) {
            for x in pixels_along(0) {
                let centre = [f64::from(x) + 0.5, f64::from(y) + 0.5];
                let distance = distance_to_segment(centre, from, to);
                self.cover(x, y, radius + 0.5 - distance);
            }
        }
    }

    fn draw_text(&mut self, text: &Text) {
        let [x, y] = to_pixels(text.at).map(|coordinate| coordinate as i32);
        let advance = get_raster_width(FONT_WEIGHT, FONT_HEIGHT) as i32;
        let length = advance * text.content.chars().count() as i32;
        let mut glyph_start = match text.anchor {
            Anchor::Start => 0,
            Anchor::Middle | Anchor::Upright => -length / 2,
            Anchor::End => -length,
        };

        let glyph_of = |character| get_raster(character, FONT_WEIGHT, FONT_HEIGHT);
        for character in text.content.chars() {
            // The font has only Latin-1.
            let Some(glyph) = glyph_of(character).or(glyph_of('?')) else {
                continue;
            };
            let glyph_top = -(glyph.height() as i32) / 2;
            for (down, row) in (glyph_top..).zip(glyph.rows()) {
                for (along, &intensity) in (glyph_start..).zip(row) {
                    let coverage = f64::from(intensity) / 255.0;
                    match text.anchor {
                        Anchor::Upright => self.cover(x + down, y - along, coverage),
                        _ => self.cover(x + along, y + down, coverage),
                    }
                }
            }
            glyph_start += advance;
        }
        self.paint(TEXT_COLOUR);
    }

    fn cover(&mut self, x: i32, y: i32, coverage: f64) {
        let is_inside = (0..self.width).contains(&x) && (0..self.height).contains(&y);
        if coverage > 0.0 && is_inside {
            let pixel = y as usize * self.width as usize + x as usize;
            self.coverage[pixel] = self.coverage[pixel].max(coverage.min(1.0));
            self.covered.push(pixel);
        }
    }

    /// Blends `colour` into the covered pixels, and uncovers them.
    fn paint(&mut self, colour: Colour) {
        for pixel in self.covered.drain(..) {
            let coverage = mem::take(&mut self.coverage[pixel]);
            for (channel, new) in self.pixels[pixel].iter_mut().zip(colour) {
                let blend = f64::from(*channel) * (1.0 - coverage) + f64::from(new) * coverage;
                *channel = blend.round() as u8;
            }
        }
    }
}

fn distance_to_segment(point: Point, from: Point, to: Point) -> f64 {
    let [segment_x, segment_y] = [to[0] - from[0], to[1] - from[1]];
    let [x, y] = [point[0] - from[0], point[1] - from[1]];

    // A dot has no length, and must not divide by 0.
    let squared_length = (segment_x * segment_x + segment_y * segment_y).max(f64::MIN_POSITIVE);
    // How far along the segment its nearest point is.
    let share = ((x * segment_x + y * segment_y) / squared_length).clamp(0.0, 1.0);
    ((x - share * segment_x).powi(2) + (y - share * segment_y).powi(2)).sqrt()
}
