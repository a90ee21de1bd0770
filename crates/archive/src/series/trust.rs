//! Finds the newest index of a series that can be trusted.
//!
//! Names only hint at membership, and whoever holds one medium can put any set on it. So trust
//! starts from an index file, or else from the *anchor*: the set that lies in the most places. A
//! later set counts only if its index has the same key.

use std::cmp::Reverse;

use tercet_format::SetId;
use tercet_format::index::{Digest, Header};
use tercet_format::names::{member_name, split_member};
use tercet_text::{escape, show};

use crate::diagnostics::advice::{SeriesAdvice, SetAdvice};
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::survey::SurveyedSet;
use crate::payload::passphrase::Unlock;
use crate::records::set::Set;
use crate::series::find::FoundSeries;
use crate::series::index::Index;
use crate::series::records::key_of;

pub(crate) enum Newest {
    Index(Box<Index>),
    /// A set without an index, and with no later one.
    PlainSet(Box<Set>),
}

impl FoundSeries {
    /// A repack may have given the series another K or passphrase than the index file knows.
    pub(crate) fn check_file_is_current(&self, newest: &Index) -> Result<()> {
        let Some((path, Index { header, .. })) = &self.file else { return Ok(()) };
        let record = newest.header.set(header.last()).filter(|it| it.repacked.is_some());
        let Some(set) = self
            .numbered(header.last())
            .find(|set| record.is_some_and(|it| set.is_recorded_as(it)))
        else {
            return Ok(());
        };
        let has_other_passphrase = || {
            self.open_set(set, &self.control.silent())
                .is_err_and(|it| it.kind() == ErrorKind::Passphrase)
        };
        if (set.standing.need, set.standing.secrecy) == (header.layout.need.into(), self.secrecy())
            && !has_other_passphrase()
        {
            return Ok(());
        }
        let message = format!(
            "{} is out of date: {} has been repacked with other protection",
            show(path),
            set.title()
        );
        Err(Error::new(ErrorKind::Invalid, message)
            .with_path(path)
            .with_advice(SeriesAdvice::RemakeIndex(path.clone())))
    }

    pub(crate) fn newest_index(&mut self) -> Result<Newest> {
        let mut newest = match &self.file {
            Some((_, index)) => Newest::Index(Box::new(index.clone())),
            None => self.read_anchor()?,
        };
        let (key, known) = match &newest {
            Newest::Index(index) => (index.header.key, index.header.last()),
            Newest::PlainSet(set) => {
                (key_of(set)?, split_member(&set.inventory.layout.params.name).1)
            }
        };
        let mut later = self.candidates.clone();
        later.sort_by_key(|set| Reverse(set.standing.number));
        for set in later.iter().filter(|it| !it.standing.is_unfinished()) {
            let number = set.standing.number;
            let header =
                if let Newest::Index(index) = &newest { Some(&index.header) } else { None };
            let last = header.map_or(known, Header::last);
            let is_known = header.map_or(number == known, |it| {
                it.set(number).is_some_and(|record| set.is_recorded_as(record))
            });
            // An earlier set is read only if it has a rival, as it may then be of a fork.
            let is_settled =
                number < last && (number == 1 || self.numbered(number).nth(1).is_none());
            if is_known || is_settled || self.is_weaker(set) {
                continue;
            }
            match self.open_set(set, &self.control).and_then(|set| Index::of_set(&set)) {
                Ok(Some(index)) if index.header.key == key && index.header.last() == number => {
                    header.map_or(Ok(()), |known| self.check_same_past(known, &index.header))?;
                    if number >= last {
                        newest = Newest::Index(Box::new(index));
                    }
                }
                Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
                Err(error) if number > last && error.kind() != ErrorKind::Passphrase => {
                    drop(self.unread.insert(number, error))
                }
                _ => {}
            }
        }
        Ok(newest)
    }

    /// If the anchor's index is damaged, an earlier set that is as widely spread takes its place.
    fn read_anchor(&self) -> Result<Newest> {
        let (mut plain, mut failure) = (None, None);
        let is_as_good = |it: &&SurveyedSet| {
            self.anchor().is_some_and(|best| best.standing.spread == it.standing.spread)
        };
        for found in self.candidates.iter().take_while(is_as_good) {
            let outcome =
                self.open_set(found, &self.control).and_then(|set| Ok((Index::of_set(&set)?, set)));
            match outcome {
                Ok((Some(index), _)) if index.header.last() == found.standing.number => {
                    return Ok(Newest::Index(Box::new(index)));
                }
                Ok((_, set)) => plain = Some(set),
                Err(error)
                    if matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Passphrase) =>
                {
                    return Err(error);
                }
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        let nothing = || {
            Error::new(
                ErrorKind::NotFound,
                format!("the sources hold no set of the series '{}'", escape(&self.name)),
            )
            .with_advice(SetAdvice::AddSources(Vec::new()))
        };
        plain
            .map(|set| Newest::PlainSet(Box::new(set)))
            .ok_or_else(|| failure.unwrap_or_else(nothing))
    }

    /// Two computers that add without seeing each other's sets give one number to two of them.
    fn check_same_past(&self, known: &Header, other: &Header) -> Result<()> {
        let ids = known.sets.iter().zip(&other.sets).map(|(a, b)| a.id.zip(b.id));
        let Some((number, ids)) =
            (1..).zip(ids).find_map(|(number, ids)| Some((number, ids.filter(|(a, b)| a != b)?)))
        else {
            return Ok(());
        };
        let [ours, theirs] = [ids.0, ids.1].map(|id: Digest| SetId(id.0).short());
        let name = escape(&member_name(&self.name, number));
        let start = format!(
            "two different sets are {name}, as if two computers had added to the series at once"
        );
        Err(
            match self.file.as_ref().filter(|(_, index)| {
                index.header.set(number).is_some_and(|it| it.id == Some(ids.0))
            }) {
                Some((path, _)) => {
                    let message = format!(
                        "{start}: {} knows the one with the ID {ours}, and the places know \
                 {theirs}. The series can go on from only one",
                        show(path)
                    );
                    Error::new(ErrorKind::Ambiguous, message)
                        .with_advice(SeriesAdvice::RemakeIndex(path.clone()))
                }
                None => Error::new(
                    ErrorKind::Ambiguous,
                    format!(
                        "{start}: their IDs are {ours} and {theirs}. Name only the places of one, \
             or restore the other's files and then remove it"
                    ),
                )
                .with_advice(SeriesAdvice::InspectSet(theirs)),
            },
        )
    }
}
