//! What an add knows of the earlier sets: their index, and which of them its places should have and lack.

use std::collections::{BTreeMap, BTreeSet};

use tercet_format::index::{Header, PieceRecord, SetRecord};
use tercet_store::Address;
use tercet_text::{count, escape, show};

use crate::diagnostics::advice::SeriesAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::discover::survey::Standing;
use crate::ops::pack::add::options::AddOptions;
use crate::ops::pack::add::scan::AtRisk;
use crate::payload::cipher::Secrecy;
use crate::payload::passphrase::Unlock;
use crate::records::set::Set;
use crate::runtime::control::Control;
use crate::series::Series;
use crate::series::find::FoundSeries;
use crate::series::index::Index;
use crate::series::records::{creation_of, record_repack};

pub(super) struct Past {
    pub series: Series,
    /// With the sets that are given up now.
    pub index: Index,
    /// The sets that are whole in the places.
    pub at_hand: BTreeSet<u32>,
    /// Those that should be, and are not.
    pub missing: BTreeSet<u32>,
}

impl Past {
    /// `places` are those that get the pieces of the new set.
    pub fn read(found: FoundSeries, options: &AddOptions, places: &[Address]) -> Result<Self> {
        refuse_if_planted(&found, options, places)?;
        let lost = &options.lost;
        let series = found.open_or_index(lost.contains(&1))?;
        series.found().check_file_is_current(series.index())?;
        let mut index = series.index().clone();
        let at_hand = whole_sets(&series, &mut index.header, lost)?;
        give_up(&series, &mut index.header.sets, lost)?;
        let sets = &index.header.sets;
        let record = |number: u32| &sets[number as usize - 1];
        // New media may be where the old ones were, so an absence shows only beside a set that was there too.
        let is_beside_another = |number: u32| {
            at_hand.range(record(number).since..number).next().is_some()
                || at_hand.range(number..).any(|later| record(*later).since <= number)
        };
        let is_part_left = |number: u32| {
            let was_all_here = record(number).pieces.iter().all(|piece| may_be_in(piece, places));
            let is_harmed = |set: &Standing| set.has_lost_a_piece || set.secrecy.is_none();
            series
                .members()
                .get(&number)
                .is_some_and(|it| !it.is_confirmed || was_all_here || is_harmed(&it.found.standing))
        };
        let was_here = |number: u32| {
            let pieces = &record(number).pieces;
            let elsewhere = pieces.iter().filter(|piece| !was_surely_in(piece, places)).count();
            elsewhere < pieces.len().min(index.header.layout.need.into())
        };
        let is_missing = |number: &u32| {
            !record(*number).lost
                && !at_hand.contains(number)
                && (is_beside_another(*number) || is_part_left(*number) || was_here(*number))
        };
        let missing = (1..=sets.len() as u32).filter(is_missing).collect();
        Ok(Self { series, index, at_hand, missing })
    }

    /// That of the medium in this place, wherever it was mounted before. A new medium takes the label
    /// that its place had.
    pub fn label_of(&self, place: &Address) -> Option<String> {
        let newest = self.at_hand.last().and_then(|number| self.series.set(*number).ok());
        if let Some(Set { inventory, .. }) = newest
            && let Some(piece) = inventory.piece_found_in(place)
        {
            return inventory.owner_label(piece).cloned();
        }
        let pieces = &self.index.header.sets.iter().rfind(|it| !it.pieces.is_empty())?.pieces;
        pieces.iter().find(|piece| has_path_in(piece, place))?.label.clone()
    }

    /// The first of the unbroken run of sets that the next is written beside.
    pub fn since(&self) -> u32 {
        let last = self.index.header.last();
        let is_with_it = |number: &u32| {
            self.at_hand.contains(number)
                || self.missing.contains(number)
                || self.index.header.is_lost(*number)
        };
        (1..=last).rev().take_while(is_with_it).last().unwrap_or(last + 1)
    }

    /// Tells of the sets that are missing, and of what those that are given up now take with them.
    pub fn warn_of_losses(&self, at_risk: &BTreeMap<u32, AtRisk>, control: &Control) {
        let given_up = &self.index.header.lost() - &self.series.index().header.lost();
        for number in &self.missing | &given_up {
            let (AtRisk { on_disk, deleted }, title) =
                (at_risk.get(&number).copied().unwrap_or_default(), self.series.title(number));
            let state = match self.series.members().get(&number) {
                _ if given_up.contains(&number) && deleted == 0 => continue,
                _ if given_up.contains(&number) => {
                    let files = count(deleted, "file");
                    let message = format!(
                        "{title} had the only copy of {files} no longer on disk, \
                         which cannot be stored again"
                    );
                    control.notice(NoticeKind::Lost, message);
                    continue;
                }
                None => "is gone from these places".to_owned(),
                Some(it) if it.is_confirmed => {
                    "has too few whole pieces left in these places".to_owned()
                }
                Some(it) => format!("has been replaced by another set, {}", it.found.title()),
            };
            let message = format!(
                "{title} {state}. It holds the only copy of {} on disk, and of {deleted} no longer on disk",
                count(on_disk, "file")
            );
            let advice = (self.missing.last() == Some(&number))
                .then(|| SeriesAdvice::GiveUp(self.missing.iter().copied().collect()));
            control.warn(
                advice
                    .into_iter()
                    .fold(Notice::new(NoticeKind::Lost, message), Notice::with_advice),
            );
        }
    }

    /// The pieces of the newest set that their places lack, each with a warning. A drive that is not
    /// mounted would leave its piece of the new set in the folder below it.
    pub fn missing_pieces(&self, places: &[Address], control: &Control) -> Vec<String> {
        let last = self.index.header.last();
        let Some(newest) =
            self.series.members().get(&last).filter(|_| self.at_hand.contains(&last))
        else {
            return Vec::new();
        };
        let recorded =
            self.index.header.set(last).into_iter().flat_map(|it| it.pieces.iter().enumerate());
        let missing = recorded.filter(|(piece, it)| {
            !newest.found.standing.pieces.contains(piece) && may_be_in(it, places)
        });
        let missing = Vec::from_iter(missing.map(|(_, piece)| piece));
        let emptied = missing
            .iter()
            .filter_map(|piece| places.iter().find(|place| has_path_in(piece, place)));
        let mut emptied = Vec::from_iter(emptied.map(Address::to_os_string));
        emptied.dedup();
        let paths = Vec::from_iter(missing.iter().map(|piece| escape(piece.at.as_bytes())));
        for path in &paths {
            let notice = Notice::new(
                NoticeKind::Source,
                format!("{path} is missing; check that its drive is mounted"),
            );
            control.warn(notice.with_advice(SeriesAdvice::RepairAll(emptied.clone())));
        }
        paths
    }
}

/// Without an index file, a set in only one of several places proves nothing.
fn refuse_if_planted(found: &FoundSeries, options: &AddOptions, places: &[Address]) -> Result<()> {
    // Whoever asks for a mirror trusts each place with everything.
    let is_mirror = options.pack.need == Some(1)
        && (found.secrecy() != Some(Secrecy::Unsealed) || !options.pack.seal);
    let anchor =
        found.anchor().filter(|_| found.file_header().is_none() && places.len() > 1 && !is_mirror);
    if let Some(set) = anchor.filter(|it| it.standing.has_enough() && it.standing.places.len() == 1)
    {
        let place =
            set.local_files().next().and_then(|it| Some(it.parent()?.as_os_str().to_owned()));
        let message = format!(
            "{} lies in only one of the places, so whoever holds that could have put it \
                 there. Its options are not taken over",
            set.title()
        );
        let error = Error::new(ErrorKind::Ambiguous, message);
        return Err(place.into_iter().map(SeriesAdvice::MakeIndex).fold(error, Error::with_advice));
    }
    Ok(())
}

/// Records the repacks that only their content shows.
fn whole_sets(series: &Series, header: &mut Header, lost: &[u32]) -> Result<BTreeSet<u32>> {
    let mut at_hand = BTreeSet::new();
    for (number, member) in series.members().iter().filter(|(_, it)| it.found.standing.is_whole()) {
        let is_given_up = lost.contains(number) || header.is_lost(*number);
        if !member.is_confirmed {
            if is_given_up
                || !series
                    .has_content_of(*number)
                    .or_else(|_| series.control().check().map(|()| false))?
            {
                continue;
            }
            record_repack(header, *number, &series.set(*number)?.inventory);
        }
        at_hand.insert(*number);
    }
    Ok(at_hand)
}

/// Marks the `lost` sets. Any set that has the next number and is not in the index must be among them.
fn give_up(series: &Series, sets: &mut Vec<SetRecord>, lost: &[u32]) -> Result<()> {
    while let next = sets.len() as u32 + 1
        && let Some(set) = series.found().numbered(next).find(|it| !it.standing.is_unfinished())
    {
        if !lost.contains(&next) {
            return Err(match series.unread().contains_key(&next) {
                true => series.why_unread(next).with_advice(SeriesAdvice::GiveUp(vec![next])),
                false => {
                    let error = Error::new(
                        ErrorKind::Exists,
                        format!(
                            "{} has the name of the next set, and is no part of the series; move it away",
                            set.title()
                        ),
                    );
                    set.id
                        .iter()
                        .map(|id| SeriesAdvice::InspectSet(format!("{id:.16}")))
                        .fold(error, Error::with_advice)
                }
            });
        }
        sets.push(SetRecord { since: next, ..SetRecord::default() });
    }
    for number in lost {
        let last = sets.len();
        let unknown = || {
            Error::usage(format!(
                "the series '{}' has no set {number}; its newest is set {last}",
                show(series.name())
            ))
        };
        number.checked_sub(1).and_then(|at| sets.get_mut(at as usize)).ok_or_else(unknown)?.lost =
            true;
    }
    Ok(())
}

fn has_path_in(piece: &PieceRecord, place: &Address) -> bool {
    piece.at.starts_with(&show(place.child_display("".as_ref())))
}

/// A set that hides its places has recorded only the names of its files.
fn may_be_in(piece: &PieceRecord, places: &[Address]) -> bool {
    !piece.is_label
        && (!piece.at.contains(['/', '\\']) || places.iter().any(|place| has_path_in(piece, place)))
}

/// Another medium may be mounted at a local path, so there it takes the same folder.
fn was_surely_in(piece: &PieceRecord, places: &[Address]) -> bool {
    places.iter().any(|place| match place.is_remote() {
        true => has_path_in(piece, place),
        false => piece.folder_created != 0 && piece.folder_created == creation_of(place),
    })
}
