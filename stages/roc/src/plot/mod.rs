//! A `chart` is laid out once as a `drawing` of lines and texts, and then written as SVG or PNG.
//!
//! Plotting crates draw a PNG's text with the system's fonts, which a server may lack and which
//! would make the picture differ between machines.

pub mod chart;
mod drawing;
mod png;
mod svg;
