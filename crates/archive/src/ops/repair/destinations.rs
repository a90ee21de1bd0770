//! The places that a repair writes to. Each is locked at its first use, so that intact media need
//! not be writable.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::io;
use std::rc::Rc;
use std::sync::Arc;

use tercet_store::{Address, ErrorKind, Listed, Place};

use crate::error::{Error, Result, Stored};
use crate::file_names::{TempKind, Temporary};
use crate::read::open_set::OpenSet;
use crate::write::locked_place::LockedPlace;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Write,
    DryRun,
}

/// A place, with the files that it had once it was locked.
pub(super) struct Destination {
    pub place: Arc<dyn Place>,
    pub absolute: Address,
    /// `None` in a dry run.
    pub locked: Option<LockedPlace>,
    /// By name in lower case, as the place may ignore case.
    files: HashMap<OsString, Vec<Listed>>,
}

impl Destination {
    /// The file that writing `name` may replace.
    pub fn existing_file(&self, name: &OsStr) -> Option<&Listed> {
        self.files.get(&name.to_ascii_lowercase())?.iter().max_by_key(|file| file.name == name)
    }
}

pub(super) struct Destinations<'a> {
    set: &'a OpenSet,
    mode: Mode,
    /// By each spelling of their addresses that has been used.
    by_address: HashMap<Address, Rc<Destination>>,
    taken: Vec<Rc<Destination>>,
}

impl<'a> Destinations<'a> {
    pub fn new(set: &'a OpenSet, mode: Mode) -> Self {
        Self { set, mode, by_address: HashMap::new(), taken: Vec::new() }
    }

    /// Locks a place, and removes the temporary files of an earlier repair of this set.
    pub fn take(&mut self, address: &Address) -> Result<Rc<Destination>> {
        if let Some(known) = self.by_address.get(address) {
            return Ok(Rc::clone(known));
        }
        let absolute = address.absolute();
        let known = self.taken.iter().find(|taken| taken.absolute == absolute).cloned();
        let destination = match known {
            Some(known) => known,
            None => {
                let new = Rc::new(self.open(address, absolute)?);
                self.taken.push(Rc::clone(&new));
                new
            }
        };
        self.by_address.insert(address.clone(), Rc::clone(&destination));
        Ok(destination)
    }

    /// A place that has been taken and locked under this address.
    pub fn locked(&self, address: &Address) -> Result<&LockedPlace> {
        let locked = self.by_address.get(address).and_then(|taken| taken.locked.as_ref());
        locked.ok_or_else(|| Error::internal("a place was written to without its lock"))
    }

    pub fn confirm_locks(&self) -> Result<()> {
        self.taken.iter().flat_map(|taken| &taken.locked).try_for_each(LockedPlace::confirm_lock)
    }

    pub fn sync(&self) -> Result<()> {
        self.taken
            .iter()
            .flat_map(|taken| &taken.locked)
            .try_for_each(|at| at.place.sync().stored())
    }

    fn open(&self, address: &Address, absolute: Address) -> Result<Destination> {
        let layout = &self.set.inventory.layout;
        let place = self.set.control.connect(address, false)?;
        let (locked, listing) = match self.mode {
            Mode::Write => {
                let locked = LockedPlace::take(Arc::clone(&place), &layout.params.name)?;
                (Some(locked), place.list().stored()?)
            }
            Mode::DryRun => (None, list_if_it_exists(place.as_ref(), &absolute)?),
        };
        let is_stale = |found: Temporary| {
            found.kind == TempKind::Repair && found.short_id == layout.id.short()
        };
        let mut files: HashMap<OsString, Vec<Listed>> = HashMap::new();
        for file in listing {
            if locked.is_some() && Temporary::parse(&file.name).is_some_and(is_stale) {
                place.remove(&file.name).stored()?;
            } else {
                files.entry(file.name.to_ascii_lowercase()).or_default().push(file);
            }
        }
        Ok(Destination { place, absolute, locked, files })
    }
}

/// A real run would create the place, but not its parent.
fn list_if_it_exists(place: &dyn Place, absolute: &Address) -> Result<Vec<Listed>> {
    match (place.list(), absolute) {
        (Err(cause), Address::Local(path)) if cause.kind() == ErrorKind::NotFound => {
            match path.parent().filter(|parent| !parent.is_dir()) {
                Some(parent) => {
                    Err(Error::io("create a folder in", parent, io::ErrorKind::NotFound))
                }
                None => Ok(Vec::new()),
            }
        }
        (Err(cause), _) if cause.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        (listing, _) => listing.stored(),
    }
}
