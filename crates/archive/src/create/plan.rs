//! What a dry run says about a new set.

use std::ffi::OsString;

use tercet_format::Params;
use tercet_format::names::volume_name;
use tercet_platform::path::from_bytes;
use tercet_store::Address;

use crate::create::new_set::NewSet;
use crate::create::old_data::{IfWeaker, NewContents};
use crate::create::places::Addresses;
use crate::create::report::ReplacedSet;
use crate::create::space::{FreeSpace, SpaceEstimate};
use crate::error::Result;
use crate::report::Contents;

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
    /// Its places, each once.
    pub places: Vec<PlannedPlace>,
    /// The sets that it would replace.
    pub replaced: Vec<ReplacedSet>,
}

/// What a pack would write to one place.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlannedPlace {
    /// The place, as given.
    pub place: OsString,
    /// The name of the first volume of each piece that goes there.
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
            places: planned_places(addresses, params, estimate.as_ref()),
            replaced: existing.describe(),
        })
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
            files: addresses
                .pieces_in(place)
                .into_iter()
                .map(|piece| volume_name(params, piece, 1))
                .collect(),
            max_len: max_len(place),
            available: spaces[place].as_ref().map(|space| space.available),
            fits,
        }
    };
    addresses.distinct.iter().enumerate().map(plan).collect()
}
