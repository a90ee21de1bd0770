//! Files that let a finder restore a set even if this program can no longer be had.

use tercet_format::SetId;
use tercet_platform::dir::Dir;
use tercet_platform::metadata::Node;
use tercet_store::Address;

use crate::create::options::PackOptions;
use crate::error::{Result, Stored};
use crate::file_names::{RESCUE_FOLDER, TempKind, Temporary};
use crate::runtime::connect::parse_address;
use crate::runtime::control::Control;
use crate::write::locked_place::{KnownPlace, LockedPlace};
use crate::write::staging::Staging;

impl PackOptions {
    /// The bytes that the rescue kit takes in each place.
    pub(crate) fn rescue_kit_len(&self) -> u64 {
        self.rescue_kit.iter().map(|file| file.contents.len() as u64).sum()
    }

    /// The name of the kit's program, if there is a kit with one.
    pub(crate) fn rescue_program(&self) -> Option<&str> {
        self.rescue_kit.iter().find(|file| file.is_program).map(|file| &*file.name)
    }
}

/// Writes the kit, if there is one. All sets in a place share it, so it replaces an earlier kit.
pub(crate) fn write_rescue_kit(
    place: &KnownPlace,
    id: SetId,
    options: &PackOptions,
    control: &Control,
) -> Result<()> {
    if options.rescue_kit.is_empty() {
        return Ok(());
    }
    let address = match place.local_path(RESCUE_FOLDER.as_ref()) {
        Some(path) => Address::Local(path),
        None => {
            parse_address(place.place.address().child_display(RESCUE_FOLDER.as_ref()).as_ref())?
        }
    };
    let folder =
        LockedPlace::take(control.connect(&address, !options.mmap)?, RESCUE_FOLDER.as_bytes())?;
    for stale in
        folder.place.list().stored()?.iter().filter(|file| Temporary::parse(&file.name).is_some())
    {
        folder.place.remove(&stale.name).stored()?;
    }
    let staging = Staging::new(id, TempKind::Pack);
    for file in &options.rescue_kit {
        staging.write(&folder, file.name.clone().into(), &file.contents)?;
    }
    if options.verify {
        staging.read_back_other_files()?;
    }
    staging.rename_the_rest()?;
    staging.keep();
    if let Address::Local(path) = &address {
        for program in options.rescue_kit.iter().filter(|file| file.is_program) {
            // FAT and its kin have no modes, and the note says how to run the program from there.
            let _ = Dir::open(path)
                .and_then(|dir| Node::Named(&dir, program.name.as_bytes()).set_mode(0o755));
        }
    }
    folder.place.sync().stored()
}
