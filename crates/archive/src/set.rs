//! The public face of an existing set. Each method is a short call into an operation.

use std::ffi::OsStr;
use std::io::{self, Write};
use std::path::Path;

use crate::check::report::VerifyReport;
use crate::discover::select_set::Selection;
use crate::entry::Entry;
use crate::error::Result;
use crate::ops;
use crate::ops::info::Info;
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
pub struct Set(OpenSet);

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
        ops::list::list(&self.0, visit)
    }

    /// Restores the set below `folder`, which is created if its parent exists. Damage is mended on
    /// the way. All is durable when this returns.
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
        ops::unpack::run::unpack(&self.0, folder, options)
    }

    /// Writes the set's stream, or its one file, or the one file that `options.only` selects.
    ///
    /// # Errors
    ///
    /// There is not exactly one file, `output` fails, or some bytes are lost. What was written up
    /// to then is right.
    pub fn unpack_to_writer(
        &self,
        output: impl Write,
        options: &UnpackOptions,
    ) -> Result<UnpackReport> {
        ops::unpack::run::unpack_to_writer(&self.0, output, options)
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
    /// fewer than K pieces of a sealed set, that is by checksums alone.
    ///
    /// A piece that was found in a folder must have all its volumes. Where a volume itself is the
    /// source, as on one disc of many, the others may be elsewhere. To keep a manifest from bringing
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
