//! A drawing as PNG, with a built-in font.

use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster, get_raster_width};
use taxiway_sdk::Result;

use super::{Anchor, Colour, Drawing, INK, Point, Shape, WIDTH};

/// Pixels for each unit of the drawing.
const SCALE: f64 = 2.0;
const FONT: (FontWeight, RasterHeight) = (FontWeight::Regular, RasterHeight::Size24);

struct Canvas {
    size: [i32; 2],
    pixels: Vec<Colour>,
    /// How much of each pixel the current shape covers. Its pieces overlap, and must not paint twice.
    cover: Vec<f64>,
    covered: Vec<usize>,
}

pub fn draw(drawing: &Drawing) -> Result<Vec<u8>> {
    let size = [WIDTH, drawing.height].map(|side| (side * SCALE) as i32);
    let area = size[0] as usize * size[1] as usize;
    let mut canvas = Canvas {
        size,
        pixels: vec![[255; 3]; area],
        cover: vec![0.0; area],
        covered: Vec::new(),
    };
    let scaled = |point: Point| point.map(|coordinate| coordinate * SCALE);
    for shape in &drawing.shapes {
        match shape {
            Shape::Line {
                points,
                colour,
                width,
            } => {
                points.windows(2).for_each(|ends| {
                    canvas.stroke(scaled(ends[0]), scaled(ends[1]), width * SCALE / 2.0)
                });
                canvas.paint(*colour);
            }
            Shape::Text { at, text, anchor } => {
                canvas.write(scaled(*at), text, *anchor);
                canvas.paint(INK);
            }
        }
    }
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, size[0] as u32, size[1] as u32);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(canvas.pixels.as_flattened())?;
    writer.finish()?;
    Ok(bytes)
}

impl Canvas {
    fn touch(&mut self, x: i32, y: i32, cover: f64) {
        if cover > 0.0 && (0..self.size[0]).contains(&x) && (0..self.size[1]).contains(&y) {
            let pixel = y as usize * self.size[0] as usize + x as usize;
            self.cover[pixel] = self.cover[pixel].max(cover.min(1.0));
            self.covered.push(pixel);
        }
    }

    fn paint(&mut self, colour: Colour) {
        for pixel in self.covered.drain(..) {
            let cover = std::mem::take(&mut self.cover[pixel]);
            for (old, new) in self.pixels[pixel].iter_mut().zip(colour) {
                *old = (f64::from(*old) * (1.0 - cover) + f64::from(new) * cover).round() as u8;
            }
        }
    }

    /// Covers what lies within `radius` of a segment, with an edge one pixel soft.
    fn stroke(&mut self, from: Point, to: Point, radius: f64) {
        let span = |axis: usize| {
            (from[axis].min(to[axis]) - radius - 1.0) as i32
                ..=(from[axis].max(to[axis]) + radius + 1.0) as i32
        };
        let (across, down) = (to[0] - from[0], to[1] - from[1]);
        let length = (across * across + down * down).max(f64::MIN_POSITIVE);
        for (x, y) in span(1).flat_map(|y| span(0).map(move |x| (x, y))) {
            let (right, below) = (f64::from(x) + 0.5 - from[0], f64::from(y) + 0.5 - from[1]);
            let along = ((right * across + below * down) / length).clamp(0.0, 1.0);
            let distance =
                ((right - along * across).powi(2) + (below - along * down).powi(2)).sqrt();
            self.touch(x, y, radius + 0.5 - distance);
        }
    }

    fn write(&mut self, at: Point, text: &str, anchor: Anchor) {
        let ([x, y], advance) = (
            at.map(|coordinate| coordinate as i32),
            get_raster_width(FONT.0, FONT.1) as i32,
        );
        let length = advance * text.chars().count() as i32;
        let start = match anchor {
            Anchor::Start => 0,
            Anchor::Middle | Anchor::Upright => -length / 2,
            Anchor::End => -length,
        };
        let glyph = |character| get_raster(character, FONT.0, FONT.1);
        for (index, glyph) in (0..).zip(
            text.chars()
                .filter_map(|character| glyph(character).or(glyph('?'))),
        ) {
            for (down, row) in (-(glyph.height() as i32) / 2..).zip(glyph.rows()) {
                for (along, &ink) in (start + index * advance..).zip(row) {
                    let (right, below) = if anchor == Anchor::Upright {
                        (down, -along)
                    } else {
                        (along, down)
                    };
                    self.touch(x + right, y + below, f64::from(ink) / 255.0);
                }
            }
        }
    }
}
