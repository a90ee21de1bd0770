//! Recovers a set's secret from the key shares in its volumes.

use tercet_format::{Descriptor, Seal, Share};

use crate::codec::layout::SetLayout;
use crate::codec::shares::Shares;
use crate::discover::volume::Volume;
use crate::error::{Error, Result};

/// `None` if there are too few shares. A `descriptor` has the hash of each true share.
pub(crate) fn recover_shares(
    layout: &SetLayout,
    descriptor: Option<&Descriptor>,
    volumes: &[Volume],
) -> Result<Option<Shares>> {
    let (params, need) = (&layout.params, layout.need());
    let fits_id = |shares: &Shares| Descriptor::new(params.clone(), shares.all()).id() == layout.id;
    if params.seal == Seal::None {
        let shares = Some(Shares::public(params.pieces())).filter(fits_id);
        return shares
            .map(Some)
            .ok_or_else(|| Error::invalid("it is not encrypted and has key shares"));
    }
    let mut known: Vec<(usize, Share)> =
        volumes.iter().map(|volume| (volume.piece, volume.share)).collect();
    known.sort_unstable();
    known.dedup();
    known.retain(|(piece, share)| descriptor.is_none_or(|known| known.has_share(*piece, share)));
    known.dedup_by_key(|(piece, _)| *piece);
    if known.len() < need {
        return Ok(None);
    }
    // Without a descriptor only the ID shows that a share is false, so each is left out in turn.
    for left_out in (0..=need).rev() {
        let others = known.iter().enumerate().filter(|(index, _)| *index != left_out);
        let chosen: Vec<(usize, Share)> = others.map(|(_, share)| *share).take(need).collect();
        if chosen.len() == need {
            let shares = Shares::recover(&chosen, params.pieces())?;
            if fits_id(&shares) {
                return Ok(Some(shares));
            }
        }
    }
    Err(Error::invalid("its key shares do not fit its ID"))
}
