//! The public face of a set that is read one medium at a time.

use crate::discover::select_set::Selection;
use crate::error::Result;
use crate::media::changer::MediaChanger;
use crate::media::gather::gather;
use crate::media::options::MediaOptions;
use crate::media::reader::MediaReader;
use crate::media::scratch::Lifetime;
use crate::runtime::control::Control;
use crate::set::Set;

/// A set whose media took turns at one place. The last is still inserted, and the others are copies
/// in the scratch folder.
///
/// Call [`finish`](Self::finish) once the set is restored. Dropping this ejects the medium too, but
/// keeps the copies, so that the next attempt does not ask for their media again.
pub struct MediaSet<'a> {
    /// Dropped first, since its files must be closed before the medium is ejected.
    set: Set,
    reader: MediaReader<'a>,
}

impl<'a> MediaSet<'a> {
    /// Asks for media, in any order, until they restore the set or there are no more. The first
    /// medium that holds a selected set decides which set is read.
    ///
    /// # Errors
    ///
    /// The media hold fewer than K pieces, the scratch folder or `changer` fails, or the run is
    /// cancelled.
    pub fn gather(
        options: &'a MediaOptions,
        selection: &Selection,
        changer: &'a dyn MediaChanger,
        control: &'a Control,
    ) -> Result<Self> {
        let lifetime = Lifetime::UntilRestored;
        let mut reader = MediaReader::start(options, selection, lifetime, changer, control)?;
        Ok(Self { set: Set(gather(&mut reader)?), reader })
    }

    /// The set, to unlock, list or unpack.
    pub fn set(&mut self) -> &mut Set {
        &mut self.set
    }

    /// Ejects the last medium, and removes the copies.
    ///
    /// # Errors
    ///
    /// The changer fails.
    pub fn finish(self) -> Result<()> {
        drop(self.set);
        self.reader.finish()
    }
}
