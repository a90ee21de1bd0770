//! Drives in memory. They know what is durable, and fail at whichever call they are told to.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_store::{
    Address, Error, ErrorKind, Listed, Lock, Medium, Place, Reader, Result, WritablePlace, Writer,
};

use crate::Control;

pub const DRIVES: usize = 6;
/// Where drives are attached. The last is the one at which media take turns.
const SLOTS: [&str; 5] = ["a", "b", "c", "d", "turn"];
pub const TURN: usize = 4;
const KIT: &str = "tercet-rescue";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// One call fails.
    Error,
    /// One call takes effect and is reported as failed, as over a network.
    LostReply,
    /// From one call on nothing more happens, not even cleaning up, as after `kill -9`.
    Kill,
    /// Like `Kill`, and the seed decides which of the changes that were not synced are lost.
    PowerCut(u64),
    /// One write reaches the cache whole and the medium in part, with no error.
    Tear,
    /// From one call on, nothing more fits.
    Full,
    /// After one call, this other drive is in the slot.
    Swap(usize),
    /// While files are being written, another run takes the lock and removes them.
    Takeover,
    /// While files are being written, somebody saves a file under the name that one is to get.
    Stranger,
}

/// A step of publishing that the drives only pretend to carry out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pretence {
    SyncContents,
    SyncFolder,
    SyncRenamedFile,
    ReadMedium,
    ConfirmLock,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Disk,
    /// A renamed file is empty after a pull, unless it was synced again.
    Fat,
    /// It cannot rename, and a file appears when it is finished.
    Bucket,
    /// A rename is a copy, so it is avoided where that is safe.
    Cloud,
}

#[derive(Clone, Default)]
pub struct File {
    /// What the medium holds.
    pub bytes: Arc<Vec<u8>>,
    /// What tercet handed over, and the cache holds. Empty for a stranger's file.
    pub written: Arc<Vec<u8>>,
    pub is_strangers: bool,
    pub is_finished: bool,
    pub bad_sectors: Range<u64>,
    filled: usize,
    is_cached: bool,
    is_synced: bool,
    is_renamed_since_sync: bool,
}

/// A file's name, and whether it is in the folder of the rescue kit.
pub type Name = (bool, OsString);

#[derive(Clone)]
enum NameChange {
    Add(Name, usize),
    Rename(Name, Name, usize),
    Remove(Name),
}

#[derive(Clone, Default)]
pub struct Drive {
    pub kind: Kind,
    /// The index in `State::files` of each file.
    pub names: BTreeMap<Name, usize>,
    durable_names: BTreeMap<Name, usize>,
    unsynced: Vec<NameChange>,
    /// Raised to take away every lock on the drive.
    lock_generation: u64,
}

impl NameChange {
    fn is_in_kit(&self) -> bool {
        let (Self::Add(name, _) | Self::Rename(name, ..) | Self::Remove(name)) = self;
        name.0
    }

    fn apply(&self, names: &mut BTreeMap<Name, usize>) {
        match self {
            Self::Add(name, file) => names.insert(name.clone(), *file),
            Self::Rename(from, to, file) => {
                names.remove(from);
                names.insert(to.clone(), *file)
            }
            Self::Remove(name) => names.remove(name),
        };
    }
}

impl Drive {
    fn change(&mut self, change: NameChange) {
        change.apply(&mut self.names);
        match self.kind {
            Kind::Bucket => change.apply(&mut self.durable_names),
            _ => self.unsynced.push(change),
        }
    }

    /// Makes a person's changes to `names` durable.
    pub fn settle(&mut self) {
        self.durable_names.clone_from(&self.names);
        self.unsynced.clear();
    }
}

#[derive(Clone, Default)]
pub struct State {
    pub drives: [Drive; DRIVES],
    pub files: Vec<File>,
    pub slots: [Option<usize>; SLOTS.len()],
    /// Which of the calls that change something goes wrong, and how.
    pub fault: Option<(usize, Fault)>,
    pub has_struck: bool,
    pub pretence: Option<Pretence>,
    pub log: Vec<String>,
}

impl State {
    pub fn add_file(&mut self, file: File) -> usize {
        self.files.push(File { is_synced: true, ..file });
        self.files.len() - 1
    }

    pub fn add_strangers_file(&mut self, drive: usize, name: OsString) {
        let name = (false, name);
        if !self.drives[drive].names.contains_key(&name) {
            let bytes = format!("A letter to keep, number {}.", self.files.len()).into_bytes();
            let file =
                self.add_file(File { bytes: bytes.into(), is_strangers: true, ..File::default() });
            self.drives[drive].names.insert(name.clone(), file);
            self.drives[drive].durable_names.insert(name, file);
        }
    }

    pub fn files_on(&self, drive: usize) -> impl Iterator<Item = (&Name, &File)> {
        self.drives[drive].names.iter().map(|(name, file)| (name, &self.files[*file]))
    }

    /// Ends a command. After one that said it was done, the drives are pulled out at once.
    pub fn end_command(&mut self, has_succeeded: bool) {
        let cut = match self.fault.take() {
            Some((_, Fault::PowerCut(seed))) if self.has_struck => Some(seed),
            _ => has_succeeded.then_some(0),
        };
        for drive in &mut self.drives {
            if let Some(mut seed) = cut {
                for change in &drive.unsynced {
                    seed = seed.rotate_right(1);
                    if seed & 1 == 1 {
                        change.apply(&mut drive.durable_names);
                    }
                }
                drive.names.clone_from(&drive.durable_names);
                for index in drive.names.values() {
                    let file = &mut self.files[*index];
                    let is_fat = drive.kind == Kind::Fat && has_succeeded;
                    if !file.is_synced || (is_fat && file.is_renamed_since_sync) {
                        file.bytes = Arc::default();
                    }
                }
            }
            drive.settle();
        }
        for file in &mut self.files {
            (file.is_cached, file.is_synced, file.is_renamed_since_sync) = (false, true, false);
        }
    }

    fn is_dead(&self) -> bool {
        self.has_struck && matches!(self.fault, Some((_, Fault::Kill | Fault::PowerCut(_))))
    }

    fn carries_out(&self, step: Pretence) -> bool {
        self.pretence != Some(step)
    }
}

/// The drives, and the empty folders that stand for their slots.
pub struct Drives {
    pub state: Mutex<State>,
    root: PathBuf,
}

impl Drives {
    /// The first drives are in the slots of the same numbers. `root` is the same for every call on
    /// one thread.
    pub fn new(root: &Path) -> Arc<Self> {
        let slots = std::array::from_fn(|slot| (slot != TURN).then_some(slot));
        Arc::new(Self { state: Mutex::new(State { slots, ..State::default() }), root: root.into() })
    }

    /// A folder for [`Drives::new`].
    pub fn make_root() -> tempfile::TempDir {
        let root = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let shelves = (0..DRIVES).map(|drive| drive.to_string());
        for name in shelves.chain(SLOTS.map(String::from)) {
            std::fs::create_dir(root.path().join(name)).unwrap();
        }
        root
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    pub fn slot(&self, slot: usize) -> PathBuf {
        self.path(SLOTS[slot])
    }

    /// Where a check reads a drive, attached or not.
    pub fn shelf(&self, drive: usize) -> PathBuf {
        self.path(&drive.to_string())
    }

    pub fn control(self: &Arc<Self>) -> Control {
        let drives = Arc::clone(self);
        let interposer = move |real: Arc<dyn WritablePlace>| match drives.folder(real.address()) {
            Some(folder) => Arc::new(folder),
            None => real,
        };
        let threads = 1.try_into().ok();
        Control { interposer: Some(Arc::new(interposer)), threads, ..Control::default() }
    }

    fn folder(self: &Arc<Self>, address: &Address) -> Option<Folder> {
        let Address::Local(path) = address else { return None };
        let is_kit = path.ends_with(KIT);
        let top = if is_kit { path.parent()? } else { path };
        let name = top.file_name()?.to_str()?;
        let at = match SLOTS.iter().position(|slot| *slot == name) {
            Some(slot) => At::Slot(slot),
            None => At::Shelf(name.parse().ok()?),
        };
        Some(Folder { drives: Arc::clone(self), address: address.clone(), at, is_kit })
    }
}

#[derive(Clone, Copy)]
enum At {
    Slot(usize),
    Shelf(usize),
}

#[derive(Clone)]
struct Folder {
    drives: Arc<Drives>,
    address: Address,
    at: At,
    is_kit: bool,
}

impl Folder {
    fn error(&self, kind: ErrorKind, action: &str, name: &OsStr) -> Error {
        Error::cannot(kind, action, self.address.child_display(name), "injected")
    }

    fn drive(&self, state: &State) -> Result<usize> {
        match self.at {
            At::Shelf(drive) => Ok(drive),
            At::Slot(slot) => state.slots[slot].ok_or_else(|| {
                Error::cannot(ErrorKind::NotFound, "use", &self.address, "no drive")
            }),
        }
    }

    fn name(&self, name: &OsStr) -> Name {
        (self.is_kit, name.to_owned())
    }

    fn find(&self, state: &State, name: &OsStr) -> Result<usize> {
        let found = state.drives[self.drive(state)?].names.get(&self.name(name));
        found.copied().ok_or_else(|| self.error(ErrorKind::NotFound, "open", name))
    }

    /// A call that changes something. `act` gets the drive, and whether to tear a write.
    fn call<T>(
        &self,
        action: &str,
        name: &OsStr,
        act: impl FnOnce(&mut State, usize, bool) -> Result<T>,
    ) -> Result<T> {
        let state = &mut *self.drives.state.lock();
        let (drive, number) = (self.drive(state)?, state.log.len());
        state.log.push(format!("{action} {}", self.address.child_display(name)));
        let is_writing = matches!(action, "create" | "write" | "overwrite");
        let is_bucket = state.drives[drive].kind == Kind::Bucket;
        let strikes = |fault: &Fault| match fault {
            Fault::Kill | Fault::PowerCut(_) => true,
            Fault::Full => is_writing,
            _ if state.has_struck => false,
            // A server checks what it receives, and no one can keep others out of a bucket.
            Fault::Tear => matches!(action, "write" | "overwrite") && !is_bucket,
            Fault::Takeover | Fault::Stranger => action == "create" && !is_bucket && !self.is_kit,
            Fault::Error | Fault::LostReply | Fault::Swap(_) => true,
        };
        let due = state.fault.filter(|(call, _)| number >= *call);
        let fault = due.map(|(_, fault)| fault).filter(strikes);
        state.has_struck |= fault.is_some();
        let failure = |kind| Err(self.error(kind, action, name));
        match fault {
            Some(Fault::Error | Fault::Kill | Fault::PowerCut(_)) => {
                return failure(ErrorKind::Other);
            }
            Some(Fault::Full) => return failure(ErrorKind::Full),
            _ => {}
        }
        let outcome = act(state, drive, fault == Some(Fault::Tear));
        match (fault, self.at) {
            (Some(Fault::LostReply), _) => return outcome.and(failure(ErrorKind::Other)),
            (Some(Fault::Swap(other)), At::Slot(slot)) if !state.slots.contains(&Some(other)) => {
                state.slots[slot] = Some(other);
            }
            (Some(Fault::Takeover), _) => {
                state.drives[drive].lock_generation += 1;
                state.drives[drive].change(NameChange::Remove(self.name(name)));
            }
            (Some(Fault::Stranger), _) => {
                let temporary = crate::temporary::Temporary::parse(name);
                temporary.into_iter().for_each(|it| state.add_strangers_file(drive, it.final_name));
            }
            _ => {}
        }
        outcome
    }

    fn reader(&self, name: &OsStr, takes_cache: bool) -> Result<Box<dyn Reader>> {
        let state = self.drives.state.lock();
        let file = &state.files[self.find(&state, name)?];
        let is_from_cache =
            file.is_cached && (takes_cache || !state.carries_out(Pretence::ReadMedium));
        let bytes = Arc::clone(if is_from_cache { &file.written } else { &file.bytes });
        Ok(Box::new(FileReader { bytes, bad_sectors: file.bad_sectors.clone() }))
    }
}

impl Place for Folder {
    fn address(&self) -> &Address {
        &self.address
    }

    fn medium(&self) -> Result<Medium> {
        let state = self.drives.state.lock();
        let kind = state.drives[self.drive(&state)?].kind;
        let (can_rename, renames_by_copying) = (kind != Kind::Bucket, kind == Kind::Cloud);
        Ok(Medium { can_rename, renames_by_copying, ..Medium::default() })
    }

    fn list(&self) -> Result<Vec<Listed>> {
        let state = self.drives.state.lock();
        let here = state.files_on(self.drive(&state)?).filter(|(name, _)| name.0 == self.is_kit);
        Ok(here
            .map(|(name, file)| Listed { name: name.1.clone(), len: file.bytes.len() as u64 })
            .collect())
    }

    fn open(&self, file: &Listed) -> Result<Box<dyn Reader>> {
        self.reader(&file.name, true)
    }

    fn open_uncached(&self, file: &Listed) -> Result<Box<dyn Reader>> {
        self.reader(&file.name, false)
    }
}

impl WritablePlace for Folder {
    fn prepare(&self) -> Result<bool> {
        self.medium().map(|_| false)
    }

    fn remove_if_empty(&self) {}

    fn create(&self, name: &OsStr) -> Result<Box<dyn Writer>> {
        let mut created = None;
        let outcome = self.call("create", name, |state, drive, _| {
            let file = state.files.len();
            if state.drives[drive].kind != Kind::Bucket {
                if self.find(state, name).is_ok() {
                    return Err(self.error(ErrorKind::Exists, "create", name));
                }
                state.drives[drive].change(NameChange::Add(self.name(name), file));
            }
            state.files.push(File { is_cached: true, ..File::default() });
            let (folder, name) = (self.clone(), name.to_owned());
            created = Some(FileWriter { folder, name, drive, file, is_finished: false });
            Ok(())
        });
        outcome.map(|()| Box::new(created.unwrap()) as _)
    }

    fn overwrite(&self, file: &Listed, patches: &[(u64, Vec<u8>)]) -> Result<()> {
        patches.iter().try_for_each(|(offset, bytes)| {
            self.call("overwrite", &file.name, |state, drive, is_torn| {
                if state.drives[drive].kind == Kind::Bucket {
                    return Err(self.error(ErrorKind::Other, "change", &file.name));
                }
                let index = self.find(state, &file.name)?;
                if !is_torn {
                    put(&mut state.files[index].bytes, *offset, bytes);
                }
                Ok(())
            })
        })
    }

    fn rename(&self, from: &OsStr, to: &OsStr) -> Result<()> {
        self.call("rename", to, |state, drive, _| {
            let file = self.find(state, from)?;
            if state.drives[drive].kind == Kind::Bucket {
                return Err(self.error(ErrorKind::Invalid, "rename", from));
            }
            state.files[file].is_renamed_since_sync = true;
            state.drives[drive].change(NameChange::Rename(self.name(from), self.name(to), file));
            Ok(())
        })
    }

    fn remove(&self, name: &OsStr) -> Result<()> {
        self.call("remove", name, |state, drive, _| {
            state.drives[drive].change(NameChange::Remove(self.name(name)));
            Ok(())
        })
    }

    fn sync_file(&self, name: &OsStr) -> Result<()> {
        self.call("resync", name, |state, _, _| {
            let file = self.find(state, name)?;
            state.files[file].is_renamed_since_sync &=
                !state.carries_out(Pretence::SyncRenamedFile);
            Ok(())
        })
    }

    fn sync(&self) -> Result<()> {
        self.call("sync", "".as_ref(), |state, drive, _| {
            let is_real = state.carries_out(Pretence::SyncFolder);
            let Drive { unsynced, durable_names, .. } = &mut state.drives[drive];
            let here = unsynced.extract_if(.., |it| is_real && it.is_in_kit() == self.is_kit);
            here.for_each(|change| change.apply(durable_names));
            Ok(())
        })
    }

    fn lock(&self, _name: &OsStr) -> Result<Box<dyn Lock>> {
        let state = self.drives.state.lock();
        let drive = self.drive(&state)?;
        let generation = state.drives[drive].lock_generation;
        Ok(Box::new(HeldLock { folder: self.clone(), drive, generation }))
    }
}

struct HeldLock {
    folder: Folder,
    drive: usize,
    generation: u64,
}

impl Lock for HeldLock {
    fn confirm(&self) -> Result<()> {
        let state = self.folder.drives.state.lock();
        let is_held = self.folder.drive(&state)? == self.drive
            && state.drives[self.drive].lock_generation == self.generation;
        match is_held || !state.carries_out(Pretence::ConfirmLock) {
            true => Ok(()),
            false => Err(self.folder.error(ErrorKind::Busy, "keep the lock", "".as_ref())),
        }
    }
}

fn put(file: &mut Arc<Vec<u8>>, offset: u64, bytes: &[u8]) {
    let (file, range) = (Arc::make_mut(file), offset as usize..offset as usize + bytes.len());
    file.extend_from_slice(&vec![0; range.end.saturating_sub(file.len())]);
    file[range].copy_from_slice(bytes);
}

struct FileWriter {
    folder: Folder,
    name: OsString,
    drive: usize,
    file: usize,
    is_finished: bool,
}

impl FileWriter {
    fn check_drive(&self, drive: usize) -> Result<()> {
        let is_pulled = drive != self.drive;
        if is_pulled {
            Err(self.folder.error(ErrorKind::Other, "write", &self.name))
        } else {
            Ok(())
        }
    }
}

impl Writer for FileWriter {
    fn write_with(&self, offset: u64, len: usize, fill: &mut dyn FnMut(&mut [u8])) -> Result<()> {
        let mut bytes = vec![0; len];
        fill(&mut bytes);
        self.folder.call("write", &self.name, |state, drive, is_torn| {
            self.check_drive(drive)?;
            put(&mut state.files[self.file].written, offset, &bytes);
            state.files[self.file].filled += len;
            if is_torn {
                bytes[len / 2..].iter_mut().for_each(|byte| *byte = !*byte);
            }
            put(&mut state.files[self.file].bytes, offset, &bytes);
            Ok(())
        })
    }

    fn finish(mut self: Box<Self>) -> Result<u64> {
        let len = self.folder.call("finish", &self.name, |state, drive, _| {
            self.check_drive(drive)?;
            if state.files[self.file].filled < state.files[self.file].written.len() {
                return Err(self.folder.error(ErrorKind::Invalid, "finish with a gap", &self.name));
            }
            state.files[self.file].is_finished = true;
            state.files[self.file].is_synced = state.carries_out(Pretence::SyncContents);
            if state.drives[drive].kind == Kind::Bucket {
                state.drives[drive]
                    .change(NameChange::Add(self.folder.name(&self.name), self.file));
            }
            Ok(state.files[self.file].bytes.len() as u64)
        })?;
        self.is_finished = true;
        Ok(len)
    }
}

impl Drop for FileWriter {
    fn drop(&mut self) {
        let state = &mut *self.folder.drives.state.lock();
        let is_reachable = self.folder.drive(state).is_ok_and(|drive| drive == self.drive);
        let is_named = state.drives[self.drive].kind != Kind::Bucket;
        if !self.is_finished && !state.is_dead() && is_reachable && is_named {
            state.drives[self.drive].change(NameChange::Remove(self.folder.name(&self.name)));
        }
    }
}

struct FileReader {
    bytes: Arc<Vec<u8>>,
    bad_sectors: Range<u64>,
}

impl Reader for FileReader {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        if offset < self.bad_sectors.end && self.bad_sectors.start < offset + buffer.len() as u64 {
            return Err(Error::new(ErrorKind::Other, "injected: bad sector"));
        }
        let rest = self.bytes.get(offset as usize..).unwrap_or_default();
        let count = rest.len().min(buffer.len());
        buffer[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    fn prefetch(&self, _range: Range<u64>) {}

    fn forget_before(&self, _offset: u64) {}
}
