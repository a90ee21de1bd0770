//! Finishes a pack that was interrupted after all its pieces were written, by renaming its files.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use crate::discover::search::Origin;
use crate::error::{Error, ErrorKind, Result};
use crate::file_names::Temporary;
use crate::ops::repair::carry_out::Work;
use crate::ops::repair::plan::Plan;
use crate::publish::occupant::{Content, Occupant};
use crate::publish::place::KnownPlace;
use crate::publish::staging::Staging;
use crate::publish::update::{Goal, PlaceUpdate};
use crate::read::inventory::Inventory;
use crate::read::open_set::OpenSet;
use tercet_text::show;

/// A file that still has its temporary name.
pub(super) struct Rename {
    pub place: Arc<KnownPlace>,
    name: OsString,
    pub final_name: OsString,
    replaces: Option<Occupant>,
}

impl Rename {
    pub fn final_path(&self) -> String {
        self.place.address().child_display(&self.final_name)
    }
}

/// A file of the set that this one replaces may go, but only once the replacing has begun. Before
/// that, the old set is whole, and the user may want it more than the new one.
pub(super) fn plan_renames(
    plan: &Plan<'_>,
    goal: &Goal<'_>,
    update: &PlaceUpdate<'_>,
) -> Result<Vec<Rename>> {
    let OpenSet { inventory, control, .. } = plan.updater.set;
    let (id, place) = (inventory.layout.id, &update.place);
    let is_named =
        |(found, at): &(&Inventory, usize)| found.search.places[*at].origin != Origin::Manifest;
    let Some((found, at)) = goal.found.filter(is_named).filter(|_| !plan.is_partial()) else {
        return Ok(Vec::new());
    };
    let others = found.search.recovery_files.iter().map(|source| &source.file);
    let others = others
        .chain(found.search.files_outside(id))
        .chain(found.manifests.iter().map(|it| &it.file));
    let files =
        found.volumes().map(|volume| &volume.file).chain(others).filter(|it| it.place_index == at);
    let names = files.map(|it| &it.listed.name).chain(update.files.iter().map(|file| &file.name));
    let due = |name| {
        Some((name, Temporary::parse(name).filter(|it| it.short_id == id.short())?.final_name))
    };
    let has_begun = inventory.volumes().any(|volume| !volume.has_temporary_name());
    let may_go = |old: &Occupant| match &old.content {
        Content::Text(_) => true,
        _ if old.is_manifest_of(id) => true,
        _ => {
            has_begun
                && old.set().is_some_and(|old| inventory.layout.params.replaces.contains(&old))
        }
    };
    let rename = |(name, final_name): (&OsStr, OsString)| {
        let replaces = update.occupant(&final_name, control)?;
        let Some(old) = replaces.as_ref().filter(|old| !may_go(old)) else {
            return Ok(Rename {
                place: Arc::clone(place),
                name: name.to_owned(),
                final_name,
                replaces,
            });
        };
        let path = place.address().child_display(&old.listed.name);
        let message = format!(
            "this set's pack was interrupted, and {} has a name that it needs; nothing was changed. \
             Move that file away, and repair again",
            show(&path)
        );
        Err(Error::new(ErrorKind::Exists, message).with_path(path))
    };
    BTreeMap::from_iter(names.map(OsString::as_os_str).filter_map(due))
        .into_iter()
        .map(rename)
        .collect()
}

pub(super) fn rename(renames: &[Rename], work: &[Work<'_>], staging: &Staging) -> Result<()> {
    for (update, place) in work {
        update.close_files();
        for rename in renames.iter().filter(|it| Arc::ptr_eq(&it.place, &update.place)) {
            rename.replaces.iter().for_each(|old| staging.allow_replacing(place, old));
            staging.adopt(place, rename.name.clone(), rename.final_name.clone());
        }
    }
    staging.publish()
}
