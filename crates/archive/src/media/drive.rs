//! The one place that media take turns at, and how a program gets them inserted and removed.

use std::ffi::{OsStr, OsString};
use std::io;

use tercet_codec::SetLayout;
use tercet_format::names::volume_label;
use tercet_platform::disk;
use tercet_text::show;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::runtime::control::Control;

/// Changes the medium at one place. Each `insert` that gives a medium is followed by one `eject`,
/// when no file on that medium is open any more.
pub trait MediaChanger {
    /// Returns when the medium can be used at [`MediumRequest::place`].
    ///
    /// # Errors
    ///
    /// Any error stops the operation.
    fn insert(&self, request: &MediumRequest) -> io::Result<Insertion>;

    /// The medium can be removed. `request` now says what it holds, where that is known.
    ///
    /// # Errors
    ///
    /// Any error stops the operation.
    fn eject(&self, request: &MediumRequest) -> io::Result<()>;

    /// Passes on a line about how the work stands, such as what is still needed.
    fn report(&self, _line: &str) {}

    /// Whether a person changes the media. The place must then be on a mounted medium, and they
    /// are asked again however often they give a wrong one.
    fn is_interactive(&self) -> bool {
        false
    }
}

/// The answer to a request for a medium.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Insertion {
    /// A medium is at the place.
    Inserted,
    /// There are no more media.
    NoMoreMedia,
}

/// What a medium is wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MediumUse {
    /// To read it. Any medium of the set is taken, and a label says which is of most use.
    Read,
    /// To write a piece or a volume to it. It must hold no other piece of the set.
    Write,
    /// To repair it. It is the medium with this label, or a new one to replace that.
    Repair,
    /// To delete an old set that had to stay on it until now. It is the medium with this label.
    RemoveOldSet,
}

/// One medium that is asked for, or let go.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MediumRequest {
    /// The place, as it was given.
    pub place: OsString,
    /// 1, 2, 3 and on, in the order of asking.
    pub number: u32,
    /// What it is wanted for.
    pub purpose: MediumUse,
    /// The piece that it holds or is to hold: `core`, `parity1`, `piece3`.
    pub piece: Option<String>,
    /// The volume of that piece, from 1.
    pub volume: Option<u32>,
    /// What to write on it.
    pub label: Option<String>,
}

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
        let label = volume_label(&layout.params, &layout.id, piece, volume);
        Self { piece: layout.role(piece), volume: volume.unwrap_or(1), label }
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

    pub fn is_inserted(&self) -> bool {
        self.is_inserted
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
        self.count_as_useful();
        self.describe(contents);
    }

    pub fn count_as_useful(&mut self) {
        self.rejected_in_a_row = 0;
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

    /// Says what the inserted medium holds, for when it is ejected.
    pub fn describe(&mut self, contents: Option<&MediumContents>) {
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
