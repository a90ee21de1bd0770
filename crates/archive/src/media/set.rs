//! Asks for media until they restore the set. All but the last are copied to the scratch folder.

use crate::diagnostics::error::Result;
use crate::discover::selection::Selection;
use crate::health::report::Scope;
use crate::health::verdict::examine;
use crate::media::drive::MediaChanger;
use crate::media::reader::{MediaOptions, MediaReader, Repeats};
use crate::media::scratch::Retention;
use crate::records::headers::covers_every_record;
use crate::records::set::Set;
use crate::runtime::control::Control;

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
        let retention = Retention::UntilRestored;
        let mut reader = MediaReader::start(options, selection, retention, changer, control)?;
        Ok(Self { set: gather(&mut reader)?, reader })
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

/// Whether some sources restore the set.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sufficiency {
    TooFew,
    TooDamaged,
    Enough,
}

/// The set, ready to be read. If the media run out first, it is whatever can be salvaged.
pub(crate) fn gather(reader: &mut MediaReader<'_>) -> Result<Set> {
    let mut supply = Sufficiency::TooFew;
    if let Some(held) = reader.open_held()? {
        supply = supply_of(&held)?;
        if supply == Sufficiency::Enough {
            return Ok(held);
        }
    }
    loop {
        let (why, repeats) = match supply {
            Sufficiency::TooDamaged => {
                ("They are too damaged to restore everything. ", Repeats::Compare)
            }
            _ => ("", Repeats::Reject),
        };
        reader.report(&format!("{why}Still needed: {}.", reader.seen.describe_needed()));
        let Some(medium) = reader.next_medium(repeats)? else { break };
        let together = reader.open_with(&medium)?;
        supply = supply_of(&together)?;
        if supply == Sufficiency::Enough {
            reader.seen.add(&medium.inventory);
            reader.report("That is enough. Leave this medium in until the end.");
            return Ok(together);
        }
        drop(together);
        reader.keep(medium)?;
    }
    reader.open_enough()
}

/// Damage must show before the restore begins, while another medium can still make up for it.
fn supply_of(set: &Set) -> Result<Sufficiency> {
    Ok(if !covers_every_record(set)? {
        Sufficiency::TooFew
    } else if examine(set, None, Scope::WholeSet)?.margin.is_none() {
        Sufficiency::TooDamaged
    } else {
        Sufficiency::Enough
    })
}
