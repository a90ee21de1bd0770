//! The files of `--rescue-kit`: this program, the format's specification and the Python reader.

use std::env::consts::{ARCH, EXE_SUFFIX, OS};

use tercet_archive::RescueFile;

use crate::outcome::Failure;

/// The package's `include` list must have each of these paths.
macro_rules! embedded {
    ($path:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", $path))
    };
}

pub fn rescue_kit() -> Result<Vec<RescueFile>, Failure> {
    let program = std::env::current_exe().and_then(std::fs::read).map_err(|cause| {
        Failure::Failed(format!("cannot read this program for the rescue kit: {cause}"))
    })?;
    let documents = [
        ("format.md", embedded!("docs/format.md")),
        ("format-channels.md", embedded!("docs/format-channels.md")),
        ("format-recovery.md", embedded!("docs/format-recovery.md")),
    ];
    let documents = documents.into_iter().chain(tercet_rescue::READER);
    let documents = documents.map(|(name, text)| RescueFile::document(name, text.as_bytes()));
    let program = RescueFile::program(format!("tercet-{OS}-{ARCH}{EXE_SUFFIX}"), program);
    Ok([program].into_iter().chain(documents).collect())
}
