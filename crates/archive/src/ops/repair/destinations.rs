//! The places that a repair writes to, and what it may write over there.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::ops::Deref;
use std::sync::Arc;

use tercet_store::{Address, Listed};

use crate::discover::probe::{Identified, identify};
use crate::discover::search::SearchedPlace;
use crate::discover::source_file::SourceFile;
use crate::error::{Error, ErrorKind, Result, Stored};
use crate::file_names::{TempKind, Temporary};
use crate::read::open_set::OpenSet;
use crate::text::show;
use crate::write::locked_place::LockedPlace;

pub(crate) fn place_of<'s>(set: &'s OpenSet, file: &SourceFile) -> &'s SearchedPlace {
    set.inventory.search.place_of(file).expect("every file was found in a place that was searched")
}

/// A place, with the files that it had once it was locked.
pub(crate) struct Target {
    locked: LockedPlace,
    /// By name in lower case, as the place may ignore case.
    files: HashMap<OsString, Vec<Listed>>,
}

impl Deref for Target {
    type Target = LockedPlace;

    fn deref(&self) -> &LockedPlace {
        &self.locked
    }
}

impl Target {
    /// The file that writing `name` may replace.
    pub fn existing_file(&self, name: &OsStr) -> Option<&Listed> {
        self.files.get(&name.to_ascii_lowercase())?.iter().max_by_key(|file| file.name == name)
    }

    /// Refuses to write `name` over anything but a wreck, or the very file that is to be mended.
    pub fn check_name_is_free(&self, set: &OpenSet, name: &OsStr, is_rewrite: bool) -> Result<()> {
        let Some(listed) = self.existing_file(name) else { return Ok(()) };
        let is_it = |file: &Arc<SourceFile>| {
            file.listed.name == name && place_of(set, file).absolute == self.absolute
        };
        // What cannot be opened may be anybody's.
        self.place.open(listed).stored()?;
        // The place may have changed between the search and the lock, so the file is looked at afresh.
        let what = match identify(&self.place, listed, &set.control)? {
            Identified::Set(identity) if identity.id != set.inventory.layout.id => {
                "belongs to another set"
            }
            _ if is_rewrite => return Ok(()),
            Identified::Set(_) => "is another part of this set",
            _ if set.inventory.corrupt_files().any(is_it) => return Ok(()),
            _ => "is in the way",
        };
        let path = show(self.place.address().child_display(&listed.name));
        let advice = "move it away, or choose another place with -o";
        Err(Error::new(ErrorKind::Exists, format!("{path} {what}; {advice}")))
    }
}

/// Each place is locked from its first use, so that sound media need not be writable.
pub(crate) struct Targets<'a> {
    set: &'a OpenSet,
    taken: Vec<Arc<Target>>,
}

impl<'a> Targets<'a> {
    pub fn new(set: &'a OpenSet) -> Self {
        Self { set, taken: Vec::new() }
    }

    pub fn all(&self) -> &[Arc<Target>] {
        &self.taken
    }

    /// Locks a place, and clears the litter of an earlier repair of this set.
    pub fn take(&mut self, address: &Address) -> Result<Arc<Target>> {
        let (layout, absolute) = (&self.set.inventory.layout, address.absolute());
        if let Some(known) = self.taken.iter().find(|target| target.absolute == absolute) {
            return Ok(Arc::clone(known));
        }
        let locked =
            LockedPlace::take(self.set.control.connect(address, false)?, &layout.params.name)?;
        let is_litter = |found: Temporary| {
            found.kind == TempKind::Repair && found.short_id == layout.id.short()
        };
        let mut files: HashMap<OsString, Vec<Listed>> = HashMap::new();
        for file in locked.place.list().stored()? {
            if Temporary::parse(&file.name).is_some_and(is_litter) {
                locked.place.remove(&file.name).stored()?;
            } else {
                files.entry(file.name.to_ascii_lowercase()).or_default().push(file);
            }
        }
        let target = Arc::new(Target { locked, files });
        self.taken.push(Arc::clone(&target));
        Ok(target)
    }
}
