//! The one owner of the files beside the pieces: the about file, the note, the manifest, the
//! restore page and the rescue kit. A new kind of file joins in [`SideFiles::texts`].

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use tercet_codec::{SetLayout, Shares};
use tercet_format::names::{ABOUT, MANIFEST, NOTE, PAGE, RESCUE_FOLDER, file_name};
use tercet_format::{
    About, Descriptor, Envelope, EnvelopeKind, Holdings, Manifest, PieceEntry, SeriesHint, SetId,
};
use tercet_platform::path::to_bytes;
use tercet_rescue::Note;
use tercet_store::{Address, Listed};

use crate::diagnostics::error::Result;
use crate::diagnostics::notice::NoticeKind;
use crate::discover::dating::Dating;
use crate::discover::inventory::Inventory;
use crate::publish::occupant::{Listing, Occupant};
use crate::publish::page::PagePlan;
use crate::publish::place::{KnownPlace, LockedPlace, local_folder};
use crate::publish::staging::{SmallFile, Staging};
use crate::runtime::control::{Control, parse_address};
use crate::volume::file::SourceFile;

/// A manifest, and its bytes. Packing and repairing must write the same.
pub(crate) struct SealedManifest(pub Manifest, pub Vec<u8>);

impl SealedManifest {
    /// `place_of` each piece is recorded, unless the set hides its places.
    pub fn new(
        layout: &SetLayout,
        shares: &Shares,
        mut pieces: Vec<PieceEntry>,
        together: bool,
        place_of: &dyn Fn(usize) -> Vec<u8>,
    ) -> Self {
        if !layout.params.hide_places {
            pieces.iter_mut().enumerate().for_each(|(piece, entry)| entry.place = place_of(piece));
        }
        let descriptor = Descriptor::new(layout.params.clone(), shares.all());
        let manifest = Manifest { id: layout.id, descriptor, together, pieces };
        let bytes = Envelope::wrap(EnvelopeKind::Manifest, &manifest, shares.macs());
        Self(manifest, bytes)
    }

    /// An intact one that was found, as it is.
    pub fn found(inventory: &Inventory) -> Option<Self> {
        inventory.best_manifest().map(|found| Self(found.manifest.clone(), found.bytes.clone()))
    }
}

/// What a set has beside its pieces, in whichever place.
pub(crate) struct SideFiles {
    name: Vec<u8>,
    pub manifest: Option<SealedManifest>,
    /// The fields that are the same in every place.
    pub about: About,
    /// That of an existing set is read once a place needs it.
    pub kit: OnceLock<Vec<RescueFile>>,
}

/// What the about files say of how a set came to be, under the same names.
#[derive(Clone, Debug, Default)]
pub(crate) struct Provenance {
    pub packed: Option<String>,
    pub lacks_data: bool,
    pub was: Vec<String>,
    pub series: Option<SeriesHint>,
    pub message: Option<String>,
    pub labels: BTreeMap<usize, String>,
    pub page: bool,
    pub too_small_for_page: bool,
}

/// The side files that one place is to get.
#[derive(Default)]
pub(crate) struct SideUpdate {
    pub files: Vec<SmallFile>,
    pub kit: Vec<RescueFile>,
    pub page: PagePlan,
}

impl SideFiles {
    pub fn of_new_set(
        manifest: SealedManifest,
        kit: &[RescueFile],
        provenance: &Provenance,
    ) -> Self {
        let Provenance {
            packed,
            lacks_data,
            was,
            series,
            message,
            labels,
            page,
            too_small_for_page,
        } = provenance.clone();
        let about = About {
            packed,
            lacks_data,
            was,
            series,
            message,
            labels,
            page,
            too_small_for_page,
            ..common_about(manifest.0.id, &Dating::now())
        };
        let name = manifest.0.descriptor.params.name.clone();
        Self { name, manifest: Some(manifest), about, kit: kit.to_vec().into() }
    }

    /// A set that has no about file yet is dated by its oldest volume.
    pub fn of_set(inventory: &Inventory, manifest: Option<SealedManifest>) -> Self {
        let about = About {
            copies: inventory.recorded_copies().cloned().unwrap_or_default(),
            core_recovery: inventory.core_recovery(),
            lacks_data: inventory.lacks_data(),
            lacks_places: inventory.lacks_places(),
            was: inventory.earlier_ids(),
            series: inventory.series_hint().cloned(),
            message: inventory.message().cloned(),
            labels: inventory.owner_labels(),
            page: inventory.abouts().values().any(|about| about.page),
            too_small_for_page: inventory.abouts().values().any(|about| about.too_small_for_page),
            ..common_about(inventory.layout.id, &inventory.dating())
        };
        Self { name: inventory.layout.params.name.clone(), manifest, about, kit: OnceLock::new() }
    }

    /// Takes pieces with all their absolute places. The first of those is the manifest's to record.
    pub fn record_copies(&mut self, pieces: impl Iterator<Item = (usize, Vec<Address>)>) {
        let is_hidden = self.manifest.as_ref().is_some_and(|it| it.0.descriptor.params.hide_places);
        for (piece, places) in pieces.filter(|_| !is_hidden) {
            let texts = places.iter().skip(1).filter_map(|it| it.to_os_string().into_string().ok());
            self.about.copies.insert(piece, texts.take(About::MAX_COPIES).collect());
        }
        self.about.copies.retain(|_, places| !places.is_empty());
    }

    /// The rescue kit that the places of a set have, if any.
    pub fn kit_of(inventory: &Inventory, control: &Control) -> Vec<RescueFile> {
        let place =
            |at: &usize| (inventory.search.places[*at].place.address(), inventory.abouts().get(at));
        find_kit(inventory.pieces_in_place.keys().map(place), control)
    }

    /// The about file of a place that holds `pieces`, with this recovery data and this kit.
    pub fn about(&self, pieces: Holdings, recovery: Option<u8>, kit: &[RescueFile]) -> About {
        let program = kit.iter().find(|file| file.0.is_program);
        let rescue_program = program.map(|file| file.0.name.to_string_lossy().into());
        // Without a manifest, nothing here shows whether the set hides its places.
        let is_hidden = self.manifest.as_ref().is_none_or(|it| it.0.descriptor.params.hide_places);
        let mut labels = self.about.labels.clone();
        labels.retain(|piece, _| !is_hidden || pieces.contains_key(piece));
        About {
            labels,
            pieces,
            recovery,
            rescue_kit: !kit.is_empty(),
            rescue_program,
            ..self.about.clone()
        }
    }

    /// The files that say what is in the place at `absolute`, with their endings.
    pub fn texts(&self, absolute: &Address, about: &About) -> Vec<(&'static str, SmallFile)> {
        let place = absolute.to_os_string();
        // A note would say that the place holds part of the set.
        let note = self.manifest.iter().filter(|_| !about.pieces.is_empty()).map(|it| Note {
            manifest: &it.0,
            about,
            place: to_bytes(&place),
        });
        let texts =
            [(ABOUT, about.encode())].into_iter().chain(note.map(|it| (NOTE, it.text().into())));
        texts.map(|(suffix, bytes)| (suffix, self.file(suffix, &bytes))).collect()
    }

    pub fn manifest_file(&self) -> Option<SmallFile> {
        self.manifest.as_ref().map(|manifest| self.file(MANIFEST, &manifest.1))
    }

    fn file(&self, suffix: &str, bytes: &[u8]) -> SmallFile {
        SmallFile { name: file_name(&self.name, suffix), bytes: bytes.into(), is_program: false }
    }

    /// All that a place of a new set gets, once its volumes are written.
    pub fn for_new_place(
        &self,
        place: &KnownPlace,
        pieces: Holdings,
        recovery: Option<u8>,
        control: &Control,
    ) -> Result<SideUpdate> {
        let page = match self.about.page && !pieces.is_empty() {
            true => PagePlan::of(place, &Listing::for_names(place, [PAGE.as_ref()])?, 0, control)?,
            false => PagePlan::LeaveOut,
        };
        Ok(self.with_page(page, &place.absolute, pieces, recovery))
    }

    /// The same, given the plan for its page.
    pub fn with_page(
        &self,
        page: PagePlan,
        absolute: &Address,
        pieces: Holdings,
        recovery: Option<u8>,
    ) -> SideUpdate {
        let has_pieces = !pieces.is_empty();
        let kit = self.kit.get().filter(|_| has_pieces).cloned().unwrap_or_default();
        let about = self.about(pieces, recovery.filter(|_| has_pieces), &kit);
        let files = self.texts(absolute, &About { page: page.gives_page(), ..about });
        SideUpdate {
            files: files.into_iter().map(|(_, file)| file).chain(self.manifest_file()).collect(),
            kit,
            page,
        }
    }
}

impl SideUpdate {
    /// Leaves out the files of the kit that the place has already.
    pub fn spare_kit_in(&mut self, place: &Address, control: &Control) {
        let held = if self.kit.is_empty() { Vec::new() } else { list_kit(place, control) };
        self.kit.retain(|file| held.iter().all(|listed| listed.name != file.0.name));
    }

    pub fn stage(
        &self,
        place: &Arc<LockedPlace>,
        staging: &Staging,
        control: &Control,
    ) -> Result<()> {
        stage_kit(&self.kit, place, staging, control)?;
        self.page.stage(place, staging, control);
        self.files.iter().for_each(|file| staging.add(place, file.clone()));
        Ok(())
    }
}

fn common_about(id: SetId, dating: &Dating) -> About {
    About {
        tercet_about: About::VERSION,
        set: id.to_string(),
        written: dating.time(),
        writer: dating.writer().map(str::to_owned),
        packed: dating.packed.clone(),
        ..About::default()
    }
}

/// A kit is held in memory, so a longer one is not passed on.
const MAX_KIT_LEN: u64 = 256 << 20;

/// One file of a rescue kit, which goes into the folder `tercet-rescue` in each place.
#[derive(Clone)]
pub struct RescueFile(pub(crate) SmallFile);

impl RescueFile {
    /// A document or a script. `name` has no folder.
    pub fn document(name: impl Into<String>, contents: impl Into<Cow<'static, [u8]>>) -> Self {
        Self(SmallFile {
            name: name.into().into(),
            bytes: contents.into().into(),
            is_program: false,
        })
    }

    /// A file that is to be executable.
    pub fn program(name: impl Into<String>, contents: impl Into<Cow<'static, [u8]>>) -> Self {
        Self(SmallFile { is_program: true, ..Self::document(name, contents).0 })
    }
}

impl fmt::Debug for RescueFile {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("RescueFile").field(&self.0.name).finish()
    }
}

pub(crate) fn kit_len(kit: &[RescueFile]) -> u64 {
    kit.iter().map(|file| file.0.bytes.len() as u64).sum()
}

/// The address of the kit's folder in a place.
pub(super) fn folder_in(place: &Address) -> Result<Address> {
    match local_folder(place) {
        Some(path) => Ok(Address::Local(path.join(RESCUE_FOLDER))),
        None => parse_address(place.child_display(RESCUE_FOLDER.as_ref()).as_ref()),
    }
}

/// The files of the kit in a place.
pub(super) fn list_kit(place: &Address, control: &Control) -> Vec<Listed> {
    let folder = folder_in(place).and_then(|folder| control.connect(&folder)).ok();
    let mut files = folder.and_then(|folder| folder.list().ok()).unwrap_or_default();
    files.retain(|file| !file.name.as_encoded_bytes().starts_with(b"."));
    files
}

/// The kit that most of the places agree on, or else the longest. Each place comes with the set's
/// about file, if it has that. All sets in a place share its kit, so that file says whether this set has one.
pub(crate) fn find_kit<'a>(
    places: impl Iterator<Item = (&'a Address, Option<&'a About>)>,
    control: &Control,
) -> Vec<RescueFile> {
    let read_kit = |(place, about, files): &(&Address, Option<&About>, Vec<Listed>)| {
        let folder = control.connect(&folder_in(place).ok()?).ok()?;
        let read = |listed: &Listed| {
            let (file, name) = (SourceFile::alone(&folder, listed, control), listed.name.to_str()?);
            let bytes =
                file.read_vec(0, listed.len as usize).ok().filter(|_| file.failure().is_none())?;
            let program = about.and_then(|about| about.rescue_program.as_deref());
            let is_program = program.map_or(name.starts_with("tercet-"), |program| program == name);
            Some(RescueFile(SmallFile { is_program, ..RescueFile::document(name, bytes).0 }))
        };
        files.iter().map(read).collect()
    };
    let with_kit = places.filter(|(_, about)| about.is_none_or(|about| about.rescue_kit));
    let mut kits =
        Vec::from_iter(with_kit.map(|(place, about)| (place, about, list_kit(place, control))));
    let is_expected = kits.iter().any(|(_, about, _)| about.is_some());
    let len = |files: &[Listed]| files.iter().map(|file| file.len).fold(0, u64::saturating_add);
    kits.retain(|(.., files)| (1..=MAX_KIT_LEN).contains(&len(files)));
    let mut ranked = Vec::from_iter(&kits);
    ranked.sort_by_key(|(.., files)| {
        Reverse((kits.iter().filter(|it| it.2 == *files).count(), len(files)))
    });
    ranked.into_iter().find_map(read_kit).unwrap_or_else(|| {
        if is_expected {
            let message = format!(
                "the set had a rescue kit, and its folder {RESCUE_FOLDER} is lost or cannot be read"
            );
            control.notice(NoticeKind::Weaker, message);
        }
        Vec::new()
    })
}

/// Stages these files, which replace their namesakes of an earlier kit.
fn stage_kit(
    kit: &[RescueFile],
    place: &Arc<LockedPlace>,
    staging: &Staging,
    control: &Control,
) -> Result<()> {
    if kit.is_empty() {
        return Ok(());
    }
    let folder = folder_in(place.address())?;
    let folder = LockedPlace::take(&folder, RESCUE_FOLDER.as_bytes(), false, control)?;
    folder.remove_temporary_files(|_| true)?;
    for listed in folder.list()?.iter().filter(|old| kit.iter().any(|new| new.0.name == old.name)) {
        staging.allow_replacing(&folder, &Occupant::examine(&folder, listed, control)?);
    }
    kit.iter().for_each(|file| staging.add(&folder, file.0.clone()));
    Ok(())
}
