//! Puts the restore page into a place. All sets there share it, and none needs it.

use std::ffi::OsStr;
use std::sync::{Arc, LazyLock};

use tercet_format::names::PAGE;
use tercet_platform::disk::space;
use tercet_rescue::MAX_PAGE_LEN;
use tercet_store::Address;
use tercet_text::show;

use crate::diagnostics::error::Result;
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::health::page::PageKind;
use crate::publish::occupant::{Identity, Listing, Occupant};
use crate::publish::place::{KnownPlace, LockedPlace, local_folder};
use crate::publish::staging::{SmallFile, Staging};
use crate::runtime::control::Control;

/// For the other side files, and the file system's own rounding.
const SPARE_LEN: u64 = 256 << 10;

static BYTES: LazyLock<Arc<[u8]>> = LazyLock::new(|| tercet_rescue::PAGE.into());

/// A volume size may be that of a medium, and the page gets at most half of one.
pub(crate) fn allows_page(volume_size: Option<u64>) -> bool {
    volume_size.is_none_or(|size| size >= 2 * MAX_PAGE_LEN)
}

/// What is to be done about the page in one place.
#[derive(Default)]
pub(crate) enum PagePlan {
    #[default]
    LeaveOut,
    Keep,
    Write {
        replaces: Option<Box<Occupant>>,
    },
}

impl PagePlan {
    /// Changes nothing. The place is still to get `due_len` bytes of other files, which come first.
    pub fn of(
        place: &KnownPlace,
        listing: &Listing,
        due_len: u64,
        control: &Control,
    ) -> Result<Self> {
        let old = listing.in_the_way(place, PAGE.as_ref());
        let old = old.map(|old| Occupant::examine(place, old, control)).transpose()?;
        let reason = match old.as_ref().map(|old| (&old.content, &old.failure)) {
            Some((Identity::Page(PageKind::Current), _)) => return Ok(Self::Keep),
            Some((_, Some(_))) => "a file of that name cannot be read",
            Some((content, _))
                if !matches!(content, Identity::Page(_)) && !place.medium.can_rename =>
            {
                "another file has that name"
            }
            _ if place.local_path(PAGE.as_ref()).is_some_and(|it| it.is_dir()) => {
                "a folder has that name"
            }
            _ if lacks_room(place.address(), due_len) => "there is no room for it",
            _ => return Ok(Self::Write { replaces: old.map(Box::new) }),
        };
        let message = format!("{} does not get the restore page, {PAGE}: {reason}", place.shown());
        control.notice(NoticeKind::Other, message);
        Ok(Self::LeaveOut)
    }

    /// Whether the place will have the page.
    pub fn gives_page(&self) -> bool {
        !matches!(self, Self::LeaveOut)
    }

    pub fn stage(&self, place: &Arc<LockedPlace>, staging: &Staging, control: &Control) {
        let Self::Write { replaces } = self else { return };
        // Publishing keeps any other file, under another name.
        if let Some(old @ Occupant { content: Identity::Page(kind), .. }) = replaces.as_deref() {
            staging.allow_replacing(place, old);
            if *kind == PageKind::Unknown {
                let path = place.address().child_display(&old.listed.name);
                let message = format!(
                    "{} is damaged, was altered, or is of a later release; it is being replaced",
                    show(&path)
                );
                control.warn(Notice::new(NoticeKind::Other, message).with_path(path));
            }
        }
        staging.add(
            place,
            SmallFile { name: OsStr::new(PAGE).into(), bytes: BYTES.clone(), is_program: false },
        );
    }
}

/// A small core may be kept on a token that has room for little else.
fn lacks_room(place: &Address, due_len: u64) -> bool {
    let space = local_folder(place)
        .and_then(|it| space(it).or_else(|_| space(&it.with_file_name("."))).ok());
    space.is_some_and(|it| {
        it.total > 0 && it.available < due_len.saturating_add(MAX_PAGE_LEN + SPARE_LEN)
    })
}
