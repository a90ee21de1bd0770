//! Asks for media until they restore the set. All but the last are copied to the scratch folder.

use std::collections::BTreeSet;

use tercet_text::join_and;

use crate::diagnostics::error::{Error, Result};
use crate::discover::selection::Selection;
use crate::entries::filter::PathFilter;
use crate::health::report::Scope;
use crate::health::verdict::examine;
use crate::media::drive::{MediaChanger, MediumContents};
use crate::media::needs::{Needs, damaged_sets, keys_of};
use crate::media::reader::{MediaOptions, MediaReader, Repeats};
use crate::media::scratch::Retention;
use crate::records::headers::{Gap, covers_every_record, outer_gaps};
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

    /// Like [`gather`](Self::gather), and asks only for the media that hold what these patterns
    /// select, as in [`UnpackOptions`](crate::UnpackOptions). To know them it reads the list of files,
    /// so it calls `unlock` if the set has a passphrase. The set that it gives is then unlocked.
    ///
    /// # Errors
    ///
    /// As for [`gather`](Self::gather), or `unlock` fails.
    pub fn gather_selected<E: From<Error>>(
        options: &'a MediaOptions,
        selection: &Selection,
        (only, exclude): (&[String], &[String]),
        changer: &'a dyn MediaChanger,
        control: &'a Control,
        mut unlock: impl FnMut(&mut Set) -> std::result::Result<(), E>,
    ) -> std::result::Result<Self, E> {
        if PathFilter::new(only, exclude)?.selects_all() {
            return Ok(Self::gather(options, selection, changer, control)?);
        }
        let mut reader =
            MediaReader::start(options, selection, Retention::UntilRestored, changer, control)?;
        Ok(Self { set: gather_unlocked(&mut reader, (only, exclude), &mut unlock)?, reader })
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

/// Gathers what the patterns select.
pub(super) fn gather_unlocked<E: From<Error>>(
    reader: &mut MediaReader<'_>,
    (only, exclude): (&[String], &[String]),
    unlock: &mut dyn FnMut(&mut Set) -> std::result::Result<(), E>,
) -> std::result::Result<Set, E> {
    let filter = || PathFilter::new(only, exclude);
    if filter()?.selects_all() {
        let mut set = gather(reader)?;
        return unlock(&mut set).map(|()| set);
    }
    let mut passphrase = None;
    let mut unlocked = |mut set: Set| {
        match &passphrase {
            _ if !set.needs_passphrase() => {}
            Some(passphrase) => set.unlock(passphrase)?,
            None => unlock(&mut set)?,
        }
        passphrase = passphrase.take().or(set.passphrase.clone());
        // One that stays locked cannot show what is needed.
        if set.needs_passphrase() {
            set.decoder()?;
        }
        Ok::<_, E>(set)
    };
    let set = gather_part(reader, &filter, &mut unlocked)?;
    if set.passphrase.is_some() { Ok(set) } else { unlocked(set) }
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
    // Opening all the copies again is of no use until each of these has been narrowed.
    let mut gaps = Vec::<Gap>::new();
    loop {
        let (why, repeats) = match supply {
            Sufficiency::TooDamaged => {
                ("They are too damaged to restore everything. ", Repeats::Compare)
            }
            _ => ("", Repeats::Reject),
        };
        reader.report(&format!("{why}Still needed: {}.", reader.seen.describe_needed()));
        let Some(medium) = reader.next_medium(repeats)? else { break };
        gaps.retain(|gap| !medium.inventory.volumes().any(|volume| gap.is_narrowed_by(volume)));
        if gaps.is_empty() && reader.seen.has_enough_pieces_with(&medium.inventory) {
            let together = reader.open_with(&medium)?;
            supply = supply_of(&together)?;
            if supply == Sufficiency::Enough {
                reader.seen.add(&medium.inventory);
                reader.report("That is enough. Leave this medium in until the end.");
                return Ok(together);
            } else if together.inventory.shares().is_ok() {
                gaps = outer_gaps(&together)?;
            }
        }
        reader.keep(medium)?;
    }
    reader.open_enough()
}

/// As [`gather`], for what `filter` selects.
fn gather_part<E: From<Error>>(
    reader: &mut MediaReader<'_>,
    filter: &dyn Fn() -> Result<PathFilter>,
    unlocked: &mut dyn FnMut(Set) -> std::result::Result<Set, E>,
) -> std::result::Result<Set, E> {
    let (mut unavailable, mut is_damaged, mut inserted) = (BTreeSet::new(), false, None::<Set>);
    let (mut needs, mut known) = (None::<Needs>, BTreeSet::new());
    loop {
        // While a volume is known to be lacking, opening all the copies again would show nothing new.
        let is_short = inserted.as_ref().zip(needs.as_ref()).is_some_and(|(medium, needs)| {
            known.extend(keys_of(&medium.inventory));
            !needs.lacking(known.clone(), medium.inventory.layout.need(), &|_| false).is_empty()
        });
        let together = match &inserted {
            Some(_) if is_short => None,
            Some(medium) => Some(reader.open_with(medium)?),
            None => reader.open_held()?,
        };
        let mut together = together.map(&mut *unlocked).transpose()?;
        if let Some(set) = together.take() {
            (needs, known) = (Needs::of(&set, filter()?)?, keys_of(&set.inventory));
            let is_held = needs.as_ref().is_some_and(|it| it.is_held_by(&set.inventory));
            let is_enough = match &needs {
                Some(needs) => {
                    is_held
                        && needs.is_complete
                        && damaged_sets((&set).into(), filter()?)?.is_empty()
                }
                None => supply_of(&set)? == Sufficiency::Enough,
            };
            if is_enough {
                inserted.inspect(|medium| reader.seen.add(&medium.inventory));
                reader.report("That is enough. Leave this medium in until the end.");
                return Ok(set);
            }
            is_damaged |= is_held || (needs.is_none() && covers_every_record(&set)?);
            together = Some(set);
        }
        let mut wanted = Vec::new();
        if let Some((Set { inventory, .. }, needs)) =
            together.as_ref().or(inserted.as_ref()).zip(needs.as_ref())
        {
            let pieces = if is_damaged { usize::MAX } else { inventory.layout.need() };
            let lacking = needs.lacking(known.clone(), pieces, &|key| unavailable.contains(key));
            wanted.extend(lacking.into_iter().map(|key @ (piece, volume)| {
                let contents = MediumContents::of(&inventory.layout, piece, Some(volume));
                (key, MediumContents { label: inventory.label_of(piece, volume), ..contents })
            }));
        }
        drop(together);
        match inserted.take() {
            Some(medium)
                if needs
                    .as_ref()
                    .is_some_and(|it| !it.has_use_for(&keys_of(&medium.inventory))) =>
            {
                reader.seen.add(&medium.inventory)
            }
            Some(medium) => reader.keep(medium)?,
            None => {}
        }
        let mut labels = Vec::from_iter(wanted.iter().map(|(_, it)| it.label.clone()));
        labels.dedup();
        let labels =
            if labels.is_empty() { reader.seen.describe_needed() } else { join_and(labels) };
        let why = if is_damaged { "They are too damaged to restore the files. " } else { "" };
        reader.report(&format!("{why}Needed next: {labels}."));
        let repeats = if is_damaged { Repeats::Compare } else { Repeats::Reject };
        inserted = reader.ask_for(wanted.first().map(|(_, contents)| contents), repeats)?;
        match (&inserted, wanted.first()) {
            (Some(_), _) => {}
            (None, Some((key, _))) => drop(unavailable.insert(*key)),
            (None, None) => return Ok(reader.open_enough()?),
        }
    }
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
