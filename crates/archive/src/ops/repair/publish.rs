//! Finishes a pack that was interrupted after all its pieces were written, by renaming its files.

use std::ffi::OsString;
use std::sync::Arc;

use crate::discover::probe::{Probed, probe};
use crate::discover::recovery_files::identify_recovery;
use crate::discover::search::Origin;
use crate::discover::source_file::SourceFile;
use crate::error::{Error, ErrorKind, Result, Stored};
use crate::file_names::Temporary;
use crate::ops::repair::destinations::{Destination, Destinations, Mode};
use crate::read::open_set::OpenSet;
use crate::write::note::read_note;

pub(super) struct Rename {
    pub file: Arc<SourceFile>,
    pub final_name: OsString,
    is_manifest: bool,
}

impl Rename {
    pub fn final_path(&self) -> String {
        self.file.place.address().child_display(&self.final_name)
    }
}

/// Renames the set's temporary files in the sources, volumes first, as its pack would have.
pub(super) fn publish(set: &OpenSet, mode: Mode) -> Result<Vec<Rename>> {
    let renames = due_renames(set);
    let mut destinations = Destinations::new(set, mode);
    for rename in &renames {
        check_name_is_free(set, &*destinations.take(rename.file.place.address())?, rename)?;
    }
    if mode == Mode::DryRun || renames.is_empty() {
        return Ok(renames);
    }
    set.inventory.search.close_files();
    // A temporary manifest is what makes the other temporary files count, so it goes last.
    for batch in renames.chunk_by(|a, b| a.is_manifest == b.is_manifest) {
        destinations.confirm_locks()?;
        for Rename { file, final_name, .. } in batch {
            file.place.rename(&file.listed.name, final_name).stored()?;
        }
        destinations.sync()?;
    }
    Ok(renames)
}

fn due_renames(set: &OpenSet) -> Vec<Rename> {
    let inventory = &set.inventory;
    let volumes = inventory.pieces.iter().flat_map(|piece| piece.own_volumes());
    // The recovery files, the note and any other file that the pack wrote beside the volumes.
    let recovery_files = inventory.search.recovery_files.iter().map(|source| &source.file);
    let others = recovery_files.chain(inventory.search.files_outside(inventory.layout.id));
    let files = volumes.map(|(_, volume)| &volume.file).chain(others);
    let files = files.chain(inventory.manifests.iter().map(|found| &found.file));
    let rename = |file: &Arc<SourceFile>| {
        let temporary = Temporary::parse(&file.listed.name)?;
        let is_due = temporary.short_id == inventory.layout.id.short()
            && inventory.search.place_of(file).origin != Origin::Manifest;
        is_due.then(|| Rename {
            file: Arc::clone(file),
            is_manifest: temporary.is_manifest(),
            final_name: temporary.final_name,
        })
    };
    let mut renames: Vec<Rename> = files.filter_map(rename).collect();
    renames.sort_by_key(|rename| rename.is_manifest);
    renames
}

/// A file of the set that this one replaces may go, but only once the replacing has begun. Before
/// that, the old set is whole, and the user may want it more than the new one.
fn check_name_is_free(set: &OpenSet, destination: &Destination, rename: &Rename) -> Result<()> {
    let Some(listed) = destination.existing_file(&rename.final_name) else { return Ok(()) };
    let (inventory, layout) = (&set.inventory, &set.inventory.layout);
    let has_begun =
        || inventory.pieces.iter().flat_map(|p| &p.volumes).any(|v| !v.has_temporary_name());
    let file = SourceFile::alone(&destination.place, listed, &set.control);
    let may_go = match probe(&file, 0)? {
        Probed::Manifest(found) if found.manifest.id == layout.id => true,
        Probed::Manifest(found) => {
            layout.params.replaces.contains(&found.manifest.id) && has_begun()
        }
        Probed::Volumes(found) => {
            found.iter().all(|v| layout.params.replaces.contains(&v.id)) && has_begun()
        }
        _ => match identify_recovery(&file)? {
            Some(Ok(header)) => layout.params.replaces.contains(&header.volume.set) && has_begun(),
            _ => read_note(destination.place.as_ref(), listed).is_some(),
        },
    };
    if may_go {
        return Ok(());
    }
    let message = format!(
        "this set's pack was interrupted, and {} has a name that it needs; nothing was changed. \
         Move that file away, and repair again",
        file.shown()
    );
    Err(Error::new(ErrorKind::Exists, message).with_path(file.path()))
}
