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
    // The reader's own needs come first in that file, and those of its checks after a blank line.
    let requirements =
        embedded!("tests/reader/requirements.txt").lines().take_while(|line| !line.is_empty());
    let requirements: String = requirements.flat_map(|line| [line, "\n"]).collect();
    Ok(vec![
        RescueFile::program(format!("tercet-{OS}-{ARCH}{EXE_SUFFIX}"), program),
        RescueFile::document("format.md", embedded!("docs/format.md").as_bytes()),
        RescueFile::document("format-channels.md", embedded!("docs/format-channels.md").as_bytes()),
        RescueFile::document("format-recovery.md", embedded!("docs/format-recovery.md").as_bytes()),
        RescueFile::document("read_set.py", embedded!("tests/reader/read_set.py").as_bytes()),
        RescueFile::document("requirements.txt", requirements.into_bytes()),
    ])
}
