//! The public face of an existing set. Each method is a short call into an operation.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::path::Path;

use crate::check::report::VerifyReport;
use crate::create::plan::PackPlan;
use crate::create::report::PackReport;
use crate::discover::select_set::Selection;
use crate::entry::Entry;
use crate::error::Result;
use crate::ops;
use crate::ops::browse::set_tree::SetTree;
use crate::ops::compare::report::CompareReport;
use crate::ops::compare::run::CompareOptions;
use crate::ops::info::Info;
use crate::ops::list::ListOptions;
use crate::ops::misplaced_sources::MisplacedSource;
use crate::ops::repack::options::RepackOptions;
use crate::ops::unpack::dry_run::UnpackAction;
use crate::ops::unpack::options::UnpackOptions;
use crate::ops::unpack::report::UnpackReport;
use crate::passphrase::Passphrase;
use crate::read::open_set::OpenSet;
use crate::report::Description;
use crate::runtime::control::Control;

/// One set, and the pieces of it that the sources hold.
///
/// Opening succeeds with any one piece or manifest. What needs K pieces fails later, with an error
/// that names the missing ones.
pub struct Set(pub(crate) OpenSet);

impl Set {
    /// Finds a set by the content of its files, whatever they are called.
    ///
    /// A source is a folder, an `s3://` URL, a piece or a manifest. Only a manifest that is itself
    /// a source leads on to the other places that it records.
    ///
    /// # Errors
    ///
    /// The sources hold no set, or several that `selection` does not choose between.
    pub fn open(
        sources: &[impl AsRef<OsStr>],
        selection: &Selection,
        control: &Control,
    ) -> Result<Self> {
        let sources: Vec<&OsStr> = sources.iter().map(AsRef::as_ref).collect();
        OpenSet::search(&sources, &[], selection, control).map(Self)
    }

    /// What was fixed when the set was made.
    pub fn description(&self) -> Description {
        self.0.description()
    }

    /// Whether there are enough pieces to read the set, and only [`unlock`](Self::unlock) is lacking.
    pub fn needs_passphrase(&self) -> bool {
        self.0.needs_passphrase()
    }

    /// Gives the set's passphrase, which listing and unpacking need.
    ///
    /// # Errors
    ///
    /// It is wrong, the set has none, or there are too few pieces to tell.
    pub fn unlock(&mut self, passphrase: &Passphrase) -> Result<()> {
        self.0.unlock(passphrase)
    }

    /// Makes a new set from this one, with a new key and ID, and writes no plaintext. Damage is
    /// repaired on the way.
    ///
    /// # Errors
    ///
    /// The set cannot be opened, some of its data is lost, or as for [`pack`](crate::ops::pack::run::pack).
    pub fn repack(&self, options: &RepackOptions) -> Result<PackReport> {
        ops::repack::run::repack(&self.0, options)
    }

    /// Checks that a repack can start, so that a program can do this before it asks for a new
    /// passphrase.
    ///
    /// # Errors
    ///
    /// Those that [`repack`](Self::repack) has before it reads any data.
    pub fn check_repack(&self, options: &RepackOptions) -> Result<()> {
        ops::repack::run::check_repack(&self.0, options)
    }

    /// Says what [`repack`](Self::repack) would do. It reads only the catalogue, and writes nothing.
    ///
    /// # Errors
    ///
    /// Those of a repack that show without reading the data.
    pub fn plan_repack(&self, options: &RepackOptions) -> Result<PackPlan> {
        ops::repack::run::plan_repack(&self.0, options)
    }

    /// Describes the set and the pieces that were found, however few.
    ///
    /// # Errors
    ///
    /// The end record breaks the format, or the run is cancelled.
    pub fn info(&self) -> Result<Info> {
        ops::info::info(&self.0)
    }

    /// Calls `visit` for every entry, each folder before its contents.
    ///
    /// # Errors
    ///
    /// `visit` fails, the set cannot be opened, or some names are lost. All the others have then
    /// been visited.
    pub fn list(&self, visit: impl FnMut(&Entry) -> io::Result<()>) -> Result<()> {
        self.list_with(&ListOptions::default(), visit)
    }

    /// Like [`list`](Self::list), for the entries that `options` selects.
    ///
    /// # Errors
    ///
    /// As for [`list`](Self::list), or a pattern matches nothing.
    pub fn list_with(
        &self,
        options: &ListOptions,
        visit: impl FnMut(&Entry) -> io::Result<()>,
    ) -> Result<()> {
        ops::list::list(&self.0, options, visit)
    }

    /// Those of `sources` that hold nothing of this set and name something in it. A user who knows
    /// tar may have meant them to select paths.
    ///
    /// # Errors
    ///
    /// The catalogue is needed to tell, and the set cannot be opened.
    pub fn misplaced_sources(&self, sources: &[impl AsRef<OsStr>]) -> Result<Vec<MisplacedSource>> {
        let sources: Vec<&OsStr> = sources.iter().map(AsRef::as_ref).collect();
        ops::misplaced_sources::misplaced_sources(&self.0, &sources)
    }

    /// Verifies the set and compares it with live files, in one pass over its media. `inputs` are
    /// the paths that [`pack`](crate::ops::pack::run::pack) got. It writes nothing.
    ///
    /// # Errors
    ///
    /// The set cannot be opened, or an input does not exist. Differences and damage are no error.
    pub fn compare(
        &self,
        inputs: &[impl AsRef<Path>],
        options: &CompareOptions,
    ) -> Result<CompareReport> {
        let inputs: Vec<&Path> = inputs.iter().map(AsRef::as_ref).collect();
        ops::compare::run::compare(&self.0, &inputs, options)
    }

    /// Reads the catalogue into memory, for random access to any file.
    ///
    /// # Errors
    ///
    /// The set cannot be opened.
    pub fn into_tree(self) -> Result<SetTree> {
        SetTree::new(self.0)
    }

    /// Restores the set below `folder`, which is created if its parent exists. Damage is corrected
    /// while reading. All is durable when this returns.
    ///
    /// # Errors
    ///
    /// The set cannot be opened, the target fails, or some files could not be restored. In the last
    /// case all others have been, a notice has named each, and what is left of a damaged file
    /// stands as `NAME.partial`.
    pub fn unpack(
        &self,
        folder: impl AsRef<Path>,
        options: &UnpackOptions,
    ) -> Result<UnpackReport> {
        ops::unpack::run::unpack(&self.0, folder.as_ref(), options)
    }

    /// Calls `visit` with each selected entry's path and what [`unpack`](Self::unpack) would do with
    /// it. It reads only the catalogue, and writes nothing.
    ///
    /// # Errors
    ///
    /// `visit` fails, or the unpack would fail as far as the catalogue shows.
    pub fn unpack_dry_run(
        &self,
        folder: impl AsRef<Path>,
        options: &UnpackOptions,
        mut visit: impl FnMut(&Path, UnpackAction) -> io::Result<()>,
    ) -> Result<UnpackReport> {
        ops::unpack::dry_run::dry_run(&self.0, folder.as_ref(), options, &mut visit)
    }

    /// The first file of each piece that an unpack reads if it meets no damage.
    pub fn pieces_to_read(&self) -> Vec<String> {
        ops::unpack::dry_run::pieces_to_read(&self.0)
    }

    /// Writes the entries that `options` selects as a pax tar, with all their metadata.
    ///
    /// # Errors
    ///
    /// `output` fails, or some bytes are lost. A file that is lost from its start is left out. A loss
    /// within a file cuts the tar off there.
    pub fn unpack_to_tar(
        &self,
        mut output: impl Write,
        options: &UnpackOptions,
    ) -> Result<UnpackReport> {
        ops::unpack::tar::run::unpack_to_tar(&self.0, &mut output, options)
    }

    /// Writes the set's stream, or its one file, or the one file that `options.only` selects.
    ///
    /// # Errors
    ///
    /// There is not exactly one file, `output` fails, or some bytes are lost. What was written up
    /// to then is right.
    pub fn unpack_to_writer(
        &self,
        mut output: impl Write,
        options: &UnpackOptions,
    ) -> Result<UnpackReport> {
        ops::unpack::stream::unpack_to_writer(&self.0, &mut output, options)
    }

    /// Reads every byte of every piece and manifest. It needs no passphrase.
    ///
    /// # Errors
    ///
    /// The set breaks the format, or the run is cancelled. Damage is no error: see
    /// [`VerifyReport::health`].
    pub fn verify(&self) -> Result<VerifyReport> {
        crate::check::verify::verify(&self.0)
    }

    /// Judges only the pieces that were found, as [`Health::Sound`](crate::Health::Sound) or [`Health::Damaged`](crate::Health::Damaged). With
    /// fewer than K pieces of an encrypted set, that is by checksums alone.
    ///
    /// A folder must have all the volumes that were put there. Where a volume itself is the
    /// source, the others may be elsewhere. To keep a manifest from bringing
    /// in other media, open the set with [`Selection::sources_only`](crate::Selection::sources_only).
    ///
    /// # Errors
    ///
    /// As for [`verify`](Self::verify).
    pub fn verify_partial(&self) -> Result<VerifyReport> {
        crate::check::verify::verify_partial(&self.0)
    }
}

impl std::fmt::Debug for Set {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Set").field(&self.0.inventory.layout.id.short()).finish()
    }
}
