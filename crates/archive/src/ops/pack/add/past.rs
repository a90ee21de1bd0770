//! What an add knows of the earlier sets: their index, and which of them its places should have and lack.

use std::collections::BTreeSet;

use tercet_format::index::SetRecord;
use tercet_text::{count, escape, show};

use crate::diagnostics::advice::SeriesAdvice;
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::runtime::control::Control;
use crate::series::Series;
use crate::series::find::FoundSeries;
use crate::series::index::Index;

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
    /// `places` are the absolute ones of the new set, as the index shows them.
    pub fn read(found: FoundSeries, lost: &[u32], places: &[String]) -> Result<Self> {
        let anchor = found.anchor().filter(|_| found.file_header().is_none() && places.len() > 1);
        if let Some(set) =
            anchor.filter(|it| it.standing.has_enough() && it.standing.places.len() == 1)
        {
            let place =
                set.local_files().next().and_then(|it| Some(it.parent()?.as_os_str().to_owned()));
            let message = format!(
                "{} lies in only one of the places, so whoever holds that could have put it there. Its options are not taken over",
                set.title()
            );
            let error = Error::new(ErrorKind::Ambiguous, message);
            return Err(place
                .into_iter()
                .map(SeriesAdvice::MakeIndex)
                .fold(error, Error::with_advice));
        }
        let series = found.open_or_index(lost.contains(&1))?;
        series.found().check_file_is_current(series.index())?;
        let mut index = series.index().clone();
        let sets = &mut index.header.sets;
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
            number
                .checked_sub(1)
                .and_then(|at| sets.get_mut(at as usize))
                .ok_or_else(unknown)?
                .lost = true;
        }
        let is_whole = |number: &u32| {
            series
                .members()
                .get(number)
                .is_some_and(|it| it.is_confirmed && it.found.standing.is_whole())
        };
        let at_hand = BTreeSet::from_iter((1..=sets.len() as u32).filter(is_whole));
        let record = |number: u32| &sets[number as usize - 1];
        // New media may be where the old ones were, so an absence shows only beside a set that was there too.
        let is_beside_another = |number: u32| {
            at_hand.range(record(number).since..number).next().is_some()
                || at_hand.range(number..).any(|later| record(*later).since <= number)
        };
        let is_part_left = |number: u32| {
            let is_searched = |at: &str| places.iter().any(|place| at.starts_with(place));
            series.members().get(&number).is_some_and(|it| {
                !it.is_confirmed || record(number).pieces.iter().all(|it| is_searched(&it.at))
            })
        };
        let is_missing = |number: &u32| {
            !record(*number).lost
                && !at_hand.contains(number)
                && (is_beside_another(*number) || is_part_left(*number))
        };
        let missing = (1..=sets.len() as u32).filter(is_missing).collect();
        Ok(Self { series, index, at_hand, missing })
    }

    /// The first of the unbroken run of sets that the next is written beside.
    pub fn since(&self) -> u32 {
        let last = self.index.header.last();
        let is_with_it = |number: &u32| {
            self.at_hand.contains(number)
                || self.missing.contains(number)
                || self.index.header.set(*number).is_some_and(|it| it.lost)
        };
        (1..=last).rev().take_while(is_with_it).last().unwrap_or(last + 1)
    }

    /// `files` are those on disk that have no other copy.
    pub fn warn_of_missing(&self, number: u32, files: u64, control: &Control) {
        let state = match self.series.members().get(&number) {
            None => "is gone from these places".to_owned(),
            Some(it) if it.is_confirmed => {
                "has too few whole pieces left in these places".to_owned()
            }
            Some(it) => format!("has been replaced by {}", it.found.title()),
        };
        let message = format!(
            "{} {state}, and holds the only copy of {} on disk",
            self.series.title(number),
            count(files, "file")
        );
        control.warn(
            Notice::new(NoticeKind::Lost, message).with_advice(SeriesAdvice::GiveUp(vec![number])),
        );
    }

    /// A drive that is not mounted would leave its piece in the folder below it.
    pub fn warn_of_empty_places(&self, places: &[String], control: &Control) {
        let last = self.index.header.last();
        let Some(newest) =
            self.series.members().get(&last).filter(|_| self.at_hand.contains(&last))
        else {
            return;
        };
        let recorded =
            self.index.header.set(last).into_iter().flat_map(|it| it.pieces.iter().enumerate());
        for (_, piece) in
            recorded.filter(|(piece, _)| !newest.found.standing.pieces.contains(piece))
        {
            if places.iter().any(|place| piece.at.starts_with(place)) {
                let message = format!(
                    "{} is missing; check that its drive is mounted, or else repair the series",
                    escape(piece.at.as_bytes())
                );
                control.notice(NoticeKind::Source, message);
            }
        }
    }
}
