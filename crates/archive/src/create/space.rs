//! How long a new set's volumes may be, the most space that it can need, and the space that a place has.

use std::sync::Arc;

use tercet_binomial::Channels;
use tercet_codec::{SetLayout, Shares};
use tercet_format::limits::MIN_VOLUME_LEN;
use tercet_format::names::volume_name;
use tercet_format::recovery::VolumeId;
use tercet_format::{BLOCK_LEN, Cut, FRAMED_BLOCK_LEN, Holdings, PieceEntry, Seal, SetId};
use tercet_platform::disk::{file_system, space};
use tercet_platform::path::to_bytes;
use tercet_platform::types::FileSystem;
use tercet_rescue::MAX_PAGE_LEN;
use tercet_store::{Address, Writer};

use crate::create::addresses::Addresses;
use crate::create::new_set::NewSet;
use crate::create::options::PackOptions;
use crate::create::small_core::core_recovery;
use crate::diagnostics::error::{Error, Result};
use crate::encoder::Written;
use crate::publish::page::PagePlan;
use crate::publish::place::LockedPlace;
use crate::publish::side_files::{SealedManifest, SideFiles, kit_len};
use crate::publish::staging::Staging;
use crate::temporary::recovery_name;
use crate::volume::marks::VolumeKey;
use crate::volume::recovery::{percent_for, volume_size_within};

/// Encrypted data splits as random bytes do. A sample this long shows that to well within the slack.
const SAMPLE_LEN: usize = 1 << 20;
const SLACK: f64 = 1.01;
/// For the manifest, the note, and the file system's own rounding.
const SMALL_FILES_LEN: u64 = 64 << 10;

/// The same bytes on every call.
pub(super) fn random_sample(len: usize) -> Vec<u8> {
    let mut sample = vec![0; len];
    blake3::Hasher::new().finalize_xof().fill(&mut sample);
    sample
}

/// Adds up shards as if none of them compressed.
pub(crate) struct SpaceEstimate {
    layout: SetLayout,
    /// The longest volume of each piece.
    volume_sizes: Vec<Option<u64>>,
    recovery: Option<u8>,
    core_recovery: Option<u8>,
    /// Of the rescue kit and the restore page.
    rescue_len: u64,
    /// For each channel, the most bytes that one byte of payload can become.
    channel_ratios: [f64; 3],
    /// The same for all channels together.
    total_ratio: f64,
    payload_len: u64,
    records: u64,
}

impl SpaceEstimate {
    pub fn new(NewSet { params, options, addresses, places, .. }: &NewSet<'_>) -> Result<Self> {
        let layout = SetLayout::new(SetId([0; 32]), params.clone())?;
        let volume_size = |piece| match places.is_empty() {
            true => max_len_on_medium(&layout, &addresses.distinct[0], options),
            false => max_volume_len(&layout, piece, addresses, options),
        };
        let volume_sizes = layout.pieces().map(volume_size).collect::<Result<_>>()?;
        let ratio = |len: u64| len as f64 / SAMPLE_LEN as f64;
        let mut total_ratio = ratio(layout.codec.worst_case_len(SAMPLE_LEN as u64));
        let mut channel_ratios = [total_ratio; 3];
        if params.seal != Seal::None {
            let mut split = Channels::default();
            layout.codec.split(&random_sample(SAMPLE_LEN), &mut split);
            channel_ratios = [split.core, split.flag, split.pflag]
                .map(|channel| ratio(channel.len() as u64) * SLACK);
            total_ratio = channel_ratios.iter().sum();
        }
        Ok(Self {
            core_recovery: core_recovery(&layout, options),
            layout,
            volume_sizes,
            recovery: options.recovery,
            rescue_len: kit_len(&options.rescue_kit) + page_len(options),
            channel_ratios,
            total_ratio,
            payload_len: 0,
            records: 1,
        })
    }

    /// The table counts twice, since the catalogue repeats it, at worst in a record of its own.
    pub fn add_shard(&mut self, data_len: usize, table_len: usize) {
        self.payload_len += (data_len + 2 * table_len) as u64;
        self.records += 2;
    }

    /// For a place that takes these pieces.
    pub fn max_len_of(&self, pieces: &[usize]) -> u64 {
        SMALL_FILES_LEN
            + if pieces.is_empty() { 0 } else { self.rescue_len }
            + pieces.iter().map(|piece| self.most_of(*piece).0).sum::<u64>()
    }

    pub fn max_volumes(&self) -> u64 {
        self.layout.pieces().map(|piece| self.most_of(piece).1).sum()
    }

    /// The most bytes and the most volumes of a piece.
    fn most_of(&self, piece: usize) -> (u64, u64) {
        let SetLayout { params, header_len, mark_len, .. } = &self.layout;
        let ratio = match params.cut {
            Cut::Equal => self.total_ratio / f64::from(params.need),
            Cut::Channels if piece < params.need() => self.channel_ratios[piece],
            Cut::Channels => self.channel_ratios.into_iter().fold(0.0, f64::max),
        };
        let framed = self.payload_len as f64 * ratio * FRAMED_BLOCK_LEN as f64 / BLOCK_LEN as f64;
        let len = framed as u64 + self.records * header_len;
        let per_volume = |size: u64| size.saturating_sub(2 * mark_len + FRAMED_BLOCK_LEN).max(1);
        let volumes = self.volume_sizes[piece].map_or(1, |size| len.div_ceil(per_volume(size)));
        let len = len + volumes * 2 * mark_len;
        // One percent more covers the recovery file's checksums.
        let recovery = percent_for(piece, self.recovery, self.core_recovery);
        let more = |percent| len / 100 * (u64::from(percent) + 1) + volumes * SMALL_FILES_LEN;
        (len + recovery.map_or(0, more), volumes)
    }
}

/// The room in a local place, which need not exist yet.
pub(crate) struct FreeSpace {
    pub file_system: FileSystem,
    pub available: u64,
}

impl FreeSpace {
    pub fn at(address: &Address) -> Option<Self> {
        let Address::Local(path) = address else { return None };
        let absolute = std::path::absolute(path).ok()?;
        let existing = absolute.ancestors().find(|path| path.exists())?;
        // Some FUSE file systems give zero for all their sizes.
        let available = space(existing).ok().filter(|space| space.total > 0)?.available;
        Some(Self { file_system: file_system(existing).ok()?, available })
    }
}

/// The longest volume that the options allow. With recovery data, the volume size covers a volume,
/// its recovery file and the small files beside them together.
pub(super) fn max_volume_len(
    layout: &SetLayout,
    piece: usize,
    addresses: &Addresses,
    options: &PackOptions,
) -> Result<Option<u64>> {
    let all = options.recovery.filter(|_| !options.is_volume_size_exact);
    let percent = percent_for(piece, all, core_recovery(layout, options));
    let Some((room, percent)) = options.volume_size.zip(percent) else {
        return Ok(options.volume_size);
    };
    let other_len = max_small_files_len(layout, &addresses.distinct, options);
    volume_size_within(room, other_len, percent).map(Some)
}

/// Recovery data that nobody asked for must not make a volume size an error.
pub(super) fn has_room_for_recovery(volume_size: Option<u64>, percent: u8) -> bool {
    const SMALL_FILES_LEN: u64 = 32 << 10;
    volume_size.is_none_or(|room| volume_size_within(room, SMALL_FILES_LEN, percent).is_ok())
}

/// As [`max_volume_len`], where the volume size is that of a medium, so that it covers all the files on one.
pub(crate) fn max_len_on_medium(
    layout: &SetLayout,
    place: &Address,
    options: &PackOptions,
) -> Result<Option<u64>> {
    let Some(room) = options.volume_size else { return Ok(None) };
    let other_len = max_small_files_len(layout, std::slice::from_ref(place), options)
        + kit_len(&options.rescue_kit);
    let least = MIN_VOLUME_LEN + other_len;
    match options.recovery {
        Some(percent) => volume_size_within(room, other_len, percent).map(Some),
        None if room >= least => Ok(Some(room - other_len)),
        None => Err(Error::usage(format!(
            "a medium of {room} bytes is too small for a volume and the files beside it; the least is {least}"
        ))),
    }
}

pub(crate) fn create_volume(
    layout: &SetLayout,
    (piece, volume): VolumeKey,
    recovery: Option<u8>,
    place: &Arc<LockedPlace>,
    staging: &Staging,
) -> Result<Box<dyn Writer>> {
    let name = volume_name(&layout.params, piece, volume);
    let id = VolumeId { set: layout.id, piece: piece as u8, volume };
    staging.create_volume(place, &name, id, Some(&*recovery_name(&name)).zip(recovery))
}

/// No less than the manifest, the note, the about file and the page take together.
fn max_small_files_len(layout: &SetLayout, places: &[Address], options: &PackOptions) -> u64 {
    let shares = &Shares::public(layout.params.pieces());
    let pieces =
        vec![PieceEntry { volumes: u32::MAX, ..PieceEntry::default() }; layout.params.pieces()];
    let longest =
        places.iter().map(Address::absolute).max_by_key(|place| place.to_os_string().len());
    let Some(longest) = longest else { return 0 };
    // Each piece gets a place of its own, with room for a label.
    let place_of = |piece| {
        [to_bytes(&longest.to_os_string()), &layout.params.name, format!("{piece:24}").as_bytes()]
            .concat()
    };
    let manifest = SealedManifest::new(layout, shares, pieces, false, &place_of);
    let mut side_files = SideFiles::of_new_set(
        manifest,
        &options.rescue_kit,
        &options.provenance_of(&layout.params, &Written::default()),
    );
    side_files.about.core_recovery = core_recovery(layout, options);
    side_files.about.lacks_places = options.allow_missing;
    let named = options.named_places.of_channels().into_iter().enumerate();
    side_files.record_copies(named.map(|(piece, it)| (piece, vec![longest.clone(); it.len()])));
    let len_with = |held: Holdings| -> usize {
        let files = side_files
            .with_page(
                if options.gives_page() { PagePlan::Keep } else { PagePlan::LeaveOut },
                &longest,
                held,
                options.recovery,
            )
            .files;
        files.iter().map(|file| file.bytes.len()).sum()
    };
    let all = layout.pieces().map(|piece| (piece, None)).collect();
    len_with([(0, Some([u32::MAX].into()))].into()).max(len_with(all)) as u64 + page_len(options)
}

/// The same in every release, so that volumes are cut alike.
fn page_len(options: &PackOptions) -> u64 {
    if options.gives_page() { MAX_PAGE_LEN } else { 0 }
}
