//! One set as far as it was found: its pieces, and its secret if they are enough.

use std::sync::Arc;

use tercet_format::{Descriptor, MacKeys, Manifest, Position, RecordKind, Seal, Share, Slot, Span};
use tercet_store::Address;

use crate::codec::layout::SetLayout;
use crate::codec::shares::Shares;
use crate::discover::piece::{Piece, is_complete};
use crate::discover::probe::ManifestFile;
use crate::discover::search::Search;
use crate::discover::select_set::SelectedSet;
use crate::discover::source_file::SourceFile;
use crate::discover::volume::Volume;
use crate::error::{Error, ErrorKind, Result};
use crate::file_names::{self, volume_name};
use crate::text::{count, escape, show};

pub(crate) struct Inventory {
    pub layout: SetLayout,
    pub pieces: Vec<Piece>,
    pub manifests: Vec<ManifestFile>,
    pub search: Search,
    /// The pieces that were found. The first K are those to read if all goes well.
    pub preferred: Vec<usize>,
    /// Whether a true share of each piece is at hand.
    pub has_share: Vec<bool>,
    /// The bytes in all files of all pieces.
    pub found_len: u64,
    shares: Option<Shares>,
    best_manifest: Option<usize>,
}

impl Inventory {
    pub fn new(
        SelectedSet { id, params, volumes, manifests, search }: SelectedSet,
    ) -> Result<Self> {
        let layout = SetLayout::new(id, params)?;
        let from_manifest = manifests.first().map(|found| &found.manifest.descriptor);
        let descriptor = from_manifest.or_else(|| volumes.iter().find_map(Volume::descriptor));
        let shares = recover_shares(&layout, descriptor, &volumes)?;
        let mut has_share = vec![false; layout.params.pieces()];
        for volume in &volumes {
            has_share[volume.piece] |= match &shares {
                Some(shares) => shares.of(volume.piece) == volume.share,
                None => descriptor.is_none_or(|known| known.has_share(volume.piece, &volume.share)),
            };
        }
        let found_len = volumes.iter().map(|volume| volume.file.len()).fold(0, u64::saturating_add);
        let mut by_piece: Vec<Vec<Volume>> = layout.pieces().map(|_| Vec::new()).collect();
        volumes.into_iter().for_each(|volume| by_piece[volume.piece].push(volume));
        for (piece, volumes) in by_piece.iter_mut().enumerate() {
            let entry = manifests.first().map(|found| &found.manifest.pieces[piece]);
            let longest = entry
                .map(|entry| if entry.volume_size > 0 { entry.volume_size } else { entry.len });
            volumes
                .iter_mut()
                .for_each(|volume| volume.is_embedded |= volume.may_be_wrapped(longest));
            volumes.sort_by_key(|volume| volume.range().start);
            if is_complete(volumes.iter().filter(|volume| !volume.is_embedded)) {
                volumes.iter_mut().for_each(|volume| {
                    volume.is_redundant_copy = volume.is_embedded && !volume.file.is_named
                });
            }
        }
        let pieces: Vec<Piece> = by_piece.into_iter().map(Piece::new).collect();

        // Decoding parity costs less than fetching from a server.
        let mut preferred: Vec<usize> = layout.pieces().filter(|p| pieces[*p].is_found()).collect();
        preferred.sort_by_key(|p| pieces[*p].volumes.iter().all(|volume| volume.file.is_remote()));
        let first = layout.need().min(preferred.len());
        preferred[..first].sort_unstable();
        let macs = shares.as_ref().map(Shares::macs);
        let sound = (0..manifests.len()).filter(|index| manifests[*index].is_sound(macs));
        let best_manifest = sound.min_by_key(|index| !manifests[*index].file.is_named);
        Ok(Self {
            layout,
            pieces,
            manifests,
            search,
            preferred,
            has_share,
            found_len,
            shares,
            best_manifest,
        })
    }

    pub fn macs(&self) -> Option<&MacKeys> {
        self.shares.as_ref().map(Shares::macs)
    }

    /// The secret and all shares, or an error that names the missing pieces.
    pub fn shares(&self) -> Result<&Shares> {
        let has_enough = self.preferred.len() >= self.layout.need();
        self.shares.as_ref().filter(|_| has_enough).ok_or_else(|| self.too_few())
    }

    fn too_few(&self) -> Error {
        let params = &self.layout.params;
        let usable = self.has_share.iter().filter(|has| **has).count();
        let mut message = format!(
            "set '{}' needs {} of its {}, and has {usable}:",
            escape(&params.name),
            params.need,
            count(params.pieces, "piece"),
        );
        for (index, piece) in self.pieces.iter().enumerate() {
            let state = match (piece.volumes.first(), self.recorded_place(index)) {
                (Some(volume), _) if self.has_share[index] => {
                    format!("found: {}", volume.file.shown())
                }
                (Some(volume), _) => format!("has a false key share: {}", volume.file.shown()),
                (None, Some(place)) => format!("is missing; it was put in {}", escape(place)),
                (None, None) => "is missing".to_owned(),
            };
            message += &format!("\n  {} {state}", show(volume_name(params, index, 1)));
        }
        Error::new(ErrorKind::TooFewPieces, message)
            .with_line("Name the folders that hold the missing pieces as further sources.")
    }

    /// The manifest to go by: a sound one that the user named, or else any sound one.
    pub fn manifest(&self) -> Option<&Manifest> {
        self.best_manifest.map(|index| &self.manifests[index].manifest)
    }

    /// Whether `absolute` is the piece's recorded place.
    pub fn was_put_in(&self, piece: usize, absolute: &Address) -> bool {
        self.recorded_place(piece) == Some(absolute.to_os_string().as_encoded_bytes())
    }

    pub fn recorded_place(&self, piece: usize) -> Option<&[u8]> {
        self.manifest().map(|manifest| &manifest.pieces[piece].place[..]).filter(|p| !p.is_empty())
    }

    /// The volumes that must add up to a piece. A whole copy elsewhere does not excuse a gap in the
    /// recorded place, while volumes that were dealt out to several folders do count together.
    pub fn home_volumes(&self, piece: usize) -> Vec<&Volume> {
        let is_home = |volume: &&Volume| {
            self.search
                .place_of(&volume.file)
                .is_some_and(|place| self.was_put_in(piece, &place.absolute))
        };
        let all = || self.pieces[piece].volumes.iter().filter(|volume| !volume.is_redundant_copy);
        let (home, elsewhere): (Vec<&Volume>, Vec<&Volume>) = all().partition(is_home);
        if !home.is_empty() && is_complete(elsewhere) { home } else { all().collect() }
    }

    /// Files that have one of this set's names and no recognisable content.
    pub fn corrupt_files(&self) -> impl Iterator<Item = &Arc<SourceFile>> {
        let is_newer =
            |cause: &tercet_format::Error| matches!(cause, tercet_format::Error::Newer(_));
        let invalid = self.search.refused.iter().filter(move |(_, cause)| !is_newer(cause));
        (self.search.unknown.iter().chain(invalid.map(|(file, _)| file))).filter(|file| {
            let name = &file.listed.name;
            file_names::set_of_volume(name).or(file_names::set_of_manifest(name))
                == Some(&self.layout.params.name)
        })
    }

    /// The authentic header at `offset` of one piece.
    pub fn header_at(
        &self,
        piece: usize,
        offset: u64,
        search: bool,
    ) -> Result<Option<tercet_format::RecordHeader>> {
        let SetLayout { id, header_len, .. } = self.layout;
        let span = Span { id, piece: piece as u8, offset, header_len, part_len: 0 };
        let (mut header, mut wanted) = (None, [true]);
        for index in self.pieces[piece].overlapping(offset..span.end()) {
            self.pieces[piece].volumes[index].read_units(
                &span,
                &mut wanted,
                search,
                &mut |_, bytes| {
                    header = self.layout.accept_header(bytes, piece, offset, self.macs());
                    header.is_some()
                },
            )?;
        }
        Ok(header)
    }

    /// The record at `position`, from whichever piece has its header.
    pub fn slot_at(&self, position: &Position) -> Result<Option<Slot>> {
        for search in [false, true] {
            for &piece in &self.preferred {
                let offset = position.offset(&self.layout.params, piece);
                let header = self.header_at(piece, offset, search)?;
                if let Some(header) = header.filter(|header| header.slot.position == *position) {
                    return Ok(Some(header.slot));
                }
            }
        }
        Ok(None)
    }

    /// The end record, if a last trailer leads to it.
    pub fn end_slot(&self) -> Result<Option<Slot>> {
        for &piece in &self.preferred {
            let marks = self.pieces[piece].volumes.iter().filter_map(Volume::mark);
            for mark in marks.filter(|mark| mark.ends_piece()) {
                let header = self.header_at(piece, mark.end_record, true)?;
                if let Some(header) = header.filter(|header| header.slot.kind == RecordKind::End) {
                    return Ok(Some(header.slot));
                }
            }
        }
        Ok(None)
    }

    /// Lets go of what was prefetched up to the end of a record.
    pub fn release(&self, slot: &Slot) {
        for &piece in &self.preferred {
            self.pieces[piece].release(&self.layout.span(slot, piece));
        }
    }
}

fn recover_shares(
    layout: &SetLayout,
    descriptor: Option<&Descriptor>,
    volumes: &[Volume],
) -> Result<Option<Shares>> {
    let (params, need) = (&layout.params, layout.need());
    let is_true = |shares: &Shares| Descriptor::new(params.clone(), shares.all()).id() == layout.id;
    if params.seal == Seal::None {
        let shares = Some(Shares::public(params.pieces())).filter(is_true);
        return shares.map(Some).ok_or_else(|| Error::invalid("it is unsealed and has key shares"));
    }
    let mut known: Vec<(usize, Share)> = (volumes.iter())
        .filter(|volume| {
            descriptor.is_none_or(|known| known.has_share(volume.piece, &volume.share))
        })
        .map(|volume| (volume.piece, volume.share))
        .collect();
    known.sort_unstable();
    known.dedup_by_key(|(piece, _)| *piece);
    if known.len() < need {
        return Ok(None);
    }
    // With every mark and manifest gone, nothing singles out a false share but the ID itself.
    for left_out in (0..=need).rev() {
        let others = known.iter().enumerate().filter(|(index, _)| *index != left_out);
        let chosen: Vec<(usize, Share)> = others.map(|(_, share)| *share).take(need).collect();
        if chosen.len() == need
            && let Some(shares) = Some(Shares::recover(&chosen, params.pieces())?).filter(is_true)
        {
            return Ok(Some(shares));
        }
    }
    Err(Error::invalid("its key shares do not fit its ID"))
}
