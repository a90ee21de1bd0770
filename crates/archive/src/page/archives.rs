//! The sets and series in the chosen folders: what the finder is told of each, and opening one.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;
use tercet_format::names::{member_name, split_member};
use tercet_platform::path::to_bytes;
use tercet_text::{escape, escape_lines, show};

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::inventory::Inventory;
use crate::discover::survey::SurveyedSet;
use crate::page::folders::{Folders, sources_only};
use crate::payload::cipher::Secrecy;
use crate::payload::passphrase::{Passphrase, Unlock};
use crate::records::set::Set;
use crate::runtime::control::Control;
use crate::series::Archive;
use crate::series::find::FoundSeries;
use crate::series::view::View;

/// A manifest may claim any number of volumes, and a name any number of sets.
const MAX_GAPS: usize = 1000;

#[derive(Default, Serialize)]
pub(super) struct Described {
    archives: Vec<FoundArchive>,
    /// Why a set that was found is not among them.
    refusal: Option<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct FoundArchive {
    key: String,
    name: String,
    written: Option<String>,
    is_date_of_files: bool,
    message: Option<String>,
    state: &'static str,
    more_needed: usize,
    drives: Vec<Drive>,
    gaps: Vec<String>,
    has_passphrase: bool,
    sets: u32,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Drive {
    label: Option<String>,
    place: Option<String>,
    file: String,
    is_found: bool,
    #[serde(skip)]
    lacking_pieces: usize,
    #[serde(skip)]
    found_in: Option<usize>,
}

/// What can be opened as one tree.
struct Group<'a> {
    key: String,
    /// The name of a series.
    series: Option<&'a [u8]>,
    /// The one that speaks for it comes first.
    sets: Vec<&'a SurveyedSet>,
}

/// A set that has a rival for its name is also offered by itself, as it may be no part of the series.
fn groups(folders: &Folders) -> Vec<Group<'_>> {
    let mut by_name = BTreeMap::<_, Vec<_>>::new();
    for set in &folders.sets {
        let standing = &set.standing;
        if standing.secrecy.is_some() && (standing.has_enough() || !set.is_superseded) {
            by_name.entry(split_member(to_bytes(&set.name)).0).or_default().push(set);
        }
    }
    let mut groups = Vec::new();
    for (name, mut sets) in by_name {
        sets.sort_by_key(|it| {
            Reverse((it.standing.spread, it.standing.has_enough(), it.standing.number))
        });
        let is_series = sets.iter().any(|it| it.standing.is_in_series || it.name != sets[0].name);
        let has_rival =
            |set: &&&SurveyedSet| sets.iter().filter(|it| it.name == set.name).count() > 1;
        for set in sets.iter().filter(has_rival) {
            groups.push(Group { key: format!("/{}", set.title()), series: None, sets: vec![set] });
        }
        if is_series || sets.len() == 1 {
            groups.push(Group { key: escape(name), series: is_series.then_some(name), sets });
        }
    }
    groups
}

pub(super) fn describe(folders: &Folders) -> Described {
    let mut all = Described::default();
    for group in groups(folders) {
        match group.describe(folders) {
            Ok(archive) => all.archives.push(archive),
            Err(error) => all.refusal = Some(error.to_string()),
        }
    }
    all.archives.sort_by(|a, b| b.written.cmp(&a.written));
    all
}

pub(super) fn open(
    folders: &Folders,
    key: &str,
    passphrase: Option<&str>,
    at: Option<u32>,
) -> Result<Archive> {
    let group = groups(folders).into_iter().find(|group| group.key == key);
    let group =
        group.ok_or_else(|| Error::new(ErrorKind::NotFound, "the folders hold no such set"))?;
    let (view, control) = (at.map_or(View::Everything, View::At), Control::default());
    let unlock = |locked: &mut dyn Unlock| match passphrase.filter(|_| locked.needs_passphrase()) {
        Some("") | None => Ok(()),
        Some(text) => locked.unlock(&Passphrase::new(text)?),
    };
    let Some(name) = group.series else {
        let mut set = open_set(group.sets[0])?;
        return unlock(&mut set).and_then(|()| Archive::of_set(set, view));
    };
    let mut series =
        FoundSeries::in_search(folders.search()?, name.to_vec(), None, &sources_only(), &control)?;
    unlock(&mut series).and_then(|()| series.open(view))
}

pub(super) fn open_set(found: &SurveyedSet) -> Result<Set> {
    Set::search(&[], &[], &found.selection, &Control::default())
}

impl Group<'_> {
    fn describe(&self, folders: &Folders) -> Result<FoundArchive> {
        let (first, Set { inventory, .. }) = (self.sets[0], &open_set(self.sets[0])?);
        let newest = self.sets.iter().max_by_key(|it| it.standing.number).unwrap_or(&first);
        let (drives, gaps) = (drives_of(inventory), self.gaps(newest)?);
        let mut more_needed = 0;
        if inventory.shares().is_err() {
            let mut lacking = Vec::from_iter(drives.iter().map(|it| it.lacking_pieces));
            lacking.sort_unstable();
            let mut found = inventory.has_share.iter().filter(|it| **it).count();
            while found < inventory.layout.need()
                && let Some(pieces) = lacking.pop()
            {
                (found, more_needed) = (found + pieces, more_needed + 1);
            }
        }
        let time_of_files = || Timestamp::from_millisecond(folders.time_of_files(newest)?).ok();
        Ok(FoundArchive {
            key: self.key.clone(),
            name: self.series.map_or_else(|| show(&first.name), escape),
            written: newest.dating.time().or_else(|| Some(format!("{:.3}", time_of_files()?))),
            is_date_of_files: newest.dating.writer().is_none(),
            message: inventory.message().map(|text| escape_lines(text)),
            state: match (more_needed, gaps.is_empty()) {
                (1.., _) => "needs-more",
                (0, false) => "has-gaps",
                (0, true) => "ready",
            },
            gaps: if more_needed == 0 { gaps } else { Vec::new() },
            more_needed,
            drives,
            has_passphrase: first.standing.secrecy == Some(Secrecy::Passphrase),
            sets: if self.series.is_some() { newest.standing.number } else { 1 },
        })
    }

    /// The sets of a series that are absent, and the volumes that would make the others whole.
    fn gaps(&self, newest: &SurveyedSet) -> Result<Vec<String>> {
        let mut gaps = Vec::new();
        if let Some(name) = self.series {
            let is_due = |number: &u32| {
                !newest.standing.lost.contains(number)
                    && self.sets.iter().all(|it| it.standing.number != *number)
            };
            let absent = (1..newest.standing.number).filter(is_due).take(MAX_GAPS);
            gaps.extend(absent.map(|number| escape(&member_name(name, number))));
        }
        for found in
            self.sets.iter().filter(|it| !it.standing.is_whole() && !it.standing.is_unfinished())
        {
            let (Set { inventory, .. }, held) = (&open_set(found)?, &found.standing.volumes);
            let all = inventory.whole_stretch().into_iter().enumerate();
            let all = all.flat_map(|(piece, numbers)| numbers.map(move |number| (piece, number)));
            let lacking =
                all.filter(|key| !held.contains(key)).take(MAX_GAPS.saturating_sub(gaps.len()));
            gaps.extend(lacking.map(|(piece, number)| inventory.label_of(piece, number)));
        }
        gaps.dedup();
        Ok(gaps)
    }
}

/// Pieces are on one drive if they have the same recorded place or, without one, were found together.
fn drives_of(inventory: &Inventory) -> Vec<Drive> {
    let mut drives = Vec::<Drive>::new();
    for piece in inventory.layout.pieces() {
        let (mut place, mut label) =
            (inventory.recorded_place(piece).map(escape), inventory.owner_label(piece).map(show));
        if inventory.manifest().is_some_and(|it| it.is_labelled(piece)) {
            label = place
                .take()
                .map(|on_disc| label.map_or(on_disc.clone(), |it| format!("{it} ({on_disc})")));
        }
        let is_found = inventory.has_share[piece];
        let mut holders =
            inventory.pieces_in_place.iter().filter(|(_, held)| held.contains(&piece));
        let found_in = holders.next().map(|(at, _)| *at).filter(|_| place.is_none());
        let is_same = |it: &&mut Drive| match found_in {
            Some(_) => it.found_in == found_in && it.label == label,
            None => it.place.is_some() && it.place == place,
        };
        match drives.iter_mut().find(is_same) {
            Some(drive) => {
                drive.is_found &= is_found;
                drive.lacking_pieces += usize::from(!is_found);
            }
            None => {
                let (file, lacking_pieces) =
                    (inventory.shown_name(piece, 1), usize::from(!is_found));
                drives.push(Drive { label, place, file, is_found, lacking_pieces, found_in });
            }
        }
    }
    drives
}
