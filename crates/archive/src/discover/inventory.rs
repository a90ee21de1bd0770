//! One set as far as it was found: its pieces and manifests, and its secret if they are enough.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use tercet_codec::{SetLayout, Shares, recover_shares};
use tercet_format::names::{ABOUT, NOTE, OwnName, split_member, volume_name};
use tercet_format::recovery::{Code, VolumeId};
use tercet_format::{About, MacKeys, Manifest, SeriesHint};
use tercet_platform::path::to_bytes;
use tercet_store::Address;
use tercet_text::{escape, labelled, show};

use crate::diagnostics::error::Result;
use crate::discover::dating::Dating;
use crate::discover::search::{FoundPage, Search};
use crate::discover::selection::SelectedSet;
use crate::volume::file::SourceFile;
use crate::volume::marks::{ManifestFile, Volume};
use crate::volume::piece::{Piece, classify};
use crate::volume::recovery::stands_for_all;

pub(crate) struct Inventory {
    pub layout: SetLayout,
    pub pieces: Vec<Piece>,
    pub manifests: Vec<ManifestFile>,
    pub search: Search,
    /// The pieces that were found. The first K are those to read if all goes well.
    pub preferred: Vec<usize>,
    /// For each piece, whether its true key share is at hand.
    pub has_share: Vec<bool>,
    /// The bytes in all files of all pieces.
    pub found_len: u64,
    /// The pieces in each place that has any, by the place's index.
    pub pieces_in_place: BTreeMap<usize, BTreeSet<usize>>,
    /// The indices of the places that have a manifest.
    pub manifest_places: BTreeSet<usize>,
    pub(crate) recovered: Option<Shares>,
    pub(crate) abouts: OnceLock<BTreeMap<usize, About>>,
    pub(crate) recovery_shown: OnceLock<BTreeMap<usize, u8>>,
    /// The files in which all that was recognised is stray.
    overwritten: Vec<Arc<SourceFile>>,
    best_manifest: Option<usize>,
}

/// A file that has one of the set's names, and in which no volume or manifest was recognised.
pub(crate) struct UnrecognisedFile<'a> {
    pub file: &'a Arc<SourceFile>,
    pub name: OwnName,
}

impl Inventory {
    pub fn new(selected: SelectedSet) -> Result<Self> {
        let SelectedSet { id, params, volumes, manifests, search } = selected;
        let layout = SetLayout::new(id, params)?;
        let first_manifest = manifests.first().map(|found| &found.manifest);
        let descriptor = (first_manifest.map(|manifest| &manifest.descriptor))
            .or_else(|| volumes.iter().find_map(Volume::descriptor));
        let recovered = recover_shares(
            &layout,
            descriptor,
            volumes.iter().map(|it| (it.piece, it.share)).collect(),
        )?;
        let mut has_share = vec![false; layout.params.pieces()];
        for volume in &volumes {
            has_share[volume.piece] |= match &recovered {
                Some(shares) => shares.of(volume.piece) == volume.share,
                None => descriptor.is_none_or(|known| known.has_share(volume.piece, &volume.share)),
            };
        }
        let found_len = volumes.iter().map(|volume| volume.file.len()).fold(0, u64::saturating_add);
        let pieces = sort_into_pieces(&layout, first_manifest, volumes);

        let mut pieces_in_place: BTreeMap<usize, BTreeSet<usize>> = BTreeMap::new();
        for (_, volume) in pieces.iter().flat_map(Piece::own_volumes) {
            pieces_in_place.entry(volume.file.place_index).or_default().insert(volume.piece);
        }
        let all = || pieces.iter().flat_map(|piece| &piece.volumes);
        let mut overwritten: Vec<Arc<SourceFile>> = Vec::new();
        for Volume { file, .. } in all().filter(|volume| volume.is_stray) {
            let mut others = all().filter(|it| !it.is_stray).map(|it| &it.file).chain(&overwritten);
            if !others.any(|other| Arc::ptr_eq(other, file)) {
                overwritten.push(Arc::clone(file));
            }
        }
        let macs = recovered.as_ref().map(Shares::macs);
        let intact = (0..manifests.len()).filter(|index| manifests[*index].is_intact(macs));
        let preferred = preferred_order(&layout, &pieces);
        Ok(Self {
            preferred,
            best_manifest: intact.min_by_key(|index| !manifests[*index].file.is_named()),
            manifest_places: manifests.iter().map(|found| found.file.place_index).collect(),

            abouts: OnceLock::new(),
            recovery_shown: OnceLock::new(),
            overwritten,
            layout,
            pieces,
            manifests,
            search,
            has_share,
            found_len,
            pieces_in_place,
            recovered,
        })
    }

    pub fn macs(&self) -> Option<&MacKeys> {
        self.recovered.as_ref().map(Shares::macs)
    }

    /// The manifest to go by: an intact one that the user named, or else any intact one.
    pub fn best_manifest(&self) -> Option<&ManifestFile> {
        self.best_manifest.map(|index| &self.manifests[index])
    }

    pub fn manifest(&self) -> Option<&Manifest> {
        self.best_manifest().map(|found| &found.manifest)
    }

    /// The volumes that verify and repair look at.
    pub fn volumes(&self) -> impl Iterator<Item = &Volume> + Clone {
        self.pieces.iter().flat_map(Piece::own_volumes).map(|(_, volume)| volume)
    }

    pub fn local_volumes(&self) -> impl Iterator<Item = std::path::PathBuf> {
        self.volumes().filter_map(|volume| volume.file.local_path())
    }

    /// Its volumes, manifests, recovery files, notes, about files and restore pages.
    pub fn local_files(&self) -> impl Iterator<Item = std::path::PathBuf> {
        let volumes = self.pieces.iter().flat_map(|piece| &piece.volumes);
        (volumes.map(|volume| &volume.file))
            .chain(self.manifests.iter().map(|found| &found.file))
            .chain(self.search.recovery_files.iter().map(|found| &found.file))
            .chain(self.texts())
            .chain(self.pages().map(|page| &page.file))
            .filter_map(|file| file.local_path())
    }

    pub fn volumes_in(&self, place: usize) -> impl Iterator<Item = &Volume> + Clone {
        self.volumes().filter(move |volume| volume.file.place_index == place)
    }

    /// The size that a piece was cut at, so that it is rebuilt to the byte. 0 stands for no limit.
    pub fn volume_size(&self, piece: usize) -> Option<u64> {
        let recorded = self.manifest().map(|manifest| manifest.pieces[piece].volume_size);
        let shown = || self.pieces[piece].volumes.iter().filter_map(Volume::cut_at);
        shown().find(|size| Some(*size) == recorded).or_else(|| shown().next()).or(recorded)
    }

    /// The largest that any piece was cut at.
    pub fn any_volume_size(&self) -> u64 {
        self.layout.pieces().filter_map(|piece| self.volume_size(piece)).max().unwrap_or(0)
    }

    /// Whether all pieces belong in one place. Without a manifest, whether several were found in one.
    pub fn is_kept_together(&self) -> bool {
        match self.manifest() {
            Some(manifest) => manifest.together,
            None => self.pieces_in_place.len() == 1 && self.preferred.len() > 1,
        }
    }

    /// Whether `absolute` is one of the piece's recorded places.
    pub fn was_put_in(&self, piece: usize, absolute: &Address) -> bool {
        self.recorded_places(piece).any(|place| place == to_bytes(&absolute.to_os_string()))
    }

    /// The piece's place, and then those of its further copies.
    pub fn recorded_places(&self, piece: usize) -> impl Iterator<Item = &[u8]> {
        let copies = self.recorded_copies().and_then(|copies| copies.get(&piece));
        let copies = copies.into_iter().flatten().map(String::as_bytes);
        self.recorded_place(piece).into_iter().chain(copies)
    }

    /// By the about file beside the manifest that is gone by, as a repair updates the two together.
    pub fn recorded_copies(&self) -> Option<&BTreeMap<usize, Vec<String>>> {
        let beside = self.abouts().get(&self.best_manifest()?.file.place_index);
        beside.or(self.abouts().values().next()).map(|about| &about.copies)
    }

    pub fn has_recorded_copies(&self, piece: usize) -> bool {
        self.recorded_places(piece).nth(1).is_some()
    }

    pub fn recorded_place(&self, piece: usize) -> Option<&[u8]> {
        let place = &self.manifest()?.pieces[piece].place;
        (!place.is_empty()).then_some(place)
    }

    /// The file name of a volume, for a message.
    pub fn shown_name(&self, piece: usize, volume: u32) -> String {
        show(volume_name(&self.layout.params, piece, volume))
    }

    /// Those that could not be accessed are among them. Notes and files of a newer format are not.
    pub fn unrecognised_files(&self) -> impl Iterator<Item = UnrecognisedFile<'_>> {
        let invalid = self.search.refused.iter().filter(|refused| !refused.is_newer());
        let files = self.search.unknown.iter().chain(invalid.map(|refused| &refused.file));
        files.chain(&self.overwritten).filter_map(|file| {
            let name = OwnName::parse(&self.layout.params, &file.listed.name)?;
            let is_expected = match name {
                OwnName::Volume { piece, number } => {
                    self.manifest().is_none_or(|manifest| number <= manifest.pieces[piece].volumes)
                }
                OwnName::Manifest => true,
                _ => false,
            };
            is_expected.then_some(UnrecognisedFile { file, name })
        })
    }
}

impl UnrecognisedFile<'_> {
    pub fn piece(&self) -> Option<usize> {
        match self.name {
            OwnName::Volume { piece, .. } => Some(piece),
            _ => None,
        }
    }
}

fn sort_into_pieces(
    layout: &SetLayout,
    manifest: Option<&Manifest>,
    volumes: Vec<Volume>,
) -> Vec<Piece> {
    let longest = manifest.and_then(|manifest| {
        let entries = manifest.pieces.iter();
        entries.map(|entry| if entry.volume_size > 0 { entry.volume_size } else { entry.len }).max()
    });
    let mut by_piece: Vec<Vec<Volume>> = layout.pieces().map(|_| Vec::new()).collect();
    volumes.into_iter().for_each(|volume| by_piece[volume.piece].push(volume));
    for volumes in &mut by_piece {
        volumes.sort_by_key(|volume| volume.range().start);
        classify(volumes, longest);
    }
    by_piece.into_iter().map(Piece::new).collect()
}

/// Local pieces first, since decoding parity costs less than fetching from a server.
fn preferred_order(layout: &SetLayout, pieces: &[Piece]) -> Vec<usize> {
    let mut order: Vec<usize> = layout.pieces().filter(|piece| pieces[*piece].is_found()).collect();
    order.sort_by_cached_key(|piece| pieces[*piece].volumes.iter().all(|v| v.file.is_remote()));
    let first = layout.need().min(order.len());
    order[..first].sort_unstable();
    order
}

impl Inventory {
    /// The set's file `NAME.suffix` in a place.
    pub fn side_file(&self, place: usize, suffix: &str) -> Option<&Arc<SourceFile>> {
        self.search.side_file(place, (&self.layout.params.name, self.layout.id), suffix)
    }

    /// The notes and about files beside the pieces.
    pub fn texts(&self) -> impl Iterator<Item = &Arc<SourceFile>> {
        let places = self.pieces_in_place.keys();
        places.flat_map(|place| [NOTE, ABOUT].map(|it| self.side_file(*place, it))).flatten()
    }

    /// The files beside the pieces that have the restore page's name.
    pub fn pages(&self) -> impl Iterator<Item = &FoundPage> {
        self.pieces_in_place.keys().filter_map(|at| self.search.places[*at].page.as_deref())
    }

    /// The set's about files that can be read, by the index of their place.
    pub fn abouts(&self) -> &BTreeMap<usize, About> {
        let SetLayout { params, id, .. } = &self.layout;
        let read = |place| Some((place, self.search.about_in(place, &params.name, *id)?));
        self.abouts.get_or_init(|| (0..self.search.places.len()).filter_map(read).collect())
    }

    pub fn dating(&self) -> Dating {
        Dating::of(self.abouts().values(), self.local_volumes())
    }

    /// The owner's message, as most about files have it.
    pub fn message(&self) -> Option<&String> {
        most_common(self.abouts().values().filter_map(|about| about.message.as_ref()))
    }

    /// The owner's name for the medium of a piece, as most about files have it.
    pub fn owner_label(&self, piece: usize) -> Option<&String> {
        most_common(self.abouts().values().filter_map(|about| about.labels.get(&piece)))
    }

    /// The first of those that the place with this absolute address holds.
    pub fn piece_found_in(&self, place: &Address) -> Option<usize> {
        self.pieces_in_place.get(&self.search.index_of(place)?)?.iter().min().copied()
    }

    pub fn owner_labels(&self) -> BTreeMap<usize, String> {
        self.layout
            .pieces()
            .filter_map(|piece| Some((piece, self.owner_label(piece)?.clone())))
            .collect()
    }

    /// Where a piece was put, for a message.
    pub fn shown_place(&self, piece: usize) -> Option<String> {
        labelled(self.owner_label(piece), self.recorded_place(piece).map(escape))
    }

    /// Whether its pack found no data, or could not read all of its inputs.
    pub fn lacks_data(&self) -> bool {
        self.abouts().values().any(|about| about.lacks_data)
    }

    /// What its about files say of a series.
    pub fn series_hint(&self) -> Option<&SeriesHint> {
        self.abouts().values().find_map(|about| about.series.as_ref())
    }

    /// Whether it is a later set of a series, or the search has seen one of its own.
    pub fn has_relatives(&self) -> bool {
        let name = &self.layout.params.name;
        let is_later = |other: &[u8]| other != name && split_member(other).0 == name;
        (split_member(name).1 > 1 && self.series_hint().is_some())
            || self.search.volumes.iter().any(|it| is_later(&it.params.name))
    }

    /// Its IDs before it was repacked.
    pub fn earlier_ids(&self) -> Vec<String> {
        self.abouts()
            .values()
            .map(|about| about.was.clone())
            .max_by_key(Vec::len)
            .unwrap_or_default()
    }

    /// False only if an about file shows that it was no part of a series when it was written.
    pub fn may_hold_index(&self) -> bool {
        self.series_hint().is_some() || self.abouts().values().all(|about| about.writer.is_none())
    }

    /// Whether its pack went on without a place, and no repair has made up for that yet.
    pub fn lacks_places(&self) -> bool {
        self.abouts().values().any(|about| about.lacks_places)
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

    /// The recovery data of a small core, which the other pieces need not have.
    pub fn core_recovery(&self) -> Option<u8> {
        let headers = self.search.recovery_files.iter().filter_map(|it| it.header.as_ref().ok());
        let mut of_core = headers.filter(|it| {
            it.volume.set == self.layout.id && !stands_for_all(&self.layout, it.volume.piece.into())
        });
        let noted = self.abouts().values().find_map(|about| about.core_recovery);
        noted.or_else(|| Some(of_core.next()?.percent).filter(|it| Some(*it) > self.recovery()))
    }

    /// The most recovery data that any place has for all its pieces.
    pub fn recovery(&self) -> Option<u8> {
        self.recovery_shown().values().max().copied()
    }

    fn recovery_shown(&self) -> &BTreeMap<usize, u8> {
        let shown = |place: usize| {
            let here = self.search.recovery_files.iter().filter(|it| it.file.place_index == place);
            let mut headers = here.filter_map(|source| source.header.as_ref().ok());
            let counts = |of: VolumeId| {
                of.set == self.layout.id && stands_for_all(&self.layout, of.piece.into())
            };
            let in_files = headers.find(|it| counts(it.volume)).map(|it| it.percent);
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
                let is_disc =
                    here.len() == 1 && self.manifest().is_some_and(|it| it.is_labelled(piece));
                (is_disc || !self.search.places[place].is_listed).then_some(here)
            }
        }
    }
}

fn most_common<T: Ord + Copy>(values: impl Iterator<Item = T>) -> Option<T> {
    let mut values = Vec::from_iter(values);
    values.sort_unstable();
    values.chunk_by(T::eq).max_by_key(|equal| equal.len()).map(|equal| equal[0])
}
