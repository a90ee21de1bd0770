//! All that is public.

pub use crate::create::options::PackOptions;
pub use crate::diagnostics::error::{Error, ErrorKind, Result};
pub use crate::discover::selection::Selection;
pub use crate::discover::survey::{Survey, SurveyedSet};
pub use crate::entry::Entry;
pub use crate::health::report::Health;
pub use crate::ops::copy::{copy, copy_with};
pub use crate::ops::pack::add::options::AddOptions;
pub use crate::ops::pack::add::{Addition, add};
pub use crate::ops::pack::{pack, pack_stream};
pub use crate::ops::remove::{Removal, RemoveOptions};
pub use crate::ops::repack::RepackOptions;
pub use crate::ops::repair::{RepairOptions, repair};
pub use crate::ops::unpack::UnpackOptions;
pub use crate::payload::passphrase::{Passphrase, Unlock};
pub use crate::records::set::Set;
pub use crate::runtime::control::Control;
pub use crate::series::find::{Found, FoundSeries, Member};
pub use crate::series::view::View;
pub use crate::series::{Archive, Series};

/// Further choices.
pub mod options {
    pub use crate::create::addresses::NamedPlaces;
    pub use crate::ops::compare::CompareOptions;
    pub use crate::ops::copy::CopyOptions;
    pub use crate::ops::index::IndexOptions;
    pub use crate::ops::list::ListOptions;
    pub use crate::ops::repack::Change;
    pub use crate::publish::side_files::RescueFile;
    pub use tercet_binomial::{Codec, FlagForm, Scheme};
}

/// Progress, warnings, and what a user can do about an error.
pub mod messages {
    pub use crate::diagnostics::advice::{
        Advice, MediaAdvice, PackAdvice, RepairAdvice, SeriesAdvice, SetAdvice, SetChoice,
        UnpackAdvice,
    };
    pub use crate::diagnostics::error::IoKind;
    pub use crate::diagnostics::notice::{Notice, NoticeKind};
    pub use crate::runtime::control::{Observer, Stage};
}

/// The operations for media that take turns at one place.
pub mod one_by_one {
    pub use crate::media::drive::{Insertion, MediaChanger, MediumRequest, MediumUse};
    pub use crate::media::reader::MediaOptions;
    pub use crate::media::series::{MediaArchive, Wanted};
    pub use crate::media::set::MediaSet;
    pub use crate::ops::pack::one_by_one::pack_one_by_one;
    pub use crate::ops::repair::one_by_one::repair_one_by_one;
    pub use crate::ops::verify::{verify_one_by_one, verify_one_by_one_with};
}

/// What an operation would do.
pub mod dry_run {
    pub use crate::create::report::{PackPlan, PlannedPlace};
    pub use crate::ops::copy::plan_copy;
    pub use crate::ops::pack::{plan_pack, plan_pack_one_by_one};
    pub use crate::ops::unpack::dry_run::UnpackAction;
}

/// Any file of a set, as `Read + Seek` or in a mounted folder.
pub mod random_access {
    pub use crate::ops::browse::{FileReader, SetTree};
}

/// What an operation did or found.
pub mod reports {
    pub use crate::create::report::{MissingPlace, PackReport, PackedPiece, ReplacedSet};
    pub use crate::discover::dating::Dating;
    pub use crate::discover::leftovers::Leftover;
    pub use crate::entry::{EntryKind, History};
    pub use crate::health::report::{
        FileReport, NotRead, PieceReport, PieceState, PlaceReport, VerifyReport,
    };
    pub use crate::left_out::{LeftOutEntry, LeftOutReason};
    pub use crate::ops::compare::{CompareReport, Difference, DifferenceKind};
    pub use crate::ops::copy::{CopiedVolume, CopyOutcome, CopyReport};
    pub use crate::ops::info::{Info, PieceFile, PieceInfo};
    pub use crate::ops::pack::add::changes::{Amount, Changes};
    pub use crate::ops::pack::add::{AddReport, AddedSet};
    pub use crate::ops::remove::{KeptBecause, RemoveReport, RemovedFile, RemovedSet};
    pub use crate::ops::repair::RepairReport;
    pub use crate::ops::unpack::report::{FailureReason, UnpackFailure, UnpackReport};
    pub use crate::payload::cipher::Secrecy;
    pub use crate::publish::update::WrittenFile;
    pub use crate::records::set::{Contents, Description};
    pub use crate::series::SeriesSet;
    pub use crate::volume::sector_loss::SectorLoss;
    pub use tercet_format::{Channel, Role};
}

// Released programs name all of these from the top.
#[doc(hidden)]
pub use {dry_run::*, messages::*, one_by_one::*, options::*, random_access::*, reports::*};

// These serve the command-line program.
#[doc(hidden)]
pub use crate::ops::misplaced_sources::MisplacedSource;
#[doc(hidden)]
pub use crate::ops::pack::tree::is_descriptor_path;
#[doc(hidden)]
pub use crate::ops::pack::{check_inputs, check_pack};
#[doc(hidden)]
pub use crate::ops::unpack::target::create_target;
#[doc(hidden)]
pub use crate::text_file::{list_file_lines, prose_of_file};
#[doc(hidden)]
pub use tercet_format::names::{member_name, split_member};
#[doc(hidden)]
pub use tercet_text::{escape, shell_quote};
