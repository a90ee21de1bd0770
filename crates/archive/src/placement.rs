//! Judges where a set's pieces are: how many places and disks it can lose, and what is unsafe.

use std::path::{Path, PathBuf};

use tercet_format::Seal;
use tercet_platform::disk::{file_system, physical_disks};
use tercet_platform::path::canonicalize;
use tercet_platform::types::FileSystem;
use tercet_store::Address;
use tercet_text::{count, join_and, show};

use crate::diagnostics::advice::PackAdvice;
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::runtime::control::Control;

/// How many whole places, and how many whole disks, a set can lose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Margin {
    /// `None` with fewer than K pieces.
    pub places: Option<usize>,
    /// Also `None` if no place is local. A remote place counts as a disk of its own.
    pub disks: Option<usize>,
}

/// Which pieces are, or will be, in which place.
pub(crate) struct Placement {
    need: usize,
    places: Vec<PlaceLoad>,
}

struct PlaceLoad {
    address: Address,
    absolute: Address,
    site: Option<Site>,
    pieces: PieceSet,
}

impl Placement {
    /// A piece may be given several times, for its copies.
    pub fn new(need: usize, pieces: impl IntoIterator<Item = (usize, Address)>) -> Self {
        let mut places: Vec<PlaceLoad> = Vec::new();
        for (piece, address) in pieces {
            let index =
                places.iter().position(|known| known.address == address).unwrap_or_else(|| {
                    let absolute = address.absolute();
                    places.iter().position(|known| known.absolute == absolute).unwrap_or_else(
                        || {
                            places.push(PlaceLoad {
                                site: site_of(&address),
                                address,
                                absolute,
                                pieces: 0,
                            });
                            places.len() - 1
                        },
                    )
                });
            places[index].pieces |= 1 << piece;
        }
        Self { need, places }
    }

    pub fn margin(&self) -> Margin {
        let places: Vec<PieceSet> = self.places.iter().map(|place| place.pieces).collect();
        let pieces_on =
            |disk: &Vec<&PlaceLoad>| disk.iter().fold(0, |all, place| all | place.pieces);
        let disks: Vec<PieceSet> = self.by_disk().iter().map(pieces_on).collect();
        let is_known = self.places.iter().any(|place| place.site.is_some());
        Margin {
            places: spare_groups(&places, self.need),
            disks: spare_groups(&disks, self.need).filter(|_| is_known),
        }
    }

    /// All the warnings, for an operation that reads `inputs` and writes to the places `written`.
    pub fn warn(&self, seal: &Seal, written: &[Address], inputs: &[&Path], control: &Control) {
        let all = self.places.iter().fold(0, |all, place| all | place.pieces);
        // Without a spare piece, any loss is total, and the layout was chosen so.
        if all.count_ones() as usize > self.need {
            self.warn_shared_places(control);
        }
        self.warn_shared_disks(control);
        warn_if_unmounted(written, inputs, control);
        self.warn_readable_alone(seal, control);
    }

    /// For a set that is spread over several places: those that hold more than one piece.
    pub fn warn_shared_places(&self, control: &Control) {
        for place in self.spread().iter().filter(|place| place.pieces.count_ones() > 1) {
            let pieces = count(place.pieces.count_ones(), "piece");
            let what = format!("holds {pieces}, which would be lost together");
            control.warn(layout_notice(&[&place.address], &what));
        }
    }

    pub fn warn_shared_disks(&self, control: &Control) {
        for disk in self.by_disk().iter().filter(|disk| disk.len() > 1) {
            let addresses: Vec<&Address> = disk.iter().map(|place| &place.address).collect();
            let what = "are on the same device, so they would be lost together";
            control.warn(layout_notice(&addresses, what));
        }
    }

    /// For a set that is spread over several places: those that hold enough to read it.
    pub fn warn_readable_alone(&self, seal: &Seal, control: &Control) {
        let has_enough = |place: &&PlaceLoad| place.pieces.count_ones() as usize >= self.need;
        let addresses: Vec<&Address> =
            self.spread().iter().filter(has_enough).map(|place| &place.address).collect();
        if !addresses.is_empty() && *seal == Seal::Shares {
            let each = if addresses.len() > 1 { "each " } else { "" };
            let notice = layout_notice(&addresses, &format!("can {each}open the set alone"));
            control.warn(notice.with_advice(PackAdvice::AddPassphrase));
        }
    }

    /// The places, or none if there is only one.
    fn spread(&self) -> &[PlaceLoad] {
        if self.places.len() > 1 { &self.places } else { &[] }
    }

    /// Groups the places that one disk's failure can take together.
    fn by_disk(&self) -> Vec<Vec<&PlaceLoad>> {
        let mut disks: Vec<Vec<&PlaceLoad>> = Vec::new();
        for place in &self.places {
            let shares_disk = |other: &&PlaceLoad| {
                place
                    .site
                    .as_ref()
                    .zip(other.site.as_ref())
                    .is_some_and(|(a, b)| a.shares_disk_with(b))
            };
            let joined = disks.extract_if(.., |disk| disk.iter().any(shares_disk));
            let disk = joined.flatten().chain([place]).collect();
            disks.push(disk);
        }
        disks
    }
}

/// Warns about places on the system's disk or an input's, which is where the folder of a drive
/// that is not mounted lies.
pub(crate) fn warn_if_unmounted(written: &[Address], inputs: &[&Path], control: &Control) {
    let inputs: Vec<Site> = inputs.iter().filter_map(|input| Site::of(input)).collect();
    let mut by_disk: Vec<(&str, Vec<&Address>)> = Vec::new();
    for (address, site) in written.iter().filter_map(|address| Some((address, site_of(address)?))) {
        let is_with_input = inputs.iter().any(|input| input.shares_disk_with(&site));
        let disk = match (site.file_system.is_root, is_with_input) {
            (true, true) => "the system's disk, as the input is",
            (true, false) => "the system's disk",
            (false, true) => "the same disk as the input",
            (false, false) => continue,
        };
        match by_disk.iter_mut().find(|(known, _)| *known == disk) {
            Some((_, addresses)) if addresses.contains(&address) => {}
            Some((_, addresses)) => addresses.push(address),
            None => by_disk.push((disk, vec![address])),
        }
    }
    for (disk, addresses) in by_disk {
        let verb = if addresses.len() > 1 { "are" } else { "is" };
        let what =
            format!("{verb} on {disk}; if you meant another drive, check that it is mounted");
        control.warn(layout_notice(&addresses, &what));
    }
}

/// Warns about places that lie inside one of the folders being packed.
pub(crate) fn warn_if_inside(written: &[Address], folders: &[&Path], control: &Control) {
    let folders: Vec<_> = folders.iter().filter_map(|path| Some((path, Site::of(path)?))).collect();
    for (address, site) in written.iter().filter_map(|address| Some((address, site_of(address)?))) {
        let holder = folders.iter().find(|(_, folder)| site.existing.starts_with(&folder.existing));
        if let Some((input, _)) = holder {
            let input = show(input);
            let what =
                format!("is inside the input {input}; deleting {input} would delete the set too");
            control.warn(layout_notice(&[address], &what));
        }
    }
}

fn site_of(address: &Address) -> Option<Site> {
    match address {
        Address::Local(path) => Site::of(path),
        _ => None,
    }
}

/// "a and b `what`", with the first as its path.
fn layout_notice(addresses: &[&Address], what: &str) -> Notice {
    let names = join_and(addresses.iter().map(|address| show(address.to_os_string())));
    Notice::new(NoticeKind::Layout, format!("{names} {what}"))
        .with_path(addresses[0].to_os_string())
}

/// The pieces in one group, with bit `i` for piece `i`.
pub(crate) type PieceSet = u64;

/// Up to this many groups, every combination of losses is tried.
const MAX_EXACT_GROUPS: usize = 16;

/// The most groups that can be lost, whichever they are, with `need` different pieces left.
/// `None` if there are fewer than that already.
fn spare_groups(groups: &[PieceSet], need: usize) -> Option<usize> {
    let is_enough = |pieces: PieceSet| pieces.count_ones() as usize >= need;
    if groups.len() > MAX_EXACT_GROUPS {
        return spare_groups_without_copies(groups, need);
    }
    let left_after = |lost: u32| {
        let kept = groups.iter().enumerate().filter(|(index, _)| lost >> index & 1 == 0);
        kept.fold(0, |all, (_, pieces)| all | pieces)
    };
    let fatal = (0..1_u32 << groups.len()).filter(|lost| !is_enough(left_after(*lost)));
    fatal.map(|lost| lost.count_ones() as usize).min()?.checked_sub(1)
}

/// Counts each piece in its first group only, so the answer is never too high.
fn spare_groups_without_copies(groups: &[PieceSet], need: usize) -> Option<usize> {
    let mut seen: PieceSet = 0;
    let mut sizes = Vec::new();
    for pieces in groups {
        sizes.push((pieces & !seen).count_ones() as usize);
        seen |= pieces;
    }
    sizes.sort_unstable();
    let mut spare_pieces = (seen.count_ones() as usize).checked_sub(need)?;
    let can_go =
        |size: &&usize| spare_pieces.checked_sub(**size).map(|left| spare_pieces = left).is_some();
    Some(sizes.iter().rev().take_while(can_go).count())
}

/// A local path, which need not exist yet.
pub(crate) struct Site {
    /// The path itself or the nearest folder above it that exists, without links.
    pub existing: PathBuf,
    pub file_system: FileSystem,
    disks: Vec<String>,
}

impl Site {
    pub fn of(path: &Path) -> Option<Self> {
        let absolute = std::path::absolute(path).ok()?;
        let existing = absolute.ancestors().find_map(|path| canonicalize(path).ok())?;
        let file_system = file_system(&existing).ok()?;
        Some(Self { disks: physical_disks(&existing), existing, file_system })
    }

    /// Two partitions of one disk share it.
    pub fn shares_disk_with(&self, other: &Self) -> bool {
        self.file_system.device == other.file_system.device
            || self.disks.iter().any(|disk| other.disks.contains(disk))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worst_loss_decides() {
        assert_eq!(spare_groups(&[0b001, 0b010, 0b100], 2), Some(1));
        assert_eq!(spare_groups(&[0b001, 0b110], 2), Some(0));
        assert_eq!(spare_groups(&[0b111, 0b111], 2), Some(1));
        assert_eq!(spare_groups(&[0b001, 0b001], 2), None);
        assert_eq!(spare_groups(&[], 1), None);
        let mut many: Vec<PieceSet> = (0..20).map(|piece| 1 << piece).collect();
        assert_eq!(spare_groups(&many, 15), Some(5));
        many.push(0b1111 << 20);
        assert_eq!(spare_groups(&many, 19), Some(2));
    }
}
