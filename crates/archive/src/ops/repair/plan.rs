//! Decides where a repair writes each piece, and which of its volumes.

use std::ffi::OsString;
use std::sync::Arc;

use tercet_store::Address;

use crate::check::report::{PieceState, VerifyReport};
use crate::discover::piece::is_complete;
use crate::discover::search::{Origin, SearchedPlace};
use crate::discover::source_file::SourceFile;
use crate::error::Result;
use crate::file_names::{split_volume, volume_name};
use crate::notice::NoticeKind;
use crate::ops::repair::destinations::{Target, Targets, place_of};
use crate::ops::repair::volume_size::{cut_at, known_volume_size, own_volume_size};
use crate::read::open_set::OpenSet;
use crate::text::show;

/// What to write of one piece.
#[derive(Default)]
pub(crate) struct PieceRepair {
    pub volume_size: u64,
    /// Damaged files, by volume number, to be written again where they are.
    pub rewrites: Vec<(u32, Arc<Target>, OsString)>,
    /// Where the volumes go that are neither kept nor rewritten.
    pub home: Option<Arc<Target>>,
    /// The numbers of the volumes that have a sound copy.
    pub kept: Vec<u32>,
}

pub(crate) struct Plan {
    pub pieces: Vec<PieceRepair>,
    /// What will still be wrong afterwards, and what to do about it.
    pub leftovers: Vec<String>,
}

/// The output that each piece is to be rebuilt in, if any.
fn destinations<'a>(
    set: &OpenSet,
    report: &VerifyReport,
    outputs: &'a [Address],
) -> Vec<Option<&'a Address>> {
    let inventory = &set.inventory;
    let is = |piece: &usize, state| report.pieces[*piece].state == state;
    let holds = |output: &Address, piece: usize| {
        let absolute = output.absolute();
        inventory.pieces[piece]
            .volumes
            .iter()
            .any(|volume| place_of(set, &volume.file).absolute == absolute)
    };
    let holds_any = |output: &Address| inventory.layout.pieces().any(|piece| holds(output, piece));
    let lost: Vec<usize> =
        inventory.layout.pieces().filter(|piece| is(piece, PieceState::Missing)).collect();
    // Where there are outputs to spare, one that holds a piece already takes no other.
    let free: Vec<&Address> =
        outputs.iter().filter(|output| outputs.len() <= lost.len() || !holds_any(output)).collect();
    let damaged = inventory
        .layout
        .pieces()
        .filter(|piece| !is(piece, PieceState::Sound) && !lost.contains(piece));
    let movable = damaged.filter(|piece| !outputs.iter().any(|output| holds(output, *piece)));
    // Where there are too few, a piece whose wreck marks its place needs none.
    let unresolved = lost
        .iter()
        .copied()
        .filter(|piece| free.len() >= lost.len() || corrupt_files_of(set, *piece).next().is_none());
    let mut takers = unresolved.chain(movable);

    let mut destinations = vec![None; inventory.pieces.len()];
    for output in &free {
        let shown = show(output.to_os_string());
        let warn = |message| set.control.notice(NoticeKind::Layout, message);
        match takers.next() {
            Some(piece) => destinations[piece] = Some(*output),
            None => warn(format!(
                "nothing is written to {shown}, as no piece needs it; to move a piece, leave its place out of the sources"
            )),
        }
        if holds_any(output) && only_place(set).is_none() {
            warn(format!(
                "{shown} holds a piece already; two in one place are lost, and read, together"
            ));
        }
    }
    if let ([output], Some(_)) = (&free[..], only_place(set)) {
        lost.iter().for_each(|piece| destinations[*piece] = Some(*output));
    }
    destinations
}

pub(crate) fn plan(
    set: &OpenSet,
    report: &VerifyReport,
    outputs: &[Address],
    wanted_volume_size: Option<u64>,
    targets: &mut Targets<'_>,
) -> Result<Plan> {
    let inventory = &set.inventory;
    let mut plan = Plan { pieces: Vec::new(), leftovers: Vec::new() };
    for (piece, destination) in destinations(set, report, outputs).into_iter().enumerate() {
        let is_lost = report.pieces[piece].state == PieceState::Missing;
        let fallback = || {
            corrupt_files_of(set, piece)
                .next()
                .map(|corrupt_file| place_of(set, corrupt_file))
                .or_else(|| only_place(set))
                .or_else(|| vacated_place(set, piece))
                .filter(|_| is_lost)
                .map(|p| p.place.address())
        };
        let piece_repair = match destination.or_else(fallback) {
            Some(address) => {
                let home = targets.take(address)?;
                let size = wanted_volume_size.or_else(|| known_volume_size(set, piece));
                PieceRepair {
                    volume_size: home.volume_size(size.filter(|size| *size > 0)),
                    home: Some(home),
                    ..PieceRepair::default()
                }
            }
            None if is_lost => {
                let name = show(volume_name(&inventory.layout.params, piece, 1));
                plan.leftovers.push(format!("{name} is missing; give a place for it with -o"));
                PieceRepair {
                    volume_size: known_volume_size(set, piece).unwrap_or(0),
                    ..PieceRepair::default()
                }
            }
            None => {
                mend_in_place(set, report, piece, wanted_volume_size, targets, &mut plan.leftovers)?
            }
        };
        plan.pieces.push(piece_repair);
    }
    Ok(plan)
}

fn mend_in_place(
    set: &OpenSet,
    report: &VerifyReport,
    piece: usize,
    wanted_volume_size: Option<u64>,
    targets: &mut Targets<'_>,
    leftovers: &mut Vec<String>,
) -> Result<PieceRepair> {
    let files = &set.inventory.pieces[piece];
    let volume_size = own_volume_size(set, piece)
        .or(wanted_volume_size)
        .or_else(|| known_volume_size(set, piece));
    let mut piece_repair =
        PieceRepair { volume_size: volume_size.unwrap_or(0), ..PieceRepair::default() };
    for corrupt_file in corrupt_files_of(set, piece) {
        let target = targets.take(corrupt_file.place.address())?;
        piece_repair.rewrites.push((
            split_volume(&corrupt_file.listed.name).1,
            target,
            corrupt_file.listed.name.clone(),
        ));
    }
    let counted = set.inventory.home_volumes(piece);
    let mut home = None;
    for (volume, verdict) in files
        .volumes
        .iter()
        .filter(|volume| !volume.is_redundant_copy)
        .zip(&report.pieces[piece].files)
    {
        let (searched, path) = (place_of(set, &volume.file), volume.file.shown());
        let is_ours = searched.origin != Origin::Manifest;
        let fits = cut_at(volume).is_none_or(|size| size == piece_repair.volume_size);
        let counts = fits && counted.iter().any(|other| std::ptr::eq(*other, volume));
        home = home.or(Some(searched).filter(|_| is_ours && counts));
        if verdict.problem.is_none() {
            piece_repair.kept.extend(counts.then(|| volume.number()));
        } else if volume.is_embedded && !volume.file.is_named {
            // It stays as it is, and the volume is written beside it.
        } else if !is_ours {
            let place = show(searched.place.address().to_os_string());
            leftovers.push(format!(
                "{path} is damaged; name {place} as a source to have it mended there"
            ));
        } else if volume.is_embedded || !fits {
            leftovers.push(format!(
                "{path} cannot be mended in place; rebuild the piece elsewhere with -o"
            ));
        } else if is_symlink(&volume.file) {
            leftovers.push(format!(
                "{path} is a link to a damaged file; name that file's folder as the source"
            ));
        } else {
            let target = targets.take(searched.place.address())?;
            piece_repair.rewrites.push((volume.number(), target, volume.file.listed.name.clone()));
        }
    }
    if !is_complete(counted.iter().copied().filter(|volume| !volume.is_embedded)) {
        match home {
            Some(home) => piece_repair.home = Some(targets.take(home.place.address())?),
            None if leftovers.is_empty() => {
                let role = set.inventory.layout.role(piece);
                leftovers.push(format!(
                    "{role} lacks volumes; name its place as a source, or a new one with -o"
                ));
            }
            None => {}
        }
    }
    Ok(piece_repair)
}

fn is_symlink(file: &SourceFile) -> bool {
    matches!(file.place.address(), Address::Local(folder) if folder.join(&file.listed.name).is_symlink())
}

/// The place of a set that is kept in one place, if the user named it.
fn only_place(set: &OpenSet) -> Option<&SearchedPlace> {
    let inventory = &set.inventory;
    let mut places =
        inventory.pieces.iter().flat_map(|piece| &piece.volumes).map(|v| place_of(set, &v.file));
    let first = places.next().filter(|first| first.origin != Origin::Manifest)?;
    let is_together =
        inventory.manifest().map_or(inventory.preferred.len() > 1, |manifest| manifest.together);
    (is_together && places.all(|other| std::ptr::eq(other, first))).then_some(first)
}

/// A lost piece's recorded place, if the user named it. Its manifest shows that the medium is there.
fn vacated_place(set: &OpenSet, piece: usize) -> Option<&SearchedPlace> {
    let mut places = set.inventory.manifests.iter().map(|found| place_of(set, &found.file));
    places.find(|place| {
        place.origin == Origin::Argument && set.inventory.was_put_in(piece, &place.absolute)
    })
}

/// The unrecognisable files in named places that have the names of a piece's volumes.
fn corrupt_files_of(set: &OpenSet, piece: usize) -> impl Iterator<Item = &Arc<SourceFile>> {
    let name = volume_name(&set.inventory.layout.params, piece, 1);
    set.inventory.corrupt_files().filter(move |file| {
        split_volume(&file.listed.name).0 == name.as_encoded_bytes()
            && place_of(set, file).origin != Origin::Manifest
    })
}
