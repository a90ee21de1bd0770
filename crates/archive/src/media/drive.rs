//! The one place that media take turns at, and the count of those asked for.

use std::ffi::OsStr;
use std::io;

use tercet_codec::SetLayout;
use tercet_platform::disk;
use tercet_text::{escape, show};

use crate::error::{Error, ErrorKind, Result};
use crate::media::changer::{Insertion, MediaChanger, MediumRequest, MediumUse};
use crate::notice::NoticeKind;
use crate::runtime::control::Control;

/// A script that gives this many useless media in a row would never stop by itself.
const MAX_REJECTED: u32 = 20;

/// What a medium holds, or is to hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct MediumContents {
    pub piece: String,
    pub volume: u32,
    pub label: String,
}

impl MediumContents {
    /// `volume` is `None` for a medium that holds a whole piece.
    pub fn of(layout: &SetLayout, piece: usize, volume: Option<u32>) -> Self {
        let (name, role) = (escape(&layout.params.name), layout.role(piece));
        let number = volume.map(|volume| format!("-{volume:03}")).unwrap_or_default();
        let label = format!("{name}-{}-{role}{number}", &layout.id.short()[..6]);
        Self { piece: role, volume: volume.unwrap_or(1), label }
    }
}

/// Dropping it ejects a medium that is still inserted, so close that medium's files first.
pub(crate) struct Drive<'a> {
    pub changer: &'a dyn MediaChanger,
    control: &'a Control,
    request: MediumRequest,
    is_inserted: bool,
    rejected_in_a_row: u32,
}

impl<'a> Drive<'a> {
    pub fn new(place: &OsStr, changer: &'a dyn MediaChanger, control: &'a Control) -> Self {
        let request = MediumRequest {
            place: place.to_owned(),
            number: 0,
            purpose: MediumUse::Read,
            piece: None,
            volume: None,
            label: None,
        };
        Self { changer, control, request, is_inserted: false, rejected_in_a_row: 0 }
    }

    /// The number of the medium that was last asked for.
    pub fn number(&self) -> u32 {
        self.request.number
    }

    pub fn place(&self) -> &OsStr {
        &self.request.place
    }

    /// Further media appear at another place. None may be inserted now.
    pub fn move_to(&mut self, place: &OsStr) {
        place.clone_into(&mut self.request.place);
    }

    /// Fails if a person has answered without mounting a medium: the place is then a folder on the
    /// system's own disk. A change command may use such a folder on purpose.
    pub fn check_mounted(&self) -> Result<()> {
        let path = std::path::absolute(self.place()).unwrap_or_default();
        let file_system = path.ancestors().find_map(|folder| disk::file_system(folder).ok());
        if !self.changer.is_interactive() || !file_system.is_some_and(|found| found.is_root) {
            return Ok(());
        }
        let message = format!("no medium is mounted at {}", show(self.place()));
        Err(Error::new(ErrorKind::NotFound, message).with_path(self.place()))
    }

    /// Asks for the next medium, after ejecting any that is inserted.
    pub fn insert(
        &mut self,
        purpose: MediumUse,
        contents: Option<&MediumContents>,
    ) -> Result<Insertion> {
        self.eject()?;
        self.control.check()?;
        if self.rejected_in_a_row >= MAX_REJECTED && !self.changer.is_interactive() {
            let message =
                format!("the last {MAX_REJECTED} media were of no use; asking for no more");
            self.control.notice(NoticeKind::Source, message);
            self.rejected_in_a_row = 0;
            return Ok(Insertion::NoMoreMedia);
        }
        self.request.number += 1;
        self.request.purpose = purpose;
        self.describe(contents);
        let insertion = self.changer.insert(&self.request);
        self.is_inserted = matches!(insertion, Ok(Insertion::Inserted));
        self.control.check()?;
        insertion.map_err(|cause| self.failed("insert", cause))
    }

    /// Records that the inserted medium was of use, and what it holds.
    pub fn accept(&mut self, contents: Option<&MediumContents>) {
        self.rejected_in_a_row = 0;
        self.describe(contents);
    }

    /// Warns that the inserted medium is of no use, and ejects it without a label.
    pub fn reject(&mut self, reason: impl std::fmt::Display) -> Result<()> {
        self.control.notice(NoticeKind::Source, format!("medium {}: {reason}", self.number()));
        self.rejected_in_a_row += 1;
        self.describe(None);
        self.eject()
    }

    /// Lets go of the inserted medium, if there is one.
    pub fn eject(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.is_inserted) {
            return Ok(());
        }
        self.changer.eject(&self.request).map_err(|cause| self.failed("eject", cause))
    }

    fn describe(&mut self, contents: Option<&MediumContents>) {
        self.request.piece = contents.map(|contents| contents.piece.clone());
        self.request.volume = contents.map(|contents| contents.volume);
        self.request.label = contents.map(|contents| contents.label.clone());
    }

    fn failed(&self, action: &str, cause: io::Error) -> Error {
        let message = format!("cannot {action} medium {}: {cause}", self.number());
        Error::new(ErrorKind::Io, message).with_path(&self.request.place).with_io_cause(cause)
    }
}

impl Drop for Drive<'_> {
    fn drop(&mut self) {
        // An unfinished medium must not be labelled, or burnt, as if it were whole.
        if self.request.purpose != MediumUse::Read {
            self.describe(None);
        }
        if let Err(cause) = self.eject() {
            self.control.notice(NoticeKind::Other, cause.to_string());
        }
    }
}
