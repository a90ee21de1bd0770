//! A core that rounds have made small: how many rounds that takes, and the recovery data that it
//! gets, since one sector of it serves many shards.

use tercet_binomial::{Channels, Codec};
use tercet_codec::{SetLayout, worst_channels_len};
use tercet_format::Params;
use tercet_format::limits::{MAX_CHANNELS_LEN, SHARD_LEN};
use tercet_format::names::volume_name;

use crate::create::options::PackOptions;
use crate::create::space::{has_room_for_recovery, random_sample};
use crate::diagnostics::error::Result;
use crate::encoder::Written;
use crate::publish::staging::Staging;
use crate::temporary::recovery_name;
use crate::volume::recovery::{CORE, small_core_percent};

/// What each round adds to a record's header: two lengths.
const HEADER_LEN_PER_ROUND: u64 = 16;

/// The number of rounds at which a full shard takes the least of the core's file.
pub(super) fn best_rounds(codec: &Codec) -> u32 {
    let fits = |codec: &Codec| worst_channels_len(codec) <= MAX_CHANNELS_LEN;
    let longer = (2..=Codec::MAX_ROUNDS).map_while(|it| codec.with_rounds(it).ok().filter(fits));
    let Some(longest) = longer.last() else { return 1 };
    let mut split = Channels::default();
    longest.split(&random_sample(SHARD_LEN), &mut split);
    let lens = (1..).zip(&split.rounds).map(|(rounds, bits)| {
        (bits.core.div_ceil(8) + HEADER_LEN_PER_ROUND * u64::from(rounds), rounds)
    });
    lens.min().map_or(1, |(_, rounds)| rounds)
}

/// The recovery data of a new set's core, in percent, where that is more than the other pieces get.
pub(crate) fn core_recovery(layout: &SetLayout, options: &PackOptions) -> Option<u8> {
    small_core_percent(layout).filter(|percent| {
        !options.no_recovery
            && Some(*percent) > options.recovery
            && has_room_for_recovery(options.volume_size, *percent)
    })
}

/// In a set of one shard, the core is no more fragile than the rest. This then discards the core's
/// staged recovery files, unless `others` has the other pieces get some too. Returns what is kept.
pub(crate) fn settle_core_recovery(
    (percent, others): (Option<u8>, Option<u8>),
    params: &Params,
    written: &Written,
    staging: &Staging,
) -> Result<Option<u8>> {
    if percent.is_none() || others.is_some() || written.shards > 1 {
        return Ok(percent);
    }
    for volume in 1..=written.pieces[CORE].volumes {
        staging.discard(&recovery_name(&volume_name(params, CORE, volume)))?;
    }
    Ok(None)
}
