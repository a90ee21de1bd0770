//! Which volumes hold a shard. It follows from the catalogue and the manifest, so those volumes need
//! not be at hand.

use std::ops::RangeInclusive;

use tercet_codec::SetLayout;
use tercet_format::limits::MAX_CHANNELS_LEN;
use tercet_format::names::{volume_label, volume_name};
use tercet_format::{Cutter, End, FRAMED_BLOCK_LEN, Params, Position};
use tercet_text::show;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::discover::inventory::Inventory;
use crate::records::catalogue::{Catalogue, Indexed};
use crate::records::fetcher::RecordReader;

/// For each piece, the numbers of the volumes that hold some run of records.
pub(crate) type Stretch = Vec<RangeInclusive<u32>>;

pub(crate) struct VolumeMap {
    /// For each piece, the offset at which each volume after the first starts.
    cuts: Vec<Vec<u64>>,
    /// Of each shard, and then of the catalogue.
    positions: Vec<Position>,
}

impl VolumeMap {
    /// Cuts the pieces again as their writer did. It is for a set of files, and not for a stream.
    pub fn of(reader: &RecordReader<'_>, end: End) -> Result<Self> {
        let inventory = reader.inventory();
        let unknown = || {
            Error::new(
                ErrorKind::DataLost,
                "the set's list of files cannot be read in full, so their volumes are unknown",
            )
        };
        let (mut catalogue, mut positions) = (Catalogue::new(reader, Some(end)), Vec::new());
        while let Some(indexed) = catalogue.next()? {
            let Indexed::Shard(shard) = indexed else {
                return Err(inventory.explain_loss(unknown()));
            };
            positions.push(shard.position);
        }
        positions.push(end.catalogue);
        let size_of =
            |piece| inventory.volume_size(piece).unwrap_or_else(|| inventory.any_volume_size());
        Self::by_positions(
            &inventory.layout,
            &Vec::from_iter(inventory.layout.pieces().map(size_of)),
            positions,
        )
    }

    /// `sizes` are those that the pieces are cut at.
    pub fn by_positions(
        layout: &SetLayout,
        sizes: &[u64],
        positions: Vec<Position>,
    ) -> Result<Self> {
        let cuts_of = |piece: usize| {
            let size = sizes[piece];
            let (mut cutter, mut cuts) = (Cutter::new(size, layout.mark_len), Vec::new());
            for pair in positions.windows(2).filter(|_| size > 0) {
                let [start, end] = [pair[0], pair[1]].map(|it| it.offset(&layout.params, piece));
                if !pair[1].follows(&pair[0]) || end - start > MAX_RECORD_LEN {
                    return Err(Error::invalid("its catalogue does not match its shards"));
                }
                let blocks = (start + layout.header_len..end).step_by(FRAMED_BLOCK_LEN as usize);
                let units = blocks.map(|at| (at, FRAMED_BLOCK_LEN.min(end - at)));
                let units = [(start, layout.header_len)].into_iter().chain(units);
                cuts.extend(
                    units.filter(|(_, len)| cutter.cuts_before(*len as usize)).map(|it| it.0),
                );
            }
            Ok(cuts)
        };
        Ok(Self { cuts: layout.pieces().map(cuts_of).collect::<Result<_>>()?, positions })
    }

    /// The volumes that hold the shards with these numbers.
    pub fn stretch(&self, params: &Params, shards: &RangeInclusive<u64>) -> Stretch {
        let position =
            |number: u64| self.positions[(number as usize).min(self.positions.len() - 1)];
        let volumes = |(piece, cuts): (usize, &Vec<u64>)| {
            let [start, end] =
                [*shards.start(), shards.end() + 1].map(|it| position(it).offset(params, piece));
            1 + cuts.partition_point(|cut| *cut <= start) as u32
                ..=1 + cuts.partition_point(|cut| *cut < end) as u32
        };
        self.cuts.iter().enumerate().map(volumes).collect()
    }
}

/// A longer step in the catalogue is false, and would take for ever to cut.
const MAX_RECORD_LEN: u64 = 2 * MAX_CHANNELS_LEN;

/// A manifest or an index may claim any number.
pub(crate) const MAX_LISTED_VOLUMES: u32 = 1 << 16;

impl Inventory {
    /// All volumes of all pieces.
    pub fn whole_stretch(&self) -> Stretch {
        let count = |piece: usize| {
            self.manifest().map_or(1, |it| it.pieces[piece].volumes.clamp(1, MAX_LISTED_VOLUMES))
        };
        self.layout.pieces().map(|piece| 1..=count(piece)).collect()
    }

    /// Whether each volume of the piece went onto a medium of its own.
    pub fn has_medium_per_volume(&self, piece: usize) -> bool {
        let mut noted = self.abouts().values().flat_map(|about| about.pieces.values());
        self.manifest().is_some_and(|it| {
            it.is_labelled(piece)
                && noted.next().map_or(it.pieces[piece].volumes > 1, Option::is_some)
        })
    }

    /// The label of a volume's medium, or the volume's file name if its set was not written one by one.
    pub fn label_of(&self, piece: usize, volume: u32) -> String {
        let layout = &self.layout;
        if !self.manifest().is_some_and(|it| it.is_labelled(piece)) {
            return show(volume_name(&layout.params, piece, volume));
        }
        volume_label(
            &layout.params,
            &layout.id,
            piece,
            self.has_medium_per_volume(piece).then_some(volume),
        )
    }
}
