//! How a program gets media inserted and removed, by a person or by a machine.

use std::ffi::OsString;
use std::io;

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
    /// To read it. Any medium of the set will do.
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
