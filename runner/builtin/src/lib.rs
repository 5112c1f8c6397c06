//! The dynamic libraries of the built-in stages, carried inside the program.
//!
//! `cargo run` and `cargo install` give the user one file, so the stages travel in it. The engine
//! unpacks them and then loads them as it loads any plugin. To add a stage, name it in this
//! crate's `Cargo.toml`.

use std::io::{self, Write};

use flate2::read::DeflateDecoder;

/// One stage's library, compressed.
pub struct CarriedLibrary {
    /// Its file name, such as `libtaxiway_join.so`.
    pub name: &'static str,
    /// BLAKE3 of the library, in hexadecimal.
    pub hash: &'static str,
    deflated: &'static [u8],
}

impl CarriedLibrary {
    /// Writes the library as its build made it.
    pub fn unpack_into(&self, file: &mut impl Write) -> io::Result<()> {
        let mut library = DeflateDecoder::new(self.deflated);
        io::copy(&mut library, file)?;
        Ok(())
    }
}

/// All built-in stages, in order of name.
pub static LIBRARIES: &[CarriedLibrary] = taxiway_embed::embed_stages!();
