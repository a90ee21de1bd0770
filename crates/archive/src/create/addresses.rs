//! Which piece of a new set goes where, and what is unsafe about that.

use std::ffi::OsString;
use std::path::{Component, Path};

use tercet_format::limits::MAX_PIECES;
use tercet_format::{About, Channel, Params, Seal};
use tercet_store::Address;
use tercet_text::count;

use crate::create::options::PackOptions;
use crate::diagnostics::advice::PackAdvice;
use crate::diagnostics::error::{Error, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::placement::{Placement, warn_if_unmounted};
use crate::publish::quorum::Quorum;
use crate::runtime::control::{Control, parse_address};

/// Places that are chosen for one thing. A channel with several gets a copy in each.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct NamedPlaces {
    /// For the core channel.
    pub core: Vec<OsString>,
    /// For the flag channel.
    pub flag: Vec<OsString>,
    /// For the P-flag channel.
    pub pflag: Vec<OsString>,
    /// For a further manifest, without a piece.
    pub manifest: Vec<OsString>,
}

impl NamedPlaces {
    /// Whether any channel has a place here.
    pub fn has_channels(&self) -> bool {
        self.of_channels().iter().any(|places| !places.is_empty())
    }

    /// In the order of [`Channel::ALL`].
    pub(super) fn of_channels(&self) -> [&[OsString]; 3] {
        [&self.core, &self.flag, &self.pflag]
    }
}

impl PackOptions {
    /// The places of each piece, for a set that `need` pieces restore. The channels that have no
    /// named place, and then the parity, take `places` in order, or all take the only one.
    pub(super) fn places_of_pieces(&self, need: usize) -> Result<Vec<&[OsString]>> {
        self.check_named_places(need)?;
        let channels = self.named_places.of_channels();
        let named = |piece: usize| channels.get(piece).copied().filter(|it| !it.is_empty());
        let named_count = (0..channels.len()).filter_map(named).count();
        let pieces = self.piece_count(need, named_count)?;
        let mut others = self.places.chunks(1).cycle();
        Ok((0..pieces).filter_map(|piece| named(piece).or_else(|| others.next())).collect())
    }

    fn check_named_places(&self, need: usize) -> Result<()> {
        let named = &self.named_places;
        let mut channels = Channel::ALL.into_iter().zip(named.of_channels());
        let mistake = if !named.has_channels() {
            return Ok(());
        } else if self.need.is_some() {
            Error::usage(
                "pieces of equal size mix the channels, so no channel can have its own place",
            )
            .with_advice(PackAdvice::LeaveNeedOut)
        } else if need < Channel::ALL.len() && !named.pflag.is_empty() {
            Error::usage(
                "this scheme has no P-flag channel; give places to the core and the flag only",
            )
        } else if channels.clone().any(|(_, places)| places.len() > 1 + About::MAX_COPIES) {
            Error::usage(format!("a channel can have at most {} places", 1 + About::MAX_COPIES))
        } else if !self.places.is_empty() {
            return Ok(());
        } else if let Some((channel, _)) = channels.by_ref().take(need).find(|it| it.1.is_empty()) {
            Error::usage(format!("the {} channel has no place", channel.name()))
                .with_advice(PackAdvice::AddPlaceForTheRest)
        } else if self.parity.is_some_and(|parity| parity > 0) {
            Error::usage("the parity has no place").with_advice(PackAdvice::AddPlaceForTheRest)
        } else {
            return Ok(());
        };
        Err(mistake)
    }

    /// `named` of the pieces have places of their own.
    fn piece_count(&self, need: usize, named: usize) -> Result<usize> {
        let places = self.places.len();
        let pieces = match (places, self.parity) {
            (1, None) if named < need => need,
            (1, Some(parity)) if named < need || parity > 0 => need.saturating_add(parity),
            _ => named + places,
        };
        let mistake = if named + places == 0 {
            Error::usage("there is no place to write to")
        } else if need == 0 {
            Error::usage("the number of pieces needed to restore must be at least 1")
        } else if pieces > MAX_PIECES {
            Error::usage(format!("that makes {pieces} pieces, and a set has at most {MAX_PIECES}"))
        } else if pieces < need && self.need.is_some() {
            Error::usage(format!(
                "restoring would need {need} pieces, more than the {places} places"
            ))
            .with_advice(PackAdvice::AddPlacesOrNeed(places))
        } else if pieces < need {
            Error::usage(format!(
                "the set has {need} pieces, one for each place, but only {places} places"
            ))
            .with_advice(PackAdvice::NameChannels)
            .with_advice(PackAdvice::AddPlacesOrNeed(places))
        } else if let Some(parity) = self.parity.filter(|parity| *parity != pieces - need) {
            let parity_pieces = count(pieces - need, "parity piece");
            Error::usage(format!(
                "these places make {need} data pieces and {parity_pieces}, not {parity}"
            ))
            .with_advice(PackAdvice::LeaveParityOut)
        } else {
            return Ok(pieces);
        };
        Err(mistake)
    }
}

/// Nothing has been touched yet.
pub(crate) struct Addresses {
    /// Each place once, however often it was named.
    pub distinct: Vec<Address>,
    /// For each piece, indices into `distinct`: its place, and then those of its copies.
    pub of_piece: Vec<Vec<usize>>,
}

impl Addresses {
    pub fn parse(options: &PackOptions, params: &Params) -> Result<Self> {
        let mut addresses = Self { distinct: Vec::new(), of_piece: Vec::new() };
        for texts in options.places_of_pieces(params.need())? {
            let places = addresses.add(texts)?;
            addresses.of_piece.push(places);
        }
        addresses.add(&options.named_places.manifest)?;
        Ok(addresses)
    }

    /// Returns the indices of these places, each once.
    fn add(&mut self, texts: &[OsString]) -> Result<Vec<usize>> {
        let mut indices = Vec::new();
        for text in texts {
            let address = parse_address(text)?;
            let known = self.distinct.iter().position(|it| it.absolute() == address.absolute());
            let index = known.unwrap_or(self.distinct.len());
            self.distinct.extend(known.is_none().then_some(address));
            if !indices.contains(&index) {
                indices.push(index);
            }
        }
        Ok(indices)
    }

    /// The pieces that go to the place with this index.
    pub fn pieces_in(&self, place: usize) -> Vec<usize> {
        (0..self.of_piece.len()).filter(|piece| self.of_piece[*piece].contains(&place)).collect()
    }

    /// The places that get a piece. They come before those that get only a manifest.
    pub fn holders(&self) -> &[Address] {
        &self.distinct[..self.of_piece.iter().flatten().max().map_or(0, |last| last + 1)]
    }

    pub fn placement(&self, params: &Params) -> Placement {
        self.placement_without(params, |_| false)
    }

    /// `is_missing` gets the index of a place.
    pub fn placement_without(
        &self,
        params: &Params,
        is_missing: impl Fn(&usize) -> bool,
    ) -> Placement {
        let pieces = self.of_piece.iter().enumerate().flat_map(|(piece, places)| {
            let present = places.iter().filter(|place| !is_missing(place));
            present.map(move |place| (piece, self.distinct[*place].clone()))
        });
        Placement::new(params.need(), pieces)
    }

    pub fn quorum(&self, params: &Params, options: &PackOptions, control: &Control) -> Quorum {
        let places = self.distinct.iter().enumerate().filter(|_| options.allow_missing);
        Quorum::new(params.need(), places.map(|(index, it)| (it, self.pieces_in(index))), control)
    }

    /// Warns where the places give less safety than the user will think.
    pub fn warn(
        &self,
        params: &Params,
        options: &PackOptions,
        inputs: &[&Path],
        control: &Control,
    ) {
        let placement = self.placement(params);
        // Channels that are put together on purpose cost nothing where no piece may be lost.
        if !options.named_places.has_channels() || params.pieces() > params.need() {
            placement.warn_shared_places(control);
        }
        placement.warn_shared_disks(control);
        if params.hide_places && !options.named_places.manifest.is_empty() {
            let message = "no places are recorded, so the further manifest leads to none of them";
            control.notice(NoticeKind::Layout, message);
        }
        if !matches!(self.holders(), [only] if is_plainly_on_this_disk(only)) {
            warn_if_unmounted(self.holders(), inputs, control);
        }
        if params.seal == Seal::Shares && options.passphrase.is_none() {
            placement.warn_readable_alone(&params.seal, control);
        }
    }
}

/// A bare name is a folder in the working folder, and its user expects no other drive there. An
/// empty folder is the exception, as that is how a mount point looks without its drive.
fn is_plainly_on_this_disk(address: &Address) -> bool {
    let Address::Local(path) = address else { return false };
    let names: Vec<_> = path.components().filter(|part| *part != Component::CurDir).collect();
    let is_empty_folder = path.read_dir().is_ok_and(|mut entries| entries.next().is_none());
    matches!(names[..], [] | [Component::Normal(_)]) && !is_empty_folder
}
