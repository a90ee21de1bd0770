//! Decides where a repair writes each piece, and which of its volumes.

use std::ffi::OsString;
use std::sync::Arc;

use tercet_store::Address;

use super::targets::{Target, Targets, place_of};
use super::volume_size::{cut_at, known_volume_size, own_volume_size};
use super::{PieceState, RepairOptions, VerifyReport};
use crate::names::{split_volume, volume_name};
use crate::read::{Reach, SearchedPlace, SourceFile, is_complete};
use crate::text::show;
use crate::{NoticeKind, Result, Set};

/// What to write of one piece.
#[derive(Default)]
pub(super) struct Mending {
    pub volume_size: u64,
    /// Damaged files, by volume number, to be written again where they are.
    pub rewrites: Vec<(u32, Arc<Target>, OsString)>,
    /// Where the volumes go that are neither kept nor rewritten.
    pub home: Option<Arc<Target>>,
    /// The numbers of the volumes that have a sound copy.
    pub kept: Vec<u32>,
}

pub(super) struct Plan {
    pub pieces: Vec<Mending>,
    /// What will still be wrong afterwards, and what to do about it.
    pub leftovers: Vec<String>,
}

/// The output that each piece is to be rebuilt in, if any.
fn destinations<'a>(
    set: &Set,
    report: &VerifyReport,
    outputs: &'a [Address],
) -> Vec<Option<&'a Address>> {
    let holdings = &set.holdings;
    let is = |piece: &usize, state| report.pieces[*piece].state == state;
    let holds = |output: &Address, piece: usize| {
        let absolute = output.absolute();
        holdings.pieces[piece]
            .volumes
            .iter()
            .any(|volume| place_of(set, &volume.file).absolute == absolute)
    };
    let holds_any =
        |output: &Address| holdings.blueprint.pieces().any(|piece| holds(output, piece));
    let lost: Vec<usize> =
        holdings.blueprint.pieces().filter(|piece| is(piece, PieceState::Missing)).collect();
    // Where there are outputs to spare, one that holds a piece already takes no other.
    let free: Vec<&Address> =
        outputs.iter().filter(|output| outputs.len() <= lost.len() || !holds_any(output)).collect();
    let damaged = holdings
        .blueprint
        .pieces()
        .filter(|piece| !is(piece, PieceState::Sound) && !lost.contains(piece));
    let movable = damaged.filter(|piece| !outputs.iter().any(|output| holds(output, *piece)));
    // Where there are too few, a piece whose wreck marks its place needs none.
    let homeless = lost
        .iter()
        .copied()
        .filter(|piece| free.len() >= lost.len() || wrecks_of(set, *piece).next().is_none());
    let mut takers = homeless.chain(movable);

    let mut destinations = vec![None; holdings.pieces.len()];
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

pub(super) fn plan(
    set: &Set,
    report: &VerifyReport,
    outputs: &[Address],
    options: &RepairOptions,
    targets: &mut Targets<'_>,
) -> Result<Plan> {
    let holdings = &set.holdings;
    let mut plan = Plan { pieces: Vec::new(), leftovers: Vec::new() };
    for (piece, destination) in destinations(set, report, outputs).into_iter().enumerate() {
        let is_lost = report.pieces[piece].state == PieceState::Missing;
        let fallback = || {
            wrecks_of(set, piece)
                .next()
                .map(|wreck| place_of(set, wreck))
                .or_else(|| only_place(set))
                .or_else(|| vacated_place(set, piece))
                .filter(|_| is_lost)
                .map(|p| p.place.address())
        };
        let mending = match destination.or_else(fallback) {
            Some(address) => {
                let home = targets.take(address)?;
                let size = options.volume_size.or_else(|| known_volume_size(set, piece));
                Mending {
                    volume_size: home.volume_size(size.filter(|size| *size > 0)),
                    home: Some(home),
                    ..Mending::default()
                }
            }
            None if is_lost => {
                let name = show(volume_name(&holdings.blueprint.params, piece, 1));
                plan.leftovers.push(format!("{name} is missing; give a place for it with -o"));
                Mending {
                    volume_size: known_volume_size(set, piece).unwrap_or(0),
                    ..Mending::default()
                }
            }
            None => mend_in_place(set, report, piece, options, targets, &mut plan.leftovers)?,
        };
        plan.pieces.push(mending);
    }
    Ok(plan)
}

fn mend_in_place(
    set: &Set,
    report: &VerifyReport,
    piece: usize,
    options: &RepairOptions,
    targets: &mut Targets<'_>,
    leftovers: &mut Vec<String>,
) -> Result<Mending> {
    let files = &set.holdings.pieces[piece];
    let volume_size = own_volume_size(set, piece)
        .or(options.volume_size)
        .or_else(|| known_volume_size(set, piece));
    let mut mending = Mending { volume_size: volume_size.unwrap_or(0), ..Mending::default() };
    for wreck in wrecks_of(set, piece) {
        let target = targets.take(wreck.place.address())?;
        mending.rewrites.push((
            split_volume(&wreck.listed.name).1,
            target,
            wreck.listed.name.clone(),
        ));
    }
    let counted = set.holdings.home_volumes(piece);
    let mut home = None;
    for (volume, verdict) in
        files.volumes.iter().filter(|volume| !volume.is_bystander).zip(&report.pieces[piece].files)
    {
        let (searched, path) = (place_of(set, &volume.file), volume.file.shown());
        let is_ours = searched.reach != Reach::Recorded;
        let fits = cut_at(volume).is_none_or(|size| size == mending.volume_size);
        let counts = fits && counted.iter().any(|other| std::ptr::eq(*other, volume));
        home = home.or(Some(searched).filter(|_| is_ours && counts));
        if verdict.problem.is_none() {
            mending.kept.extend(counts.then(|| volume.number()));
        } else if volume.shares_file && !volume.file.is_named {
            // It stays as it is, and the volume is written beside it.
        } else if !is_ours {
            let place = show(searched.place.address().to_os_string());
            leftovers.push(format!(
                "{path} is damaged; name {place} as a source to have it mended there"
            ));
        } else if volume.shares_file || !fits {
            leftovers.push(format!(
                "{path} cannot be mended in place; rebuild the piece elsewhere with -o"
            ));
        } else if is_symlink(&volume.file) {
            leftovers.push(format!(
                "{path} is a link to a damaged file; name that file's folder as the source"
            ));
        } else {
            let target = targets.take(searched.place.address())?;
            mending.rewrites.push((volume.number(), target, volume.file.listed.name.clone()));
        }
    }
    if !is_complete(counted.iter().copied().filter(|volume| !volume.shares_file)) {
        match home {
            Some(home) => mending.home = Some(targets.take(home.place.address())?),
            None if leftovers.is_empty() => {
                let role = set.holdings.blueprint.role(piece);
                leftovers.push(format!(
                    "{role} lacks volumes; name its place as a source, or a new one with -o"
                ));
            }
            None => {}
        }
    }
    Ok(mending)
}

fn is_symlink(file: &SourceFile) -> bool {
    matches!(file.place.address(), Address::Local(folder) if folder.join(&file.listed.name).is_symlink())
}

/// The place of a set that is kept in one place, if the user named it.
fn only_place(set: &Set) -> Option<&SearchedPlace> {
    let holdings = &set.holdings;
    let mut places =
        holdings.pieces.iter().flat_map(|piece| &piece.volumes).map(|v| place_of(set, &v.file));
    let first = places.next().filter(|first| first.reach != Reach::Recorded)?;
    let is_together =
        holdings.manifest().map_or(holdings.preferred.len() > 1, |manifest| manifest.together);
    (is_together && places.all(|other| std::ptr::eq(other, first))).then_some(first)
}

/// A lost piece's recorded place, if the user named it. Its manifest shows that the medium is there.
fn vacated_place(set: &Set, piece: usize) -> Option<&SearchedPlace> {
    let mut places = set.holdings.manifests.iter().map(|found| place_of(set, &found.file));
    places.find(|place| {
        place.reach == Reach::Named && set.holdings.was_put_in(piece, &place.absolute)
    })
}

/// The unrecognisable files in named places that have the names of a piece's volumes.
fn wrecks_of(set: &Set, piece: usize) -> impl Iterator<Item = &Arc<SourceFile>> {
    let name = volume_name(&set.holdings.blueprint.params, piece, 1);
    set.holdings.wrecks().filter(move |file| {
        split_volume(&file.listed.name).0 == name.as_encoded_bytes()
            && place_of(set, file).reach != Reach::Recorded
    })
}
