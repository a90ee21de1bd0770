//! Files that have been written and are not yet part of a set, and the steps that make them so.

use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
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
    files: Mutex<Vec<Staged>>,
    waiting: Mutex<Vec<(Arc<LockedPlace>, SmallFile)>>,
    replaceable: Mutex<HashMap<Location, Occupant>>,
    published: Mutex<HashSet<Location>>,
    /// For each place, a volume that it had before. A set may have too many to look again.
    models: Mutex<HashMap<Address, Option<PathBuf>>>,
    /// Whether a new set has taken a name from an old one, and may be the only whole one.
    is_in_force: AtomicBool,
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
            files: Mutex::default(),
            waiting: Mutex::default(),
            replaceable: Mutex::default(),
            published: Mutex::default(),
            models: Mutex::default(),
            is_in_force: AtomicBool::new(false),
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
        self.replaceable.lock().insert(location(place, &file.listed.name), file.clone());
    }

    /// Lets the file that has this name now be replaced, whatever it holds.
    pub fn allow_replacing_name(
        &self,
        place: &LockedPlace,
        name: &OsStr,
        control: &Control,
    ) -> Result<()> {
        for old in &place.list_some(&|other| other == name)? {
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
            let (mut models, find) = (self.models.lock(), || any_volume(place));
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
        self.files.lock().push(Staged { place, name, final_name, check, model, stays });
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
        self.waiting.lock().push((Arc::clone(place), file));
    }

    /// Takes over a file that an interrupted pack has written and not yet named.
    pub fn adopt(&self, place: &Arc<LockedPlace>, name: OsString, final_name: OsString) {
        let (place, check) = (Arc::clone(place), Check::None);
        self.files.lock().push(Staged { place, name, final_name, check, model: None, stays: true });
    }

    /// Reads a finished volume back, and tells whether it is intact. If not, publishing goes on to
    /// find out whether the medium is to blame.
    pub fn is_intact(&self, place: &KnownPlace, final_name: &OsStr, len: u64) -> Result<bool> {
        let mut files = self.files.lock();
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
        let mut files = self.files.lock();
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
        for Staged { model, name, place, .. } in &*self.files.lock() {
            model.iter().try_for_each(|model| self.attempt(place, || take_after(model, name)))?;
        }
        self.in_each_place(|place| place.confirm_lock())?;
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
        let done = Vec::from_iter(self.files.lock().extract_if(.., is_done));
        self.published.lock().extend(done.iter().map(|file| location(&file.place, &file.name)));
        self.roll_back();
        Ok(())
    }

    /// Returns whether any file was `chosen`.
    fn write_waiting(&self, chosen: impl Fn(&KnownPlace, &SmallFile) -> bool) -> Result<bool> {
        let due =
            Vec::from_iter(self.waiting.lock().extract_if(.., |(place, file)| chosen(place, file)));
        let write =
            |(place, SmallFile { name, bytes, is_program }): &(Arc<LockedPlace>, SmallFile)| {
                self.attempt(place, || {
                    let file = self.create(place, name)?;
                    file.write(0, bytes).and_then(|()| file.finish())?;
                    let is_it =
                        |it: &&mut Staged| Arc::ptr_eq(&it.place, place) && it.final_name == *name;
                    if let Some(staged) =
                        self.files.lock().iter_mut().rfind(is_it).filter(|_| *is_program)
                    {
                        staged.model = None;
                        set_mode(place, &staged.name, 0o755);
                    }
                    Ok(())
                })
            };
        let (manifests, others) = due.iter().partition(|(_, file)| is_manifest(&file.name));
        for files in [others, manifests] {
            map_places(files, |(place, _)| &place.absolute, write)?;
        }
        Ok(!due.is_empty())
    }

    /// Each place that gets a file, once.
    fn places(&self) -> Vec<Arc<LockedPlace>> {
        let (files, waiting) = (self.files.lock(), self.waiting.lock());
        let all =
            files.iter().map(|file| &file.place).chain(waiting.iter().map(|(place, _)| place));
        let mut seen = HashSet::new();
        all.filter(|place| seen.insert(Arc::as_ptr(place))).cloned().collect()
    }

    fn in_each_place(&self, step: impl Fn(&Arc<LockedPlace>) -> Result<()> + Sync) -> Result<()> {
        map_places(
            self.places(),
            |place| &place.absolute,
            |place| self.attempt(&place, || step(&place)),
        )
        .map(drop)
    }

    fn sync(&self) -> Result<()> {
        self.in_each_place(|place| place.sync())
    }

    fn read_back(&self) -> Result<()> {
        if self.trusts_a_whole_set && self.quorum.missing().is_empty() {
            return Ok(());
        }
        let volumes = Mutex::new(Vec::new());
        self.in_each_place(|place| {
            let mut files = self.files.lock();
            let own = files.iter_mut().filter(|file| Arc::ptr_eq(&file.place, place));
            let due = Vec::from_iter(
                own.map(|it| (it.name.clone(), std::mem::replace(&mut it.check, Check::None))),
            );
            drop(files);
            let mut names = Vec::new();
            for (name, check) in due {
                match check {
                    Check::None => {}
                    Check::Log(log) => log.read_back(&*place.place, &name, &self.control)?,
                    Check::Volume => names.push(name),
                }
            }
            if !names.is_empty() {
                let listing = Listing::for_names(place, names.iter().map(OsString::as_os_str))?;
                volumes.lock().extend(names.into_iter().map(|name| {
                    let len = listing.in_the_way(place, &name).map_or(0, |it| it.len);
                    (Arc::clone(place), Listed { name, len })
                }));
            }
            Ok(())
        })?;
        self.read_volumes_back(volumes.into_inner())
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
        let is_due = |it: &&Staged| Arc::ptr_eq(&it.place, place) && it.name != it.final_name;
        let names =
            Vec::from_iter(self.files.lock().iter().filter(is_due).map(|it| it.final_name.clone()));
        let listing = Listing::for_names(place, names.iter().map(OsString::as_os_str))?;
        for name in &names {
            let Some(listed) = listing.in_the_way(place, name) else { continue };
            let found = Occupant::examine(place, listed, &self.control)?;
            // A run for another set may have just put its page there.
            if self.may_replace(place, &found)
                || (name == PAGE && matches!(found.content, Identity::Page(_)))
            {
                continue;
            }
            let is_of_a_set = found.set().is_some();
            let free = Listing::of(place)?
                .free_name(&listed.name, if is_of_a_set { KEPT_SET } else { "old" });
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
        let known = self.replaceable.lock();
        let known = known.get(&location(place, &found.listed.name));
        known
            .is_some_and(|known| (&known.listed, &known.content) == (&found.listed, &found.content))
    }

    fn rename(&self, chosen: impl Fn(&OsStr) -> bool) -> Result<()> {
        let has_old_set = self.replaceable.lock().values().any(|file| file.set().is_some());
        let rename = |file: &mut Staged| {
            if self.quorum.is_missing(&file.place.absolute) {
                return Ok(None);
            }
            let outcome =
                file.place.writable.rename(&file.name, &file.final_name).map_err(Error::from);
            // Over a network, a rename can happen and still be reported as failed.
            let is_left = |all: Vec<Listed>| all.iter().any(|other| other.name == file.name);
            if outcome.is_ok() || !file.place.list().is_ok_and(is_left) {
                file.name.clone_from(&file.final_name);
                let has_replaced =
                    self.replaceable.lock().contains_key(&location(&file.place, &file.name));
                file.stays = has_replaced || self.kind == TempKind::Repair;
                self.is_in_force
                    .store(has_old_set && self.kind == TempKind::Pack, Ordering::Relaxed);
            }
            self.attempt(&file.place, || outcome)?;
            Ok(Some((Arc::clone(&file.place), file.name.clone())))
        };
        let mut files = self.files.lock();
        let due = files.iter_mut().filter(|it| it.name != it.final_name && chosen(&it.final_name));
        let renamed = map_places(due.collect(), |file| &file.place.absolute, rename)?;
        drop(files);
        let renamed = Vec::from_iter(renamed.into_iter().flatten());
        for (place, name) in &renamed {
            self.attempt(place, || Ok(place.writable.sync_file(name)?))?;
        }
        if renamed.is_empty() { Ok(()) } else { self.sync() }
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
            self.published.lock().insert(location(place, &file.name));
        } else {
            // What did reach the file may have changed how it looks.
            self.allow_replacing(place, &Occupant::examine(place, file, &self.control)?);
        }
        self.control.check().map(|()| is_written)
    }

    pub fn has_published(&self, place: &Address, name: &OsStr) -> bool {
        self.published.lock().contains(&(place.clone(), name.to_owned()))
    }

    /// Whether a failure has left the new set in place, with some of its names still temporary.
    pub fn is_in_force(&self) -> bool {
        self.is_in_force.load(Ordering::Relaxed)
    }

    /// Removes the files that may be replaced, and whose names the new set did not need.
    pub fn remove_replaced(&self, place: &LockedPlace) -> Result<()> {
        if self.replaceable.lock().is_empty() {
            return Ok(());
        }
        let mut listing = place.list_some(&|name| {
            self.replaceable.lock().contains_key(&location(place, name))
                && !self.has_published(&place.absolute, name)
        })?;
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
        self.waiting.lock().clear();
        // Manifests were written last, so they go first, and none outlives its pieces.
        let files = std::mem::take(&mut *self.files.lock());
        for file in files.iter().rev().filter(|it| !it.stays && !self.is_in_force()) {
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
