//! The most space that a new set can need, and the space that a place has.

use tercet_binomial::Channels;
use tercet_codec::SetLayout;
use tercet_format::{BLOCK_LEN, Cut, FRAMED_BLOCK_LEN, Params, Seal, SetId};
use tercet_platform::disk::{file_system, space};
use tercet_platform::types::FileSystem;
use tercet_store::Address;

use crate::create::options::PackOptions;
use crate::error::Result;
use crate::publish::rescue_kit::kit_len;

/// Encrypted data splits as random bytes do. A sample this long shows that to well within the slack.
const SAMPLE_LEN: usize = 1 << 20;
const SLACK: f64 = 1.01;
/// For the manifest, the note, and the file system's own rounding.
const SMALL_FILES_LEN: u64 = 64 << 10;

/// Adds up shards as if none of them compressed.
pub(crate) struct SpaceEstimate {
    layout: SetLayout,
    volume_size: Option<u64>,
    recovery: Option<u8>,
    rescue_kit_len: u64,
    /// For each channel, the most bytes that one byte of payload can become.
    channel_ratios: [f64; 3],
    /// The same for all channels together.
    total_ratio: f64,
    payload_len: u64,
    records: u64,
}

impl SpaceEstimate {
    pub fn new(params: &Params, options: &PackOptions) -> Result<Self> {
        let layout = SetLayout::new(SetId([0; 32]), params.clone())?;
        let ratio = |len: u64| len as f64 / SAMPLE_LEN as f64;
        let mut total_ratio = ratio(layout.codec.worst_case_len(SAMPLE_LEN as u64));
        let mut channel_ratios = [total_ratio; 3];
        if params.seal != Seal::None {
            let mut sample = vec![0; SAMPLE_LEN];
            blake3::Hasher::new().finalize_xof().fill(&mut sample);
            let mut split = Channels::default();
            layout.codec.split(&sample, &mut split);
            channel_ratios = [split.core, split.flag, split.pflag]
                .map(|channel| ratio(channel.len() as u64) * SLACK);
            total_ratio = channel_ratios.iter().sum();
        }
        Ok(Self {
            layout,
            volume_size: options.volume_size,
            recovery: options.recovery,
            rescue_kit_len: kit_len(&options.rescue_kit),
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
            + self.rescue_kit_len
            + pieces.iter().map(|piece| self.max_piece_len(*piece)).sum::<u64>()
    }

    fn max_piece_len(&self, piece: usize) -> u64 {
        let SetLayout { params, header_len, mark_len, .. } = &self.layout;
        let ratio = match params.cut {
            Cut::Equal => self.total_ratio / f64::from(params.need),
            Cut::Channels if piece < params.need() => self.channel_ratios[piece],
            Cut::Channels => self.channel_ratios.into_iter().fold(0.0, f64::max),
        };
        let framed = self.payload_len as f64 * ratio * FRAMED_BLOCK_LEN as f64 / BLOCK_LEN as f64;
        let len = framed as u64 + self.records * header_len;
        let per_volume = |size: u64| size.saturating_sub(2 * mark_len + FRAMED_BLOCK_LEN).max(1);
        let volumes = self.volume_size.map_or(1, |size| len.div_ceil(per_volume(size)));
        let len = len + volumes * 2 * mark_len;
        // One percent more covers the recovery file's checksums.
        len + self
            .recovery
            .map_or(0, |percent| len / 100 * (u64::from(percent) + 1) + volumes * SMALL_FILES_LEN)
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
