//! Whether a restore page is one that a release wrote. Whoever holds a medium can put another there.

use tercet_rescue::{MAX_PAGE_LEN, PAGE, PAGE_START, is_released_page};

use crate::diagnostics::error::Result;
use crate::discover::inventory::Inventory;
use crate::health::report::FileReport;
use crate::volume::file::SourceFile;

/// What a file is that starts like a restore page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PageKind {
    Current,
    OfEarlierRelease,
    /// It is damaged or was altered, or is of a later release.
    Unknown,
}

/// `None` if it does not even start like a page.
pub(crate) fn page_kind(file: &SourceFile) -> Result<Option<PageKind>> {
    if file.read_vec(0, PAGE_START.len())? != PAGE_START {
        return Ok(None);
    }
    Ok(Some(match file.read_vec(0, MAX_PAGE_LEN as usize + 1)? {
        bytes if bytes == PAGE => PageKind::Current,
        bytes if is_released_page(&bytes) => PageKind::OfEarlierRelease,
        _ => PageKind::Unknown,
    }))
}

/// The pages beside the pieces. No set needs one, so one that is not there is no damage.
pub(crate) fn judge_pages(inventory: &Inventory) -> Result<Vec<FileReport>> {
    let mut reports = Vec::new();
    for page in inventory.pages() {
        if page.is_released.get().is_none() {
            let is_released = page_kind(&page.file)?.is_some_and(|it| it != PageKind::Unknown);
            page.is_released.get_or_init(|| is_released);
            page.file.close();
        }
        let problem =
            "neither this release of tercet nor an earlier one wrote it, so do not open it";
        let is_unknown = page.is_released.get() == Some(&false);
        reports.push(FileReport::of(&page.file, is_unknown.then(|| problem.into())));
    }
    Ok(reports)
}
