//! The words that an unpack and its dry run share.

use std::path::Path;

use tercet_archive::UnpackReport;

use crate::words;

/// "3 files and 1 folder, 1.2 MiB, into out".
pub(super) fn summary(report: &UnpackReport, folder: &Path) -> String {
    let contents = words::contents_with_folders(report.contents, report.folders);
    let folder =
        if folder == Path::new(".") { "the current folder".into() } else { words::shown(folder) };
    format!("{contents}, into {folder}")
}
