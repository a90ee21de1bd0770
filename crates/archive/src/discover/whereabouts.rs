//! Says why a piece is not at hand. A piece is *missing* only if its place was looked at. Otherwise
//! it was *not read*, and may well be intact.

use tercet_platform::path::to_bytes;
use tercet_store::Address;
use tercet_text::{escape, join_and, show};

use crate::diagnostics::error::{Error, ErrorKind};
use crate::discover::copies::last_name;
use crate::discover::inventory::Inventory;
use crate::discover::recorded::RecordedPlace;
use crate::discover::search::{FailedPlace, Origin};

#[derive(Clone, Debug)]
pub(crate) enum Absence {
    /// It is not in the place of this index, where it belongs.
    MissingFrom(usize),
    /// Its place does not exist.
    PlaceGone(Address),
    /// Its place is not among the sources.
    NotNamed,
    /// A manifest led to its place, which is one that the user must name.
    NotContacted,
    /// Its place or its file could not be accessed.
    Failed(Error),
}

impl Absence {
    pub fn is_missing(&self) -> bool {
        matches!(self, Self::MissingFrom(_) | Self::PlaceGone(_))
    }

    fn verb(&self) -> &'static str {
        if self.is_missing() { "is missing" } else { "was not read" }
    }

    fn of_failure(failed: &FailedPlace) -> Self {
        match failed.error.kind() {
            ErrorKind::NotFound => Self::PlaceGone(failed.address.clone()),
            _ => Self::Failed(failed.error.clone()),
        }
    }
}

/// A place that should hold a piece and does not, while another copy of that piece was found.
#[derive(Clone, Copy, Debug)]
pub(crate) struct IncompleteCopy {
    pub place: usize,
    pub piece: usize,
}

/// A recorded place that does not have its copy of a piece that was written more than once.
#[derive(Clone, Debug)]
pub(crate) struct AbsentCopy {
    pub piece: usize,
    pub place: Address,
    pub absence: Absence,
}

/// What is not where it should be.
pub(crate) struct Whereabouts {
    /// `None` for each piece that was found.
    pub absences: Vec<Option<Absence>>,
    pub incomplete_copies: Vec<IncompleteCopy>,
    /// Those that are not among the incomplete copies.
    pub absent_copies: Vec<AbsentCopy>,
}

impl Whereabouts {
    pub fn of(inventory: &Inventory) -> Self {
        let is_absent = |piece: &usize| inventory.pieces[*piece].own_volumes().next().is_none();
        let mut absences = vec![None; inventory.pieces.len()];
        let mut unexplained = Vec::new();
        for piece in inventory.layout.pieces().filter(is_absent) {
            absences[piece] = from_own_place(inventory, piece);
            unexplained.extend(absences[piece].is_none().then_some(piece));
        }
        let mut spare = spare_sources(inventory, &absences);
        // A copy, or a drive that is mounted elsewhere, usually keeps the last name of its path.
        unexplained.retain(|&piece| {
            let has_name = |source: &SpareSource| {
                source
                    .name
                    .as_deref()
                    .is_some_and(|name| inventory.recorded_name(piece) == Some(name))
            };
            absences[piece] = spare.iter().position(has_name).map(|at| spare.remove(at).absence);
            absences[piece].is_none()
        });
        let has_places = inventory.layout.pieces().any(|p| inventory.recorded_place(p).is_some());
        spare.retain(|source| source.is_emptied || !has_places);
        // Only if there are enough such sources is it certain that each piece was looked for.
        let were_all_sought = spare.len() >= unexplained.len();
        for piece in unexplained {
            absences[piece] = Some(if were_all_sought {
                spare.remove(0).absence
            } else {
                unread(inventory, piece)
            });
        }
        let incomplete_copies = incomplete_copies(inventory, &absences);
        let copied = inventory.layout.pieces().filter(|it| inventory.has_recorded_copies(*it));
        let absent_copies =
            copied.flat_map(|it| absent_copies(inventory, it, &incomplete_copies)).collect();
        Self { absences, incomplete_copies, absent_copies }
    }

    /// Those of pieces that were found. Another piece is reported as a whole.
    pub fn absent_further_copies(&self) -> impl Iterator<Item = &AbsentCopy> {
        self.absent_copies.iter().filter(|copy| self.absences[copy.piece].is_none())
    }

    /// The recorded copies that were looked for in vain.
    pub fn lost_copies(&self) -> impl Iterator<Item = &AbsentCopy> {
        self.absent_copies.iter().filter(|copy| copy.absence.is_missing())
    }

    pub fn missing(&self) -> impl Iterator<Item = (usize, &Absence)> + Clone {
        self.absent().filter(|(_, absence)| absence.is_missing())
    }

    pub fn not_read(&self) -> impl Iterator<Item = (usize, &Absence)> + Clone {
        self.absent().filter(|(_, absence)| !absence.is_missing())
    }

    pub fn absent(&self) -> impl Iterator<Item = (usize, &Absence)> + Clone {
        let all = self.absences.iter().enumerate();
        all.filter_map(|(piece, absence)| Some((piece, absence.as_ref()?)))
    }
}

impl Inventory {
    /// The error that kept some file of a piece from being read, if that is no sign of damage.
    pub fn access_failure(&self, piece: usize) -> Option<&Error> {
        let unrecognised = self.unrecognised_files().filter(|found| found.piece() == Some(piece));
        let volumes = self.pieces[piece].own_volumes().map(|(_, volume)| &volume.file);
        unrecognised.map(|found| found.file).chain(volumes).find_map(|file| file.access_failure())
    }

    /// What follows the piece's name in a message: "is missing from ...", "was not read: ...".
    pub fn describe_absence(&self, piece: usize, absence: &Absence) -> String {
        format!("{}: {}", absence.verb(), self.reason_for_absence(piece, absence))
    }

    pub fn reason_for_absence(&self, piece: usize, absence: &Absence) -> String {
        let reason = self.reason_at(self.shown_place(piece), absence);
        match self.has_recorded_copies(piece) {
            true => format!(
                "{reason}; its copies were put in {}",
                join_and(self.recorded_places(piece).map(escape))
            ),
            false => reason,
        }
    }

    /// "a copy of t.core is missing: ...".
    pub fn describe_absent_copy(
        &self,
        AbsentCopy { piece, place, absence }: &AbsentCopy,
    ) -> String {
        let reason = self.reason_at(Some(show(place.to_os_string())), absence);
        format!("a copy of {} {}: {reason}", self.shown_name(*piece, 1), absence.verb())
    }

    fn reason_at(&self, recorded: Option<String>, absence: &Absence) -> String {
        match (absence, recorded) {
            (Absence::MissingFrom(index), _) => {
                let place = self.search.places[*index].place.address();
                format!("it is not in {}", show(place.to_os_string()))
            }
            (Absence::PlaceGone(place), _) if place.is_remote() => {
                format!("{} does not exist", show(place.to_os_string()))
            }
            (Absence::PlaceGone(place), _) => {
                format!(
                    "{} does not exist, or its drive is not connected",
                    show(place.to_os_string())
                )
            }
            (Absence::Failed(error), _) => error.to_string(),
            (Absence::NotContacted, Some(place)) => {
                format!(
                    "it was put in {place}, and a server is contacted only if it is named as a source"
                )
            }
            (_, Some(place)) => format!("it was put in {place}, which is not among the sources"),
            (_, None) => "its place is not among the sources".to_owned(),
        }
    }
}

/// What a file of the piece's name shows, or the place where the piece belongs.
fn from_own_place(inventory: &Inventory, piece: usize) -> Option<Absence> {
    let search = &inventory.search;
    if let Some(error) = inventory.access_failure(piece) {
        return Some(Absence::Failed(error.clone()));
    }
    let remnant = inventory.unrecognised_files().find(|found| found.piece() == Some(piece));
    let is_recorded = |address: &Address| inventory.was_put_in(piece, address);
    let recorded = || search.places.iter().position(|at| at.is_listed && is_recorded(&at.absolute));
    let place = remnant.map(|found| found.file.place_index).or_else(recorded);
    let failed = search.failures.iter().find(|failed| is_recorded(&failed.absolute));
    (place.map(Absence::MissingFrom))
        .or(failed.map(Absence::of_failure))
        .or_else(|| common_place(inventory).map(Absence::MissingFrom))
}

/// The place of a set that is kept together, if all of that place was looked at.
fn common_place(inventory: &Inventory) -> Option<usize> {
    let holders = inventory.pieces_in_place.keys();
    let with_manifest = holders.clone().filter(|index| inventory.manifest_places.contains(index));
    let places = with_manifest.chain(&inventory.manifest_places).chain(holders).copied();
    let mut places = places.filter(|index| !inventory.keeps_manifest_apart(*index));
    places.find(|index| inventory.is_kept_together() && inventory.search.places[*index].is_listed)
}

fn unread(inventory: &Inventory, piece: usize) -> Absence {
    let was_led_there = inventory.manifests.iter().any(|found| found.file.is_named());
    match inventory.recorded_place(piece).map(RecordedPlace::parse) {
        Some(RecordedPlace::NeedsNaming(_)) if was_led_there => Absence::NotContacted,
        _ => Absence::NotNamed,
    }
}

/// A source that gave no piece, and so may be where an absent one belongs.
struct SpareSource {
    name: Option<Vec<u8>>,
    is_emptied: bool,
    absence: Absence,
}

fn spare_sources(inventory: &Inventory, absences: &[Option<Absence>]) -> Vec<SpareSource> {
    let (search, emptied) = (&inventory.search, inventory.emptied_places());
    let name = |address: &Address| last_name(address).map(|name| to_bytes(&name).to_vec());
    let is_recorded =
        |address: &Address| inventory.layout.pieces().any(|p| inventory.was_put_in(p, address));
    let places = search.places.iter().enumerate().filter(|(index, searched)| {
        let is_bare = searched.origin == Origin::Argument
            && !inventory.manifest_places.contains(index)
            && !inventory.holds_a_piece(*index);
        (is_bare || emptied.contains(index))
            && !is_recorded(&searched.absolute)
            && !is_explaining(absences, *index)
    });
    let places = places.map(|(index, searched)| SpareSource {
        name: name(&searched.absolute),
        is_emptied: emptied.contains(&index),
        absence: Absence::MissingFrom(index),
    });
    let failures = search
        .failures
        .iter()
        .filter(|failed| failed.origin == Origin::Argument && !is_recorded(&failed.absolute));
    let failures = failures.map(|failed| SpareSource {
        name: name(&failed.absolute),
        is_emptied: false,
        absence: Absence::of_failure(failed),
    });
    places.chain(failures).collect()
}

fn is_explaining(absences: &[Option<Absence>], place: usize) -> bool {
    absences.iter().any(|absence| matches!(absence, Some(Absence::MissingFrom(at)) if *at == place))
}

fn incomplete_copies(inventory: &Inventory, absences: &[Option<Absence>]) -> Vec<IncompleteCopy> {
    let found = || inventory.layout.pieces().filter(|piece| absences[*piece].is_none());
    let places_of = |piece: usize| {
        inventory.pieces_in_place.values().filter(|pieces| pieces.contains(&piece)).count()
    };
    if inventory.is_kept_together() {
        // Unless some piece is there twice, the user has only spread the pieces by hand.
        if !found().any(|piece| places_of(piece) > 1) {
            return Vec::new();
        }
        let places = inventory.manifest_places.iter().copied();
        let places = places.filter(|index| {
            inventory.search.places[*index].origin.is_source()
                && !inventory.keeps_manifest_apart(*index)
        });
        let all =
            places.flat_map(|place| found().map(move |piece| IncompleteCopy { place, piece }));
        let is_there = |copy: &IncompleteCopy| {
            inventory
                .pieces_in_place
                .get(&copy.place)
                .is_some_and(|held| held.contains(&copy.piece))
        };
        return all.filter(|copy| !is_there(copy)).collect();
    }
    let emptied = inventory.emptied_places().into_iter();
    let copies = emptied.filter(|place| !is_explaining(absences, *place)).filter_map(|place| {
        let absolute = &inventory.search.places[place].absolute;
        let piece = (found().find(|piece| inventory.was_put_in(*piece, absolute)))
            .or_else(|| found().find(|piece| inventory.has_name_of_recorded(*piece, place)))
            .or_else(|| found().min_by_key(|piece| places_of(*piece)))?;
        Some(IncompleteCopy { place, piece })
    });
    copies.collect()
}

/// A copy in a place that is not recorded has moved there, and so accounts for one that is absent.
fn absent_copies(inventory: &Inventory, piece: usize, known: &[IncompleteCopy]) -> Vec<AbsentCopy> {
    let search = &inventory.search;
    let holders = inventory.pieces_in_place.iter().filter(|(_, held)| held.contains(&piece));
    let incomplete = known.iter().filter(|it| it.piece == piece).map(|it| &it.place);
    let holders = holders.map(|(at, _)| at).chain(incomplete);
    let holders: Vec<&Address> = holders.map(|at| &search.places[*at].absolute).collect();
    let absent = |place: Address| {
        let listed = search.index_of(&place).filter(|at| search.places[*at].is_listed);
        let failed = search.failures.iter().find(|failed| failed.absolute == place);
        let absence = listed.map(Absence::MissingFrom).or(failed.map(Absence::of_failure));
        AbsentCopy { piece, place, absence: absence.unwrap_or(Absence::NotNamed) }
    };
    let recorded = inventory.recorded_addresses(piece).filter(|place| !holders.contains(&place));
    let mut copies: Vec<AbsentCopy> = recorded.map(absent).collect();
    for moved in holders.iter().filter(|place| !inventory.was_put_in(piece, place)) {
        let rank = |copy: &AbsentCopy| {
            (last_name(&copy.place) != last_name(moved), !copy.absence.is_missing())
        };
        copies.sort_by_key(rank);
        copies.drain(..copies.len().min(1));
    }
    copies
}
