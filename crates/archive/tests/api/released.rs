//! Uses every item, field and trait of the 1.0 API with its exact type. Add to it; change nothing.

use std::ffi::OsString;
use std::fmt::{Debug, Display};
use std::fs;
use std::hash::Hash;
use std::num::NonZeroUsize;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tercet_archive::{
    Codec, Contents, Control, Description, Entry, EntryKind, Error, ErrorKind, FileReport,
    FlagForm, Health, Info, Notice, NoticeKind, Observer, PackOptions, PackReport, PackedPiece,
    Passphrase, PieceFile, PieceInfo, PieceReport, PieceState, RepairOptions, RepairReport, Result,
    Scheme, Secrecy, Selection, Set, Stage, UnpackOptions, UnpackReport, VerifyReport, escape,
    pack, pack_stream, repair,
};

use crate::support::{Log, Scratch};

/// Compiles only if each field has the given type.
macro_rules! fields {
    ($($owner:ty { $($field:ident: $type:ty),* })*) => {
        $($(const _: fn($owner) -> $type = |value| value.$field;)*)*
    };
}

fields! {
    Contents { entries: u64, files: u64, bytes: u64 }
    Control { threads: Option<NonZeroUsize>, observer: Option<Arc<dyn Observer>>, cancel: Arc<AtomicBool> }
    Description {
        id: String, name: OsString, format_version: u16, need: usize, total: usize,
        by_channel: bool, secrecy: Secrecy, codec: Codec
    }
    Entry {
        path: PathBuf, kind: EntryKind, size: u64, mode: u32, uid: u32, gid: u32, mtime: i64,
        mtime_nanos: u32, target: Option<PathBuf>, changed: bool, incomplete: bool
    }
    FileReport { path: String, len: u64, problem: Option<String> }
    Info { set: Description, pieces: Vec<PieceInfo>, manifests: Vec<String>, contents: Option<Contents> }
    PackOptions {
        places: Vec<OsString>, name: Option<OsString>, need: Option<usize>, parity: Option<usize>,
        volume_size: Option<u64>, level: Option<i32>, seal: bool, passphrase: Option<Passphrase>,
        exclude: Vec<String>, codec: Option<Codec>, mmap: bool, record_places: bool, force: bool
    }
    PackReport { set: Description, pieces: Vec<PackedPiece>, contents: Contents, unreadable: u64, changed: u64 }
    PackedPiece { role: String, place: OsString, path: String, mount_point: Option<PathBuf>, len: u64, volumes: u32 }
    PieceFile { path: String, len: u64, volume: u32 }
    PieceInfo {
        role: String, files: Vec<PieceFile>, complete: bool, recorded_len: Option<u64>,
        recorded_place: Option<OsString>
    }
    PieceReport {
        role: String, state: PieceState, bad_blocks: u64, missing_volumes: Option<String>,
        files: Vec<FileReport>
    }
    RepairOptions { places: Vec<OsString>, volume_size: Option<u64> }
    RepairReport { set: Description, volumes: Vec<String>, manifests: Vec<String> }
    Selection { name: Option<OsString>, id: Option<String>, sources_only: bool }
    UnpackOptions { only: Vec<String>, force: bool }
    UnpackReport { contents: Contents, changed: u64, needs_repair: bool }
    VerifyReport {
        set: Description, health: Health, margin: Option<usize>, pieces: Vec<PieceReport>,
        manifests: Vec<FileReport>, unrecognised: Vec<FileReport>
    }
}

const fn is_data<T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
const fn is_shared<T: Debug + Send + Sync + Unpin>() {}
const fn has_default<T: Clone + Default>() {}
const fn has_equality<T: Eq>() {}
const fn is_copied<T: Copy + Eq>() {}
const fn has_hash<T: Hash>() {}
const fn has_display<T: Display>() {}
const fn is_error<T: std::error::Error>() {}

/// Compiles only if each type meets the function's bounds.
macro_rules! traits {
    ($($bounds:ident: $($type:ty),*;)*) => { $($(const _: () = $bounds::<$type>();)*)* };
}

traits! {
    is_data: Contents, Description, Entry, EntryKind, Error, ErrorKind, FileReport, Health, Info,
        Notice, NoticeKind, PackOptions, PackReport, PackedPiece, Passphrase, PieceFile, PieceInfo,
        PieceReport, PieceState, RepairOptions, RepairReport, Secrecy, Selection, Stage,
        UnpackOptions, UnpackReport, VerifyReport;
    is_shared: Control, Set;
    has_default: Contents, Control, RepairOptions, Selection, UnpackOptions, UnpackReport;
    has_equality: Entry, Passphrase, PieceFile;
    is_copied: Contents, EntryKind, ErrorKind, Health, NoticeKind, PieceState, Secrecy, Stage;
    has_hash: ErrorKind, NoticeKind;
    has_display: Notice;
    is_error: Error;
}

#[test]
fn variants_keep_their_numbers() {
    macro_rules! in_order {
        ($($type:ident: $($variant:ident),*;)*) => {$(
            let numbers = [$($type::$variant as usize),*];
            assert!(numbers.into_iter().eq(0..numbers.len()), stringify!($type));
        )*};
    }
    in_order! {
        EntryKind: File, Stream, Directory, Symlink, HardLink, Fifo, CharDevice, BlockDevice;
        ErrorKind: Usage, NotFound, Exists, Busy, Io, Ambiguous, TooFewPieces, DataLost, Incomplete,
            Passphrase, Invalid, NewerFormat, Cancelled, BrokenPipe, Internal;
        Health: Sound, Damaged, Unrestorable;
        NoticeKind: Layout, Source, Damage, Skipped, Unreadable, Changed, Unsupported, Exists, Lost, Other;
        PieceState: Sound, Damaged, Altered, Missing;
        Secrecy: Unsealed, Sealed, Passphrase;
        Stage: Packing, Unpacking, Verifying, Repairing;
    }
}

#[test]
fn a_tree_is_packed_listed_restored_and_repaired() -> Result<()> {
    let (scratch, (control, log), any) = (Scratch::new(), Log::control(), Selection::default());
    let ([a, b, c], options) = (scratch.places(), scratch.two_of_three());
    options.check()?;
    let packed: PackReport = pack(&[scratch.path("in")], &options, &control)?;
    assert_eq!((packed.contents.files, packed.contents.bytes, packed.pieces.len()), (2, 11, 3));

    fs::remove_dir_all(&b).unwrap();
    let set: Set = Set::open(&[&a, &c], &any, &control)?;
    assert_eq!(set.description().id, packed.set.id);
    assert_eq!(set.info()?.contents, Some(packed.contents));
    let mut sizes = Vec::new();
    set.list(|entry: &Entry| {
        sizes.push(entry.size);
        Ok(())
    })?;
    assert_eq!(sizes, [0, 5, 6]);

    let restored: UnpackReport = set.unpack(scratch.path("out"), &UnpackOptions::default())?;
    assert_eq!(restored.contents, packed.contents);
    assert_eq!(fs::read(scratch.path("out/in/b")).unwrap(), b"second");
    assert_eq!([&log.total, &log.done].map(|bytes| bytes.load(Ordering::Relaxed)), [11, 11]);
    assert_eq!(*log.stages.lock().unwrap(), [Stage::Packing, Stage::Unpacking]);
    assert!(log.notices.lock().unwrap().iter().any(|notice| notice.kind() == NoticeKind::Layout));

    let verified: VerifyReport = set.verify()?;
    assert_eq!((verified.health, verified.margin), (Health::Damaged, Some(0)));
    assert_eq!(verified.pieces[1].state, PieceState::Missing);
    assert_eq!(set.verify_partial()?.health, Health::Sound);
    let mut options = RepairOptions::default();
    options.places.push(b.into());
    let repaired: RepairReport = repair(&[&a, &c], &any, &options, &control)?;
    assert_eq!(repaired.volumes.len(), 1);
    assert_eq!(Set::open(&scratch.places(), &any, &control)?.verify()?.health, Health::Sound);
    Ok(())
}

#[test]
fn a_stream_with_a_passphrase_and_a_scheme_comes_back() -> Result<()> {
    let (scratch, control) = (Scratch::new(), Control::default());
    let mut options = PackOptions::new([scratch.path("set")]);
    options.passphrase = Some(Passphrase::new("secret")?);
    options.codec = Some(Codec::new(Scheme::Binomial, 8, FlagForm::Unary, 1).unwrap());
    pack_stream(&b"data"[..], &options, &control)?;

    let mut set = Set::open(&[scratch.path("set")], &Selection::default(), &control)?;
    assert!(set.needs_passphrase());
    assert_eq!(set.unlock(&Passphrase::new("wrong")?).unwrap_err().kind(), ErrorKind::Passphrase);
    set.unlock(&Passphrase::from_file_contents(b"secret\r\n")?)?;
    let mut output = Vec::new();
    set.unpack_to_writer(&mut output, &UnpackOptions::default())?;
    assert_eq!(escape(&output), "data");

    control.cancel.store(true, Ordering::Relaxed);
    let cancelled = pack_stream(&b"data"[..], &scratch.two_of_three(), &control);
    assert_eq!(cancelled.unwrap_err().kind(), ErrorKind::Cancelled);
    Ok(())
}
