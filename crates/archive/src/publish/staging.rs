//! Files that have been written and are not yet part of a set, and the steps that make them so.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::sync::Arc;

use tercet_format::SetId;
use tercet_format::names::{PAGE, set_of_manifest};
use tercet_format::recovery::VolumeId;
use tercet_store::{Address, ErrorKind, Listed, Medium, Writer};
use tercet_text::show;

use crate::diagnostics::error::{Error, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::health::verdict::read_back;
use crate::payload::decoder::Decoder;
use crate::publish::occupant::{Identity, Listing, Occupant};
use crate::publish::place::{
    KnownPlace, LockedPlace, PRIVATE, any_volume, own_model, set_mode, take_after,
};
use crate::publish::quorum::Quorum;
use crate::publish::write_log::WriteLog;
use crate::runtime::control::Control;
use crate::runtime::workers::map_places;
use crate::temporary::{KEPT_SET, TempKind, Temporary};
use crate::volume::recovery::RecoveryWriter;

/// A file in a place: the place's absolute address, and the name.
type Location = (Address, OsString);

/// How a staged file is read back.
enum Check {
    /// It has been, or need not be.
    None,
    /// Against its own checksums and the other volumes, and then decoded.
    Volume,
    /// Against the hashes of what was written.
    Log(WriteLog),
}

struct Staged {
    place: Arc<LockedPlace>,
    /// The name that it has now.
    name: OsString,
    final_name: OsString,
    check: Check,
    /// The file whose permissions it is to get.
    model: Option<PathBuf>,
    /// Whether it may have taken the place of another file, so that a failure must not remove it.
    stays: bool,
}

/// A file that is held in memory until its turn comes.
#[derive(Clone)]
pub(crate) struct SmallFile {
    pub name: OsString,
    pub bytes: Arc<[u8]>,
    pub is_program: bool,
}

/// Files have temporary names where the place can rename. Dropping this removes those that are not
/// published.
pub(crate) struct Staging {
    id: SetId,
    kind: TempKind,
    /// For a new set that is to be read back.
    decoder: Option<Decoder>,
    is_private: bool,
    /// Whether a file under its final name cannot be taken for the replacement of an old set.
    pub may_skip_renames: bool,
    pub quorum: Arc<Quorum>,
    /// Whether a new set is read back only if it goes on without a place.
    pub trusts_a_whole_set: bool,
    control: Control,
    files: RefCell<Vec<Staged>>,
    waiting: RefCell<Vec<(Arc<LockedPlace>, SmallFile)>>,
    replaceable: RefCell<HashMap<Location, Occupant>>,
    published: RefCell<HashSet<Location>>,
    /// For each place, a volume that it had before. A set may have too many to look again.
    models: RefCell<HashMap<Address, Option<PathBuf>>>,
    /// Whether a new set has taken a name from an old one, and may be the only whole one.
    is_in_force: Cell<bool>,
}

impl Staging {
    /// With a decoder, the set is read back. A private set is for its owner alone.
    pub fn for_new_set(
        id: SetId,
        decoder: Option<Decoder>,
        is_private: bool,
        control: &Control,
    ) -> Self {
        Self {
            id,
            kind: TempKind::Pack,
            decoder,
            is_private,
            may_skip_renames: false,
            quorum: Arc::default(),
            trusts_a_whole_set: false,
            control: control.clone(),
            files: RefCell::default(),
            waiting: RefCell::default(),
            replaceable: RefCell::default(),
            published: RefCell::default(),
            models: RefCell::default(),
            is_in_force: Cell::new(false),
        }
    }

    /// For files of a set that exists. They are always read back.
    pub fn for_existing_set(id: SetId, is_private: bool, control: &Control) -> Self {
        let mut staging = Self::for_new_set(id, None, is_private, control);
        (staging.kind, staging.may_skip_renames) = (TempKind::Repair, true);
        staging
    }

    /// Lets a file be replaced or removed, as long as it is still what it was when it was examined.
    /// Any other file with a name that is needed is kept under another.
    pub fn allow_replacing(&self, place: &KnownPlace, file: &Occupant) {
        self.replaceable.borrow_mut().insert(location(place, &file.listed.name), file.clone());
    }

    /// Lets the file that has this name now be replaced, whatever it holds.
    pub fn allow_replacing_name(
        &self,
        place: &LockedPlace,
        name: &OsStr,
        control: &Control,
    ) -> Result<()> {
        for old in place.list()?.iter().filter(|file| file.name == name) {
            self.allow_replacing(place, &Occupant::examine(place, old, control)?);
        }
        Ok(())
    }

    /// Starts a volume and, given its name and percentage, its recovery file. One writer fills both.
    pub fn create_volume(
        &self,
        place: &Arc<LockedPlace>,
        name: &OsStr,
        id: VolumeId,
        recovery: Option<(&OsStr, u8)>,
    ) -> Result<Box<dyn Writer>> {
        let create = || -> Result<Box<dyn Writer>> {
            let volume = self.create_checked(place, name, self.decoder.is_some())?;
            let Some((name, percent)) = recovery else { return Ok(volume) };
            Ok(Box::new(RecoveryWriter::new(Some(volume), self.create(place, name)?, id, percent)?))
        };
        Ok(self.quorum.watch(&place.absolute, self.quorum.attempt(&place.absolute, create)?))
    }

    pub fn create(&self, place: &Arc<LockedPlace>, name: &OsStr) -> Result<Box<dyn Writer>> {
        self.create_checked(place, name, false)
    }

    fn create_checked(
        &self,
        place: &Arc<LockedPlace>,
        final_name: &OsStr,
        is_decoded: bool,
    ) -> Result<Box<dyn Writer>> {
        let model = own_model(place, final_name).or_else(|| {
            let (mut models, find) = (self.models.borrow_mut(), || any_volume(place));
            models.entry(place.absolute.clone()).or_insert_with(find).clone()
        });
        let (name, mut file) = self.create_staged(place, final_name)?;
        // The model's own mode must wait, as it may forbid writing.
        if model.is_some() || self.is_private {
            set_mode(place, &name, PRIVATE);
        }
        let check = if is_decoded {
            Check::Volume
        } else if self.decoder.is_some() || self.kind == TempKind::Repair {
            let log = WriteLog::default();
            file = log.wrap(file);
            Check::Log(log)
        } else {
            Check::None
        };
        let stays = !place.medium.can_rename && self.kind == TempKind::Repair;
        let (place, final_name) = (Arc::clone(place), final_name.to_owned());
        self.files.borrow_mut().push(Staged { place, name, final_name, check, model, stays });
        Ok(file)
    }

    /// Also returns the name that the file has for now.
    fn create_staged(
        &self,
        place: &LockedPlace,
        final_name: &OsStr,
    ) -> Result<(OsString, Box<dyn Writer>)> {
        let Medium { can_rename, renames_by_copying, .. } = place.medium;
        if !can_rename || (renames_by_copying && self.may_skip_renames && !is_manifest(final_name))
        {
            match place.writable.create(final_name) {
                Err(cause) if can_rename && cause.kind() == ErrorKind::Exists => {}
                created => return Ok((final_name.to_owned(), created?)),
            }
        }
        let name = match final_name == PAGE {
            true => Temporary::of_page(&place.set_name, &self.id).name(),
            false => Temporary::new(final_name.to_owned(), &self.id, self.kind).name(),
        };
        Ok((name.clone(), place.writable.create(&name)?))
    }

    pub fn add(&self, place: &Arc<LockedPlace>, file: SmallFile) {
        self.waiting.borrow_mut().push((Arc::clone(place), file));
    }

    /// Takes over a file that an interrupted pack has written and not yet named.
    pub fn adopt(&self, place: &Arc<LockedPlace>, name: OsString, final_name: OsString) {
        let (place, check) = (Arc::clone(place), Check::None);
        self.files.borrow_mut().push(Staged {
            place,
            name,
            final_name,
            check,
            model: None,
            stays: true,
        });
    }

    /// Reads a finished volume back, and tells whether it is intact. If not, publishing goes on to
    /// find out whether the medium is to blame.
    pub fn is_intact(&self, place: &KnownPlace, final_name: &OsStr, len: u64) -> Result<bool> {
        let mut files = self.files.borrow_mut();
        let Some(file) = files.iter_mut().rfind(|file| file.final_name == final_name) else {
            return Ok(false);
        };
        let volume = (&place.place, Listed { name: file.name.clone(), len });
        let outcome = read_back(self.id, vec![volume], None, &self.control.silent());
        self.control.check()?;
        if outcome.is_ok() {
            file.check = Check::None;
        }
        Ok(outcome.is_ok())
    }

    /// Removes the staged file that was to get this name.
    pub fn discard(&self, final_name: &OsStr) -> Result<()> {
        let mut files = self.files.borrow_mut();
        let mut unwanted = files.extract_if(.., |file| file.final_name == final_name);
        unwanted.try_for_each(|file| self.attempt(&file.place, || file.place.remove(&file.name)))
    }

    fn attempt(&self, place: &KnownPlace, step: impl FnOnce() -> Result<()>) -> Result<()> {
        self.quorum.attempt(&place.absolute, step).map(drop)
    }

    /// Gives all files their names, durably. Readers take temporary files for a set once there is
    /// a temporary manifest, so manifests come last in each half.
    pub fn publish(&self) -> Result<()> {
        self.write_waiting(|place, file| place.medium.can_rename && !is_manifest(&file.name))?;
        self.sync()?;
        self.read_back()?;
        if self.write_waiting(|place, _| place.medium.can_rename)? {
            self.sync()?;
            self.read_back()?;
        }
        for Staged { model, name, place, .. } in &*self.files.borrow() {
            model.iter().try_for_each(|model| self.attempt(place, || take_after(model, name)))?;
        }
        let quorum = &self.quorum;
        let confirm =
            |place: Arc<LockedPlace>| quorum.attempt(&place.absolute, || place.confirm_lock());
        map_places(self.places(), |place| &place.absolute, confirm)?;
        self.control.check()?;
        self.in_each_place(|place| self.keep_foreign_files(place))?;
        self.rename(|name| !is_manifest(name))?;
        // In a bucket a file appears at once, so its manifest has had to wait until now.
        self.write_waiting(|_, _| true)?;
        self.read_back()?;
        self.rename(|_| true)?;
        self.in_each_place(|place| place.confirm_medium())?;
        // A place may have been given up in the last steps.
        self.read_back()?;
        let is_done = |file: &mut Staged| !self.quorum.is_missing(&file.place.absolute);
        let done = Vec::from_iter(self.files.borrow_mut().extract_if(.., is_done));
        self.published
            .borrow_mut()
            .extend(done.iter().map(|file| location(&file.place, &file.name)));
        self.roll_back();
        Ok(())
    }

    /// Returns whether any file was `chosen`.
    fn write_waiting(&self, chosen: impl Fn(&KnownPlace, &SmallFile) -> bool) -> Result<bool> {
        let mut due: Vec<_> =
            self.waiting.borrow_mut().extract_if(.., |(place, file)| chosen(place, file)).collect();
        due.sort_by_key(|(_, file)| is_manifest(&file.name));
        for (place, SmallFile { name, bytes, is_program }) in &due {
            self.attempt(place, || {
                let file = self.create(place, name)?;
                file.write(0, bytes).and_then(|()| file.finish())?;
                if let Some(staged) = self.files.borrow_mut().last_mut().filter(|_| *is_program) {
                    staged.model = None;
                    set_mode(place, &staged.name, 0o755);
                }
                Ok(())
            })?;
        }
        Ok(!due.is_empty())
    }

    /// Each place that gets a file, once.
    fn places(&self) -> Vec<Arc<LockedPlace>> {
        let (files, waiting) = (self.files.borrow(), self.waiting.borrow());
        let all =
            files.iter().map(|file| &file.place).chain(waiting.iter().map(|(place, _)| place));
        let mut seen = HashSet::new();
        all.filter(|place| seen.insert(Arc::as_ptr(place))).cloned().collect()
    }

    fn in_each_place(&self, step: impl Fn(&Arc<LockedPlace>) -> Result<()>) -> Result<()> {
        self.places().iter().try_for_each(|place| self.attempt(place, || step(place)))
    }

    fn sync(&self) -> Result<()> {
        self.in_each_place(|place| place.sync())
    }

    fn read_back(&self) -> Result<()> {
        if self.trusts_a_whole_set && self.quorum.missing().is_empty() {
            return Ok(());
        }
        let (mut volumes, mut listings) = (Vec::new(), HashMap::new());
        for Staged { place, name, check, .. } in self.files.borrow_mut().iter_mut() {
            self.attempt(place, || match std::mem::replace(check, Check::None) {
                Check::None => Ok(()),
                Check::Log(log) => log.read_back(&*place.place, name, &self.control),
                Check::Volume => {
                    if !listings.contains_key(&place.absolute) {
                        listings.insert(place.absolute.clone(), Listing::of(place)?);
                    }
                    let len =
                        listings[&place.absolute].in_the_way(place, name).map_or(0, |it| it.len);
                    volumes.push((Arc::clone(place), Listed { name: name.clone(), len }));
                    Ok(())
                }
            })?;
        }
        self.read_volumes_back(volumes)
    }

    /// They are checked together. If one is bad and its place can be given up, the others are checked again.
    fn read_volumes_back(&self, mut volumes: Vec<(Arc<LockedPlace>, Listed)>) -> Result<()> {
        loop {
            volumes.retain(|(place, _)| !self.quorum.is_missing(&place.absolute));
            if volumes.is_empty() {
                return Ok(());
            }
            let files = volumes.iter().map(|(place, file)| (&place.place, file.clone())).collect();
            let Err(cause) = read_back(self.id, files, self.decoder.as_ref(), &self.control) else {
                return Ok(());
            };
            let is_blamed = |(place, file): &&(Arc<LockedPlace>, Listed)| {
                cause.path() == Some(place.address().child_display(&file.name).as_ref())
            };
            let Some((place, _)) = volumes.iter().find(is_blamed) else { return Err(cause) };
            self.quorum.excuse(&place.absolute, cause)?;
        }
    }

    fn keep_foreign_files(&self, place: &Arc<LockedPlace>) -> Result<()> {
        if !place.medium.can_rename {
            return Ok(());
        }
        let listing = Listing::of(place)?;
        let is_due = |it: &&Staged| Arc::ptr_eq(&it.place, place) && it.name != it.final_name;
        for file in self.files.borrow().iter().filter(is_due) {
            let Some(listed) = listing.in_the_way(place, &file.final_name) else { continue };
            let found = Occupant::examine(place, listed, &self.control)?;
            // A run for another set may have just put its page there.
            if self.may_replace(place, &found)
                || (file.final_name == PAGE && matches!(found.content, Identity::Page(_)))
            {
                continue;
            }
            let is_of_a_set = found.set().is_some();
            let free = listing.free_name(&listed.name, if is_of_a_set { KEPT_SET } else { "old" });
            place.confirm_lock()?;
            place.writable.rename(&listed.name, &free)?;
            place.writable.sync_file(&free).and_then(|()| place.writable.sync())?;
            if !is_of_a_set {
                let [path, kept] =
                    [&listed.name, &free].map(|it| place.address().child_display(it));
                let message = format!(
                    "replaced {}, which was damaged or not tercet's; it is kept as {}",
                    show(path),
                    show(&kept)
                );
                self.control.warn(Notice::new(NoticeKind::Other, message).with_path(kept));
            }
        }
        Ok(())
    }

    fn may_replace(&self, place: &KnownPlace, found: &Occupant) -> bool {
        let known = self.replaceable.borrow();
        let known = known.get(&location(place, &found.listed.name));
        known
            .is_some_and(|known| (&known.listed, &known.content) == (&found.listed, &found.content))
    }

    fn rename(&self, chosen: impl Fn(&OsStr) -> bool) -> Result<()> {
        let has_old_set = self.replaceable.borrow().values().any(|file| file.set().is_some());
        let (mut files, mut renamed) = (self.files.borrow_mut(), Vec::new());
        for file in files.iter_mut().filter(|it| it.name != it.final_name && chosen(&it.final_name))
        {
            if self.quorum.is_missing(&file.place.absolute) {
                continue;
            }
            let outcome =
                file.place.writable.rename(&file.name, &file.final_name).map_err(Error::from);
            // Over a network, a rename can happen and still be reported as failed.
            let is_left = |all: Vec<Listed>| all.iter().any(|other| other.name == file.name);
            if outcome.is_ok() || !file.place.list().is_ok_and(is_left) {
                file.name.clone_from(&file.final_name);
                let has_replaced =
                    self.replaceable.borrow().contains_key(&location(&file.place, &file.name));
                file.stays = has_replaced || self.kind == TempKind::Repair;
                self.is_in_force.set(has_old_set && self.kind == TempKind::Pack);
            }
            self.attempt(&file.place, || outcome)?;
            renamed.push(&*file);
        }
        for Staged { place, name, .. } in &renamed {
            self.attempt(place, || Ok(place.writable.sync_file(name)?))?;
        }
        let has_renamed = !renamed.is_empty();
        drop(files);
        if has_renamed { self.sync() } else { Ok(()) }
    }

    /// Overwrites the bad sectors of a volume, and tells whether they read back. That needs no free
    /// space, and a run that is cut short leaves no sector worse than it was.
    pub fn patch(
        &self,
        place: &LockedPlace,
        file: &Listed,
        patches: &[(u64, Vec<u8>)],
    ) -> Result<bool> {
        place.confirm_lock()?;
        let log = WriteLog::of(patches);
        let is_written = place.writable.overwrite(file, patches).is_ok()
            && log.read_back(&*place.place, &file.name, &self.control).is_ok();
        if is_written {
            self.published.borrow_mut().insert(location(place, &file.name));
        } else {
            // What did reach the file may have changed how it looks.
            self.allow_replacing(place, &Occupant::examine(place, file, &self.control)?);
        }
        self.control.check().map(|()| is_written)
    }

    pub fn has_published(&self, place: &Address, name: &OsStr) -> bool {
        self.published.borrow().contains(&(place.clone(), name.to_owned()))
    }

    /// Whether a failure has left the new set in place, with some of its names still temporary.
    pub fn is_in_force(&self) -> bool {
        self.is_in_force.get()
    }

    /// Removes the files that may be replaced, and whose names the new set did not need.
    pub fn remove_replaced(&self, place: &LockedPlace) -> Result<()> {
        let mut listing = place.list()?;
        listing.retain(|file| {
            self.replaceable.borrow().contains_key(&location(place, &file.name))
                && !self.has_published(&place.absolute, &file.name)
        });
        // Temporary manifests go first: if this is cut short, the rest then counts as unfinished.
        listing.sort_by_key(|it| !Temporary::parse(&it.name).is_some_and(|it| it.is_manifest()));
        for listed in &listing {
            if self.may_replace(place, &Occupant::examine(place, listed, &Control::default())?) {
                place.remove(&listed.name)?;
            }
        }
        if listing.is_empty() { Ok(()) } else { place.sync() }
    }

    /// Removes what has been staged since the last publishing, so that other work can go on.
    pub fn roll_back(&self) {
        self.waiting.take();
        // Manifests were written last, so they go first, and none outlives its pieces.
        for file in self.files.take().iter().rev().filter(|it| !it.stays && !self.is_in_force()) {
            // The next run removes what cannot be removed now.
            let _ = file.place.remove(&file.name);
        }
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        self.roll_back();
    }
}

fn location(place: &KnownPlace, name: &OsStr) -> Location {
    (place.absolute.clone(), name.to_owned())
}

fn is_manifest(name: &OsStr) -> bool {
    set_of_manifest(name).is_some()
}
