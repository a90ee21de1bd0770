//! A set's secret, and its K-of-N Shamir shares.

use blahaj::Sharks;
use tercet_format::{Descriptor, MacKeys, Seal, Share};
use zeroize::Zeroizing;

use crate::error::{Error, Result};
use crate::layout::SetLayout;

/// The secret with all N shares. Piece `i` has the share at x = i + 1.
#[derive(Clone)]
pub struct Shares {
    secret: Zeroizing<[u8; 32]>,
    shares: Zeroizing<Vec<Share>>,
    macs: MacKeys,
}

impl Shares {
    fn new(secret: [u8; 32], shares: Vec<Share>) -> Self {
        let (secret, shares) = (Zeroizing::new(secret), Zeroizing::new(shares));
        Self { macs: MacKeys::derive(&secret), secret, shares }
    }

    /// A set that is not encrypted has no secret, so all is zero.
    pub fn public(pieces: usize) -> Self {
        Self::new([0; 32], vec![[0; 32]; pieces])
    }

    pub fn split(secret: [u8; 32], need: usize, pieces: usize) -> Result<Self> {
        let split = Sharks(need as u8).dealer(&secret).take(pieces);
        let shares = split.map(|share| to_array(&Zeroizing::new(Vec::from(&share))[1..]));
        Ok(Self::new(secret, shares.collect::<Result<_>>()?))
    }

    /// Works out the secret and the other shares from those of exactly K different pieces.
    pub fn recover(known: &[(usize, Share)], pieces: usize) -> Result<Self> {
        let shares = (0..pieces).map(|piece| match known.iter().find(|known| known.0 == piece) {
            Some((_, share)) => Ok(*share),
            None => value_at(known, piece as u8 + 1),
        });
        Ok(Self::new(value_at(known, 0)?, shares.collect::<Result<_>>()?))
    }

    pub fn secret(&self) -> &[u8; 32] {
        &self.secret
    }

    pub fn all(&self) -> &[Share] {
        &self.shares
    }

    pub fn of(&self, piece: usize) -> Share {
        self.shares[piece]
    }

    pub fn macs(&self) -> &MacKeys {
        &self.macs
    }
}

/// The library interpolates only at 0. Shifting every x by `x` moves the wanted point there.
fn value_at(known: &[(usize, Share)], x: u8) -> Result<[u8; 32]> {
    let shifted = known.iter().map(|(piece, share)| {
        let bytes = Zeroizing::new([&[(*piece as u8 + 1) ^ x][..], share].concat());
        blahaj::Share::try_from(&bytes[..]).map_err(Error::internal)
    });
    let shifted = shifted.collect::<Result<Vec<_>>>()?;
    to_array(&Zeroizing::new(Sharks(known.len() as u8).recover(&shifted).map_err(Error::internal)?))
}

fn to_array(bytes: &[u8]) -> Result<[u8; 32]> {
    bytes.try_into().map_err(Error::internal)
}

/// `known` has the piece and the share of each volume. `None` if there are too few shares.
/// A `descriptor` has the hash of each true share.
pub fn recover_shares(
    layout: &SetLayout,
    descriptor: Option<&Descriptor>,
    mut known: Vec<(usize, Share)>,
) -> Result<Option<Shares>> {
    let (params, need) = (&layout.params, layout.need());
    let fits_id = |shares: &Shares| Descriptor::new(params.clone(), shares.all()).id() == layout.id;
    if params.seal == Seal::None {
        let shares = Some(Shares::public(params.pieces())).filter(fits_id);
        return shares
            .map(Some)
            .ok_or_else(|| Error::invalid("it is not encrypted and has key shares"));
    }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_k_shares_give_the_secret_and_all_others_and_fewer_do_not() {
        for (need, pieces) in [(1, 2), (2, 3), (3, 5), (64, 64)] {
            let split = Shares::split([7; 32], need, pieces).unwrap();
            for first in 0..pieces {
                let chosen = (first..first + need).map(|piece| piece % pieces);
                let known: Vec<_> = chosen.map(|piece| (piece, split.of(piece))).collect();
                let recovered = Shares::recover(&known, pieces).unwrap();
                assert_eq!((recovered.secret(), recovered.all()), (split.secret(), split.all()));
                if need > 1 {
                    assert_ne!(&value_at(&known[1..], 0).unwrap(), split.secret());
                }
            }
        }
    }
}
