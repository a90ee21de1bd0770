//! The verdict on what lies beside the pieces, and on how many places and disks can be lost.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;

use tercet_format::names::{MANIFEST, OwnName, file_name, volume_name};
use tercet_platform::path::{from_bytes, is_single_name};
use tercet_store::Address;
use tercet_text::{join_and, show};

use crate::diagnostics::advice::SetAdvice;
use crate::diagnostics::error::Result;
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::discover::copies::last_name_in;
use crate::discover::inventory::{Inventory, UnrecognisedFile};
use crate::discover::search::Origin;
use crate::discover::whereabouts::{Absence, Whereabouts};
use crate::health::report::{FileReport, PieceReport, PlaceReport};
use crate::health::scrub::Findings;
use crate::placement::{Margin, Placement};
use crate::runtime::control::Control;
use crate::temporary::Temporary;
use crate::volume::marks::{ManifestFile, Volume};
use crate::volume::piece::is_complete;

/// Whether the file is still as the search read it, which may have been from a cache.
pub(crate) fn is_intact_now(inventory: &Inventory, found: &ManifestFile) -> Result<bool> {
    Ok(found.is_intact(inventory.macs())
        && (found.file.is_remote() || found.file.read_vec(0, found.bytes.len())? == found.bytes))
}

pub(crate) fn judge_manifests(inventory: &Inventory) -> Result<Vec<FileReport>> {
    let mut reports = Vec::new();
    for found in &inventory.manifests {
        let problem =
            (!is_intact_now(inventory, found)?).then(|| "it is damaged or was altered".into());
        reports.push(FileReport::of(&found.file, problem));
    }
    let unrecognised = inventory.unrecognised_files().filter(|file| file.name == OwnName::Manifest);
    reports.extend(unrecognised.map(report_unrecognised));
    Ok(reports)
}

/// A volume that could not be accessed is reported with its piece.
pub(crate) fn unrecognised_volumes(inventory: &Inventory) -> Vec<FileReport> {
    let volumes = inventory.unrecognised_files().filter(|found| found.piece().is_some());
    volumes.filter(|found| found.file.access_failure().is_none()).map(report_unrecognised).collect()
}

fn report_unrecognised(found: UnrecognisedFile<'_>) -> FileReport {
    let problem = found.file.failure().map(ToString::to_string);
    let problem = problem.unwrap_or("it is damaged, or is not part of this set".into());
    FileReport::of(found.file, Some(problem))
}

/// A place should have a manifest if the set was put there. Pieces that were moved by hand need
/// only one between them.
pub(crate) fn lacks_manifest(inventory: &Inventory, index: usize) -> bool {
    let searched = &inventory.search.places[index];
    let is_unknown_where = (inventory.manifest())
        .is_none_or(|manifest| !manifest.together && manifest.descriptor.params.hide_places);
    let is_recorded = |piece| inventory.was_put_in(piece, &searched.absolute);
    let mut unrecognised = inventory.unrecognised_files();
    searched.is_listed
        && (inventory.pieces_in_place.contains_key(&index)
            || inventory.abouts().get(&index).is_some_and(|it| it.pieces.is_empty()))
        && !inventory.manifest_places.contains(&index)
        && !unrecognised.any(|it| it.name == OwnName::Manifest && it.file.place_index == index)
        && (is_unknown_where
            || inventory.layout.pieces().any(is_recorded)
            || inventory.abouts().contains_key(&index))
}

pub(crate) fn absent_manifests(inventory: &Inventory) -> impl Iterator<Item = FileReport> {
    let name = file_name(&inventory.layout.params.name, MANIFEST);
    let places = inventory.search.places.iter().enumerate();
    let lacking = places.filter(|(index, _)| lacks_manifest(inventory, *index));
    lacking.map(move |(_, it)| FileReport::missing(it.place.address().child_display(&name)))
}

pub(crate) fn incomplete_copies(
    inventory: &Inventory,
    whereabouts: &Whereabouts,
) -> Vec<FileReport> {
    let path = |piece, place: &Address| {
        place.child_display(&volume_name(&inventory.layout.params, piece, 1))
    };
    let incomplete = whereabouts.incomplete_copies.iter().map(|copy| {
        FileReport::missing(path(copy.piece, inventory.search.places[copy.place].place.address()))
    });
    let absent = whereabouts.absent_further_copies().filter_map(|copy| {
        let report = FileReport::missing(path(copy.piece, &copy.place));
        match &copy.absence {
            Absence::Failed(error) => {
                let problem = Some(error.to_string());
                Some(FileReport { problem, is_missing: false, is_unread: true, ..report })
            }
            absence => absence.is_missing().then_some(report),
        }
    });
    incomplete.chain(absent).collect()
}

pub(crate) fn holdings(inventory: &Inventory) -> Vec<PlaceReport> {
    let places = inventory.pieces_in_place.iter().map(|(index, pieces)| PlaceReport {
        path: inventory.search.places[*index].place.address().to_string(),
        pieces: pieces.iter().map(|piece| inventory.layout.role(*piece)).collect(),
    });
    places.collect()
}

/// The files that an interrupted pack left under temporary names.
pub(crate) fn unfinished_files(inventory: &Inventory) -> Vec<String> {
    let manifests = inventory.manifests.iter().map(|found| &found.file);
    let files = inventory.volumes().map(|volume| &volume.file).chain(manifests);
    let temporary = files.filter(|file| Temporary::parse(&file.listed.name).is_some());
    temporary.map(|file| file.path()).collect()
}

/// Warns where the user may believe that a place was checked, and nothing in it was.
pub(crate) fn warn_unchecked_places(
    inventory: &Inventory,
    whereabouts: &Whereabouts,
    control: &Control,
) {
    for copy in
        whereabouts.absent_further_copies().filter(|it| matches!(it.absence, Absence::NotNamed))
    {
        let notice = Notice::new(NoticeKind::NotRead, inventory.describe_absent_copy(copy));
        control.warn(notice.with_advice(SetAdvice::AddSources(vec![copy.place.to_os_string()])));
    }
    let is_recorded = |address: &Address| {
        inventory.layout.pieces().any(|piece| inventory.was_put_in(piece, address))
    };
    let followed = inventory.search.places.iter().enumerate().filter(|(index, it)| {
        it.origin == Origin::Manifest
            && is_recorded(&it.absolute)
            && inventory.holds_a_piece(*index)
    });
    let followed = Vec::from_iter(followed.map(|(_, it)| it.place.address().to_os_string()));
    let named = inventory.manifests.iter().filter(|found| found.file.is_named());
    let mut copied = named.filter(|found| {
        !is_recorded(&inventory.search.place_of(&found.file).absolute)
            && (!inventory.keeps_manifest_apart(found.file.place_index)
                || likely_copies(inventory, found.file.place.address()).len() > 1)
    });
    if let Some(found) = copied.next().filter(|_| !followed.is_empty()) {
        let message = format!(
            "{} is not in one of the places that it records. The pieces were read from those \
             places: {}. Copies of them elsewhere were not checked",
            found.file.shown(),
            join_and(followed.iter().map(show)),
        );
        let copies = likely_copies(inventory, found.file.place.address());
        let notice = Notice::new(NoticeKind::Source, message).with_path(found.file.path());
        control.warn(notice.with_advice(SetAdvice::VerifyCopies(copies)));
    }
    for (index, searched) in inventory.search.places.iter().enumerate() {
        if searched.origin == Origin::Argument
            && !inventory.search.is_narrowed
            && whereabouts.absent().next().is_none()
            && !inventory.manifest_places.contains(&index)
            && !inventory.holds_a_piece(index)
        {
            let place = searched.place.address().to_os_string();
            let message = format!("{} holds no piece of this set", show(&place));
            control.warn(Notice::new(NoticeKind::Source, message).with_path(place));
        }
    }
}

/// `place`, and the folders beside it that are named like the recorded places.
fn likely_copies(inventory: &Inventory, place: &Address) -> Vec<OsString> {
    let mut copies = vec![place.to_os_string()];
    let Address::Local(folder) = place else { return copies };
    let Address::Local(absolute) = place.absolute() else { return copies };
    let base = if folder.file_name().is_some() { folder } else { &absolute };
    let names = |piece| inventory.recorded_places(piece).map(move |it| (piece, last_name_in(it)));
    for (piece, name) in inventory.layout.pieces().flat_map(names).filter(|it| is_single_name(it.1))
    {
        let sibling = base.with_file_name(from_bytes(name));
        let is_original = inventory.was_put_in(piece, &Address::Local(sibling.clone()).absolute());
        if sibling != *base
            && !is_original
            && sibling.is_dir()
            && !copies.iter().any(|c| *c == sibling)
        {
            copies.push(sibling.into());
        }
    }
    copies
}

/// `None` if some record is lost. Each piece has a key share as well as blocks, so both must have spares.
pub(crate) fn spare_pieces(inventory: &Inventory, findings: &Findings) -> Option<usize> {
    let shares = inventory.has_share.iter().filter(|has| **has).count();
    let spare_shares = shares.saturating_sub(inventory.layout.need());
    (findings.lost_records == 0).then(|| findings.margin.unwrap_or(usize::MAX).min(spare_shares))
}

/// Damage is allowed for by needing as many more pieces as it has taken from `spare_pieces`.
pub(crate) fn spare_places(
    inventory: &Inventory,
    pieces: &[PieceReport],
    spare_pieces: usize,
) -> Margin {
    let mut holdings: Vec<(usize, usize)> = Vec::new();
    let mut merged = MergedPlaces::default();
    for (piece, report) in pieces.iter().enumerate() {
        let mut intact: BTreeMap<usize, Vec<&Volume>> = BTreeMap::new();
        for ((_, volume), file) in inventory.pieces[piece].own_volumes().zip(&report.files) {
            let volumes = intact.entry(volume.file.place_index).or_default();
            volumes.extend(file.problem.is_none().then_some(volume));
        }
        let whole = intact.iter().filter(|(_, volumes)| is_complete(volumes.iter().copied()));
        let whole: Vec<usize> = whole.map(|(place, _)| *place).collect();
        if whole.is_empty() {
            // It takes all these places to make the piece, so losing one is like losing them all.
            merged.merge(intact.keys().copied());
            holdings.extend(intact.keys().next().map(|place| (piece, *place)));
        }
        holdings.extend(whole.into_iter().map(|place| (piece, place)));
    }
    let found = pieces.iter().filter(|piece| !piece.files.is_empty()).count();
    let address =
        |place| inventory.search.places[merged.representative(place)].place.address().clone();
    let holdings = holdings.into_iter().map(|(piece, place)| (piece, address(place)));
    Placement::new(found.saturating_sub(spare_pieces).max(1), holdings).margin()
}

/// Groups of places that count as one.
#[derive(Default)]
struct MergedPlaces(Vec<BTreeSet<usize>>);

impl MergedPlaces {
    fn merge(&mut self, places: impl Iterator<Item = usize>) {
        let mut group: BTreeSet<usize> = places.collect();
        let touched: Vec<_> = self.0.extract_if(.., |other| !other.is_disjoint(&group)).collect();
        group.extend(touched.into_iter().flatten());
        self.0.push(group);
    }

    fn representative(&self, place: usize) -> usize {
        let group = self.0.iter().find(|group| group.contains(&place));
        group.and_then(|group| group.first().copied()).unwrap_or(place)
    }
}
