//! The report: one HTML page that needs no network.

mod blocks;
mod html;
mod page;
mod picture;

pub use self::page::page;
