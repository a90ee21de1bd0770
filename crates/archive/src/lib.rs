//! Pack, unpack, verify and repair tercet channel sets.
//!
//! A *set* is one archive, stored as N *pieces* of which any K restore it. [`pack`] and
//! [`pack_stream`] make one. [`Set::open`] finds one, to [`list`](Set::list),
//! [`unpack`](Set::unpack) or [`verify`](Set::verify) it, and [`repair`] makes it sound again.
//! A [`Control`] carries progress, warnings and cancellation.
//!
//! ```
//! use tercet_archive::{Control, Health, PackOptions, RepairOptions, Selection, Set, UnpackOptions};
//!
//! # let scratch = tempfile::tempdir()?;
//! # let [photos, a, b, c, restored] = ["photos", "a", "b", "c", "out"].map(|n| scratch.path().join(n));
//! # std::fs::create_dir(&photos)?;
//! # std::fs::write(photos.join("cat.jpg"), "meow")?;
//! let (control, any) = (Control::default(), Selection::default());
//!
//! // Any two of three places restore the set, and no one of them can read it.
//! let mut options = PackOptions::new([&a, &b, &c]);
//! options.need = Some(2);
//! let report = tercet_archive::pack(&[&photos], &options, &control)?;
//! assert_eq!((report.contents.files, report.unreadable, report.changed), (1, 0, 0));
//!
//! std::fs::remove_dir_all(&b)?;
//! let set = Set::open(&[&a, &c], &any, &control)?;
//! assert_eq!(set.verify()?.health, Health::Damaged);
//!
//! let mut paths = Vec::new();
//! set.list(|entry| Ok(paths.push(entry.path.clone())))?;
//! assert_eq!(paths, ["photos", "photos/cat.jpg"].map(std::path::PathBuf::from));
//!
//! set.unpack(&restored, &UnpackOptions::default())?;
//! assert_eq!(std::fs::read(restored.join("photos/cat.jpg"))?, b"meow");
//!
//! let mut options = RepairOptions::default();
//! options.places.push(b.clone().into());
//! tercet_archive::repair(&[&a, &c], &any, &options, &control)?;
//! assert_eq!(Set::open(&[&a, &b, &c], &any, &control)?.verify()?.health, Health::Sound);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod advice;
mod check;
mod codec;
mod create;
mod detail;
mod dir_cursor;
mod discover;
mod entry;
mod error;
mod extract;
mod file_names;
mod input;
mod left_out;
mod media;
mod media_set;
mod notice;
mod ops;
mod passphrase;
mod pattern;
mod placement;
mod publish;
mod read;
mod recovery;
mod report;
mod runtime;
mod set;

#[cfg(test)]
mod simulator;

mod text_file;
mod write;

pub use advice::any::Advice;
pub use advice::media::MediaAdvice;
pub use advice::pack::PackAdvice;
pub use advice::set::{RepairAdvice, SetAdvice, SetChoice};
pub use advice::unpack::UnpackAdvice;
pub use check::report::{
    FileReport, Health, NotRead, PieceReport, PieceState, PlaceReport, VerifyReport,
};
pub use create::options::PackOptions;
pub use create::plan::{PackPlan, PlannedPlace};
pub use create::report::{PackReport, PackedPiece, ReplacedSet};
pub use detail::IoKind;
pub use discover::select_set::Selection;
pub use entry::{Entry, EntryKind};
pub use error::{Error, ErrorKind, Result};
pub use left_out::{LeftOutEntry, LeftOutReason};
pub use media::changer::{Insertion, MediaChanger, MediumRequest, MediumUse};
pub use media::options::MediaOptions;
pub use media_set::MediaSet;
pub use notice::{Notice, NoticeKind};
pub use ops::browse::file_reader::FileReader;
pub use ops::browse::set_tree::SetTree;
pub use ops::compare::report::{CompareReport, Difference, DifferenceKind};
pub use ops::compare::run::CompareOptions;
pub use ops::copy::report::{CopiedVolume, CopyOutcome, CopyReport};
pub use ops::copy::run::{copy, plan_copy};
pub use ops::info::{Info, PieceFile, PieceInfo};
pub use ops::list::ListOptions;
pub use ops::misplaced_sources::MisplacedSource;
pub use ops::pack::dry_run::{check_inputs, check_pack, plan_pack};
pub use ops::pack::named_inputs::is_descriptor_path;
pub use ops::pack::one_by_one::run::pack_one_by_one;
pub use ops::pack::run::{pack, pack_stream};
pub use ops::repack::options::{Change, RepackOptions};
pub use ops::repair::one_by_one::repair_one_by_one;
pub use ops::repair::options::RepairOptions;
pub use ops::repair::report::RepairReport;
pub use ops::repair::run::repair;
pub use ops::unpack::dry_run::UnpackAction;
pub use ops::unpack::options::UnpackOptions;
pub use ops::unpack::report::{FailureReason, UnpackFailure, UnpackReport};
pub use ops::verify_one_by_one::{verify_one_by_one, verify_one_by_one_with};
pub use passphrase::Passphrase;
pub use publish::rescue_kit::RescueFile;
pub use publish::update::WrittenFile;
pub use report::{Contents, Description, Secrecy};
pub use runtime::control::{Control, Observer, Stage};
pub use set::Set;

pub use tercet_binomial::{Codec, FlagForm, Scheme};
pub use tercet_text::{escape, shell_quote};
pub use text_file::list_file_lines;
