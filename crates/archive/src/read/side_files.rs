//! What a set has beside its pieces, by the files themselves. `publish/side_files.rs` writes them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tercet_format::names::{ABOUT, NOTE, file_name};
use tercet_format::recovery::Code;
use tercet_format::{About, is_label};

use crate::discover::source_file::SourceFile;
use crate::file_names::{TempKind, Temporary};
use crate::read::inventory::Inventory;

impl Inventory {
    /// The file `NAME.suffix` in a place, also where an interrupted pack has not yet named it.
    pub fn side_file(&self, place: usize, suffix: &str) -> Option<&Arc<SourceFile>> {
        let name = file_name(&self.layout.params.name, suffix);
        let temporary = Temporary::new(name.clone(), &self.layout.id, TempKind::Pack).name();
        self.search.file(place, &temporary).or_else(|| self.search.file(place, &name))
    }

    /// The notes and about files beside the pieces.
    pub fn texts(&self) -> impl Iterator<Item = &Arc<SourceFile>> {
        let places = self.pieces_in_place.keys();
        places.flat_map(|place| [NOTE, ABOUT].map(|it| self.side_file(*place, it))).flatten()
    }

    /// The set's about files that can be read, by the index of their place.
    pub fn abouts(&self) -> &BTreeMap<usize, About> {
        let read = |place| {
            let bytes = self.side_file(place, ABOUT)?.read_vec(0, About::MAX_LEN).ok()?;
            let about = About::decode(&bytes).ok()?;
            (about.set == self.layout.id.to_string()).then_some((place, about))
        };
        self.abouts.get_or_init(|| (0..self.search.places.len()).filter_map(read).collect())
    }

    /// How much recovery data a place should have. One that shows none should have what the set
    /// has, if it has no manifest yet or all other places have some: a killed run leaves it so.
    pub fn recovery_in(&self, place: usize) -> Option<u8> {
        let shown = self.recovery_shown();
        let mut others = self.pieces_in_place.keys().filter(|other| **other != place);
        let is_unfinished = self.search.places[place].is_listed
            && !self.abouts().contains_key(&place)
            && (!self.manifest_places.contains(&place) || others.all(|it| shown.contains_key(it)));
        shown.get(&place).copied().or(self.recovery().filter(|_| is_unfinished))
    }

    /// The most recovery data that any place has.
    pub fn recovery(&self) -> Option<u8> {
        self.recovery_shown().values().max().copied()
    }

    fn recovery_shown(&self) -> &BTreeMap<usize, u8> {
        let shown = |place: usize| {
            let here = self.search.recovery_files.iter().filter(|it| it.file.place_index == place);
            let mut headers = here.filter_map(|source| source.header.as_ref().ok());
            let in_files = headers.find(|it| it.volume.set == self.layout.id).map(|it| it.percent);
            let percent = match self.abouts().get(&place) {
                Some(about) => about.recovery.or(in_files),
                None => in_files.or_else(|| self.recovery_without_about(place)),
            };
            Some((place, percent?))
        };
        self.recovery_shown
            .get_or_init(|| (0..self.search.places.len()).filter_map(shown).collect())
    }

    /// Before there were about files, docs/format-recovery.md recorded it in a line of the note.
    fn recovery_without_about(&self, place: usize) -> Option<u8> {
        let note = self.side_file(place, NOTE)?.read_vec(0, About::MAX_LEN).ok()?;
        let note = Some(String::from_utf8_lossy(&note))
            .filter(|it| it.contains(&self.layout.id.to_string()))?;
        let percent =
            note.lines().find_map(|it| it.strip_prefix("Recovery data: ")?.strip_suffix('%'))?;
        percent.parse().ok().filter(|percent| Code::for_percent(*percent).is_ok())
    }

    /// Whether the place's about file lists the piece.
    pub fn belongs_in(&self, piece: usize, place: usize) -> bool {
        self.abouts().get(&place).is_some_and(|about| about.pieces.contains_key(&piece))
    }

    /// The volumes of `piece` that belong in a place, or `None` for all of them. Only some do on a
    /// disc of many, and where a volume itself is the source.
    pub fn volumes_due_in(&self, place: usize, piece: usize) -> Option<BTreeSet<u32>> {
        let here = self.volumes_in(place).filter(|volume| volume.piece == piece);
        let here: BTreeSet<u32> = here.map(|volume| volume.number()).collect();
        match self.abouts().get(&place).and_then(|about| about.pieces.get(&piece)) {
            Some(noted) => Some(noted.as_ref()? | &here),
            None => {
                let is_disc = here.len() == 1 && self.recorded_place(piece).is_some_and(is_label);
                (is_disc || !self.search.places[place].is_listed).then_some(here)
            }
        }
    }
}
