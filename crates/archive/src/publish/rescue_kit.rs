//! Files that let a finder restore a set even if this program can no longer be had.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::fmt;
use std::sync::Arc;

use tercet_format::About;
use tercet_format::names::RESCUE_FOLDER;
use tercet_store::{Address, Listed};

use crate::discover::source_file::SourceFile;
use crate::error::Result;
use crate::notice::NoticeKind;
use crate::publish::occupant::Occupant;
use crate::publish::place::{LockedPlace, local_folder};
use crate::publish::staging::{SmallFile, Staging};
use crate::runtime::connect::parse_address;
use crate::runtime::control::Control;

/// A kit is held in memory, so a longer one is not passed on.
const MAX_LEN: u64 = 256 << 20;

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
    kits.retain(|(.., files)| (1..=MAX_LEN).contains(&len(files)));
    let mut ranked = Vec::from_iter(&kits);
    ranked.sort_by_key(|(.., files)| {
        Reverse((kits.iter().filter(|it| it.2 == *files).count(), len(files)))
    });
    ranked.into_iter().find_map(read_kit).unwrap_or_else(|| {
        if is_expected {
            control.notice(NoticeKind::Weaker, format!("the set had a rescue kit, and its folder {RESCUE_FOLDER} is lost or cannot be read"));
        }
        Vec::new()
    })
}

/// Stages these files, which replace their namesakes of an earlier kit.
pub(super) fn stage_kit(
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
