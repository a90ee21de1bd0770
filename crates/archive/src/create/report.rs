//! What a caller learns about a new set, or from a dry run.

use std::ffi::OsString;
use std::path::PathBuf;

use tercet_codec::SetLayout;
use tercet_format::names::{MANIFEST, file_name, volume_name};
use tercet_format::{Params, PieceEntry};
use tercet_platform::path::from_bytes;
use tercet_store::Address;

use crate::create::addresses::Addresses;
use crate::create::new_set::NewSet;
use crate::create::options::PackOptions;
use crate::create::replace::{IfWeaker, NewContents};
use crate::create::space::{FreeSpace, SpaceEstimate};
use crate::diagnostics::error::{Error, Result};
use crate::encoder::Written;
use crate::records::set::{Contents, Description};
use crate::volume::recovery::percent_for;
use crate::volume::sector_loss::SectorLoss;

/// A set that is complete and durable.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackReport {
    /// The set.
    pub set: Description,
    /// Its pieces, in order.
    pub pieces: Vec<PackedPiece>,
    /// The owner's message, which anyone with one medium can read.
    pub message: Option<String>,
    /// What it holds.
    pub contents: Contents,
    /// How many of its entries are folders.
    pub folders: u64,
    /// Inputs that are not in the set, or only in part. A notice named each.
    pub unreadable: u64,
    /// Files that changed while they were read. A notice named each.
    pub changed: u64,
    /// The sets of the same name that it replaced.
    pub replaced: Vec<ReplacedSet>,
    /// The volumes of those sets that are still in its places, as under other names.
    pub old_volumes_left: Vec<String>,
    /// Whether it was read back from its media.
    pub verified: bool,
    /// How many whole disks it can lose, if any of its places is local.
    pub spare_disks: Option<usize>,
    /// How many whole places it can lose, of those that it was written to.
    pub spare_places: usize,
    /// The places that it went on without. Its manifests name them, and a repair completes it.
    pub missing: Vec<MissingPlace>,
    /// Its recovery data, in percent.
    pub recovery: Option<u8>,
    /// The recovery data of its core, in percent, where a small core got more than the rest.
    pub core_recovery: Option<u8>,
    /// The most that one bad sector can cost, with all its files at hand.
    pub sector_loss: SectorLoss,
    /// The path or URL of each manifest that is kept where there is no piece.
    pub further_manifests: Vec<String>,
}

/// One piece of a new set.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackedPiece {
    /// What it is called: `core`, `parity1`, `piece3`.
    pub role: String,
    /// Its place, as given.
    pub place: OsString,
    /// The owner's name for its medium.
    pub label: Option<String>,
    /// The path or URL of its first volume.
    pub path: String,
    /// The same for each further copy.
    pub copies: Vec<String>,
    /// Where the file system of a local place is mounted.
    pub mount_point: Option<PathBuf>,
    /// The bytes in all its volumes.
    pub len: u64,
    /// How many volumes it has.
    pub volumes: u32,
    /// The labels of its media, if they were written one by one.
    pub labels: Vec<String>,
}

/// A place that was absent or failed, under [`PackOptions::allow_missing`](crate::PackOptions::allow_missing).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MissingPlace {
    /// The place, as given.
    pub place: OsString,
    /// The path or URL of the first volume of each piece that it was to get, or else of the manifest.
    pub paths: Vec<String>,
    /// Why it was given up.
    pub cause: Error,
}

/// A set that a new one of the same name replaces.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReplacedSet {
    /// Its ID, as 64 hexadecimal digits.
    pub id: String,
    /// The day it was written, such as `2026-03-01`, by its about file or else by its files.
    pub date: Option<String>,
    /// The bytes in its files in the new set's places.
    pub len: u64,
    /// What it holds. This is given only in the error for a set that exists, if it can be read.
    pub contents: Option<Contents>,
}

impl PackReport {
    /// For a set that replaced nothing and was not read back.
    pub(crate) fn new(
        layout: &SetLayout,
        written: &Written,
        addresses: &Addresses,
        (recovery, core_recovery): (Option<u8>, Option<u8>),
        options: &PackOptions,
    ) -> Self {
        let labels = options.labels_of_pieces(&layout.params);
        let Addresses { distinct, of_piece } = addresses;
        let path = |piece, place: &usize| {
            distinct[*place].child_display(&volume_name(&layout.params, piece, 1))
        };
        let is_unprotected = |piece: &usize| {
            layout.params.pieces() == layout.need()
                && of_piece[*piece].len() == 1
                && percent_for(*piece, recovery, core_recovery).is_none()
        };
        let losses = layout.pieces().filter(is_unprotected).map(|it| written.sector_losses[it]);
        let manifest = file_name(&layout.params.name, MANIFEST);
        let apart = &distinct[addresses.holders().len()..];
        let describe = |(piece, entry): (usize, &PieceEntry)| PackedPiece {
            role: layout.role(piece),
            label: labels.get(&piece).cloned(),
            place: distinct[of_piece[piece][0]].to_os_string(),
            path: path(piece, &of_piece[piece][0]),
            copies: of_piece[piece][1..].iter().map(|place| path(piece, place)).collect(),
            mount_point: None,
            len: entry.len,
            volumes: entry.volumes,
            labels: Vec::new(),
        };
        Self {
            set: Description::of(layout),
            pieces: written.pieces.iter().enumerate().map(describe).collect(),
            message: options.tidy_message(),
            contents: Contents::of(written.contents()),
            folders: written.folders,
            unreadable: 0,
            changed: 0,
            replaced: Vec::new(),
            old_volumes_left: Vec::new(),
            verified: false,
            spare_disks: None,
            spare_places: layout.params.pieces() - layout.need(),
            missing: Vec::new(),
            recovery,
            core_recovery,
            sector_loss: losses.fold(SectorLoss::default(), SectorLoss::max),
            further_manifests: apart.iter().map(|place| place.child_display(&manifest)).collect(),
        }
    }
}

/// What a pack would do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackPlan {
    /// The set's name.
    pub name: OsString,
    /// K: this many pieces would restore it.
    pub need: usize,
    /// N: it would have this many pieces.
    pub total: usize,
    /// What it would hold. Unknown for a stream.
    pub contents: Option<Contents>,
    /// How many of its entries would be folders.
    pub folders: u64,
    /// Inputs that cannot be read. A notice named each.
    pub unreadable: u64,
    /// The most volumes in all its pieces, which is when nothing compresses. Unknown for a stream.
    pub max_volumes: Option<u64>,
    /// Its places, each once.
    pub places: Vec<PlannedPlace>,
    /// The places that it would go on without.
    pub missing: Vec<MissingPlace>,
    /// The sets that it would replace.
    pub replaced: Vec<ReplacedSet>,
}

/// What a pack would write to one place.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlannedPlace {
    /// The place, as given.
    pub place: OsString,
    /// The name of the first volume of each piece that goes there, or else that of the manifest.
    pub files: Vec<OsString>,
    /// The most bytes that it needs, which is when nothing compresses. Unknown for a stream.
    pub max_len: Option<u64>,
    /// The bytes that are free there, if it is local. An old set stays until the new one is whole.
    pub available: Option<u64>,
    /// Whether `available` covers this place and the others on its file system, if that is known.
    pub fits: Option<bool>,
}

impl NewSet<'_> {
    /// Gives the errors and warnings of the real run, as far as its contents are known.
    pub fn dry_run(&self, contents: Option<(NewContents, SpaceEstimate)>) -> Result<PackPlan> {
        let Self { params, addresses, existing, options, control, .. } = self;
        self.check_protection(IfWeaker::Warn)?;
        let (contents, estimate) = contents.unzip();
        let totals = contents.as_ref().map(|contents| contents.totals);
        contents
            .map_or(Ok(()), |it| existing.check_contents(it, IfWeaker::Warn, options, control))?;
        Ok(PackPlan {
            name: from_bytes(&params.name),
            need: params.need(),
            total: params.pieces(),
            contents: totals.map(Contents::of),
            folders: 0,
            unreadable: 0,
            max_volumes: estimate.as_ref().map(SpaceEstimate::max_volumes),
            places: planned_places(addresses, params, estimate.as_ref()),
            missing: self.missing_places(),
            replaced: existing.describe(),
        })
    }

    pub(super) fn missing_places(&self) -> Vec<MissingPlace> {
        let describe = |(index, cause): (usize, Error)| MissingPlace {
            place: self.addresses.distinct[index].to_os_string(),
            paths: first_files(&self.addresses, &self.params, index)
                .iter()
                .map(|name| self.addresses.distinct[index].child_display(name))
                .collect(),
            cause,
        };
        self.quorum.missing().into_iter().map(describe).collect()
    }
}

fn first_files(addresses: &Addresses, params: &Params, place: usize) -> Vec<OsString> {
    match &addresses.pieces_in(place)[..] {
        [] => vec![file_name(&params.name, MANIFEST)],
        pieces => pieces.iter().map(|piece| volume_name(params, *piece, 1)).collect(),
    }
}

fn planned_places(
    addresses: &Addresses,
    params: &Params,
    estimate: Option<&SpaceEstimate>,
) -> Vec<PlannedPlace> {
    let max_len = |place| estimate.map(|estimate| estimate.max_len_of(&addresses.pieces_in(place)));
    let spaces: Vec<_> = addresses.distinct.iter().map(FreeSpace::at).collect();
    let plan = |(place, address): (usize, &Address)| {
        let fits = spaces[place].as_ref().and_then(|space| {
            let is_beside = |other: &usize| {
                spaces[*other]
                    .as_ref()
                    .is_some_and(|other| other.file_system.device == space.file_system.device)
            };
            let needed: Option<u64> = (0..spaces.len()).filter(is_beside).map(max_len).sum();
            Some(needed? <= space.available)
        });
        PlannedPlace {
            place: address.to_os_string(),
            files: first_files(addresses, params, place),
            max_len: max_len(place),
            available: spaces[place].as_ref().map(|space| space.available),
            fits,
        }
    };
    addresses.distinct.iter().enumerate().map(plan).collect()
}
