//! An existing set, opened from whatever of it can be found.

use std::ffi::{OsStr, OsString};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use tercet_binomial::Codec;
use tercet_codec::{SetLayout, Stripe};
use tercet_format::{Cut, End, Position, RecordKind, Seal, SetId, Totals, VERSION};
use tercet_store::Address;

use crate::diagnostics::error::Result;
use crate::discover::inventory::Inventory;
use crate::discover::search::Search;
use crate::discover::selection::{SelectedSet, Selection, select_set, take_set};
use crate::payload::cipher::{Cipher, Secrecy};
use crate::payload::decoder::{DecodeBuffers, Decoder};
use crate::payload::passphrase::{Passphrase, Unlock};
use crate::records::fetcher::{Fetcher, RecordReader};
use crate::records::headers::{RecordIter, Step};
use crate::runtime::control::Control;
use crate::runtime::workers::Pool;
use crate::temporary::is_of_sibling;

/// One set, and the pieces of it that the sources hold.
///
/// Opening succeeds with any one piece or manifest. What needs K pieces fails later, with an error
/// that names the missing ones.
pub struct Set {
    pub(crate) inventory: Inventory,
    pub(crate) learnt: Learnt,
    pub(crate) control: Control,
    /// The passphrase that unlocked it, which a repack keeps.
    pub(crate) passphrase: Option<Passphrase>,
    /// What it shares with the other sets of its series.
    pub(crate) buffers: Option<Buffers>,
    decoder: OnceLock<Decoder>,
}

#[derive(Clone, Default)]
pub(crate) struct Buffers {
    pub stripes: Arc<Pool<Stripe>>,
    decoding: Arc<DecodeBuffers>,
}

/// What reading has shown. The [`Inventory`] stays as it was found.
pub(crate) struct Learnt {
    /// The inventory's order, changed for the pieces that have proved slow.
    pub read_order: Mutex<Vec<usize>>,
    pub has_lost_records: AtomicBool,
}

impl std::fmt::Debug for Set {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Set").field(&self.inventory.layout.id.short()).finish()
    }
}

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
        Self::search(&Vec::from_iter(sources.iter().map(AsRef::as_ref)), &[], selection, control)
    }

    pub(crate) fn search(
        sources: &[&OsStr],
        outputs: &[Address],
        selection: &Selection,
        control: &Control,
    ) -> Result<Self> {
        let mut search = match &selection.findings {
            Some(findings) => findings.search(control)?,
            None => match selection.take_begun() {
                Some(search) => search,
                None => Search::of_sources(sources, control)?,
            },
        };
        if !selection.sources_only {
            search.follow_manifests()?;
        }
        search.add_outputs(outputs)?;
        Self::of_selected(select_set(search, selection)?, control)
    }

    /// What one place itself holds of a set, if anything. Folders below it do not count, nor do
    /// files that are named after another set of its series.
    pub(crate) fn in_place(
        address: &Address,
        layout: &SetLayout,
        control: &Control,
    ) -> Result<Option<Self>> {
        let is_wanted = |file: &OsStr| !is_of_sibling(file, &layout.params.name);
        Self::among_files_of(address, layout.id, &is_wanted, control)
    }

    pub(crate) fn among_files_of(
        address: &Address,
        id: SetId,
        is_wanted: &dyn Fn(&OsStr) -> bool,
        control: &Control,
    ) -> Result<Option<Self>> {
        let search = Search::of_place(address, is_wanted, &control.silent())?;
        let has_volume = search.volumes.iter().any(|volume| volume.id == id);
        if !has_volume && !search.manifests.iter().any(|found| found.manifest.id == id) {
            return Ok(None);
        }
        search.bypass_cache();
        Self::of_selected(take_set(search, id)?, control).map(Some)
    }

    pub(crate) fn of_selected(chosen: SelectedSet, control: &Control) -> Result<Self> {
        let inventory = Inventory::new(chosen)?;
        let read_order = inventory.preferred.clone().into();
        Ok(Self {
            learnt: Learnt { read_order, has_lost_records: false.into() },
            inventory,
            control: control.clone(),
            passphrase: None,
            buffers: None,
            decoder: OnceLock::new(),
        })
    }

    /// What was fixed when the set was made.
    pub fn description(&self) -> Description {
        Description::of(&self.inventory.layout)
    }

    /// Whether there are enough pieces to read the set, and only [`unlock`](Self::unlock) is lacking.
    pub fn needs_passphrase(&self) -> bool {
        matches!(self.inventory.layout.params.seal, Seal::Passphrase { .. })
            && self.inventory.shares().is_ok()
            && self.decoder.get().is_none()
    }

    /// Gives the set's passphrase, which listing and unpacking need.
    ///
    /// # Errors
    ///
    /// It is wrong, the set has none, or there are too few pieces to tell.
    pub fn unlock(&mut self, passphrase: &Passphrase) -> Result<()> {
        self.decoder = self.new_decoder(Some(passphrase))?.into();
        self.passphrase = Some(passphrase.clone());
        Ok(())
    }

    fn new_decoder(&self, passphrase: Option<&Passphrase>) -> Result<Decoder> {
        let params = &self.inventory.layout.params;
        let needs_secret = matches!(params.seal, Seal::Passphrase { .. }) || passphrase.is_none();
        let secret = if needs_secret { self.inventory.shares()?.secret() } else { &[0; 32] };
        let mut decoder =
            Decoder::new(Cipher::open(secret, &params.salt, params.seal, passphrase)?);
        decoder.buffers = self.buffers.clone().unwrap_or_default().decoding;
        Ok(decoder)
    }

    pub(crate) fn decoder(&self) -> Result<&Decoder> {
        if let Some(decoder) = self.decoder.get() {
            return Ok(decoder);
        }
        let decoder = self.new_decoder(None)?;
        Ok(self.decoder.get_or_init(|| decoder))
    }

    pub(crate) fn reader(&self) -> Result<RecordReader<'_>> {
        Ok(RecordReader { fetcher: Fetcher::new(self)?, decoder: self.decoder()? })
    }

    /// Whether the set holds a stream. Without its end record, the first record that is left decides.
    pub(crate) fn is_stream(&self, end: Option<End>) -> Result<bool> {
        if let Some(end) = end {
            return Ok(end.stream);
        }
        let mut record_iter = RecordIter::new(self, Position::default());
        while let Some(step) = record_iter.next()? {
            if let Step::Record(slot) = step {
                return Ok(slot.kind == RecordKind::Stream);
            }
        }
        Ok(false)
    }
}

impl Unlock for Set {
    fn name(&self) -> OsString {
        self.description().name
    }

    fn secrecy(&self) -> Option<Secrecy> {
        Some(self.description().secrecy)
    }

    fn needs_passphrase(&self) -> bool {
        Self::needs_passphrase(self)
    }

    fn unlock(&mut self, passphrase: &Passphrase) -> Result<()> {
        Self::unlock(self, passphrase)
    }
}

/// What was fixed when a set was made. Any one piece shows this much.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// The set's ID, as 64 hexadecimal digits.
    pub id: String,
    /// Its name, which its file names start with.
    pub name: OsString,
    /// The version of its format.
    pub format_version: u16,
    /// K: this many pieces restore it.
    pub need: usize,
    /// N: it has this many pieces.
    pub total: usize,
    /// Whether each data piece is one channel, and not an equal part of all.
    pub by_channel: bool,
    /// What is needed to read it.
    pub secrecy: Secrecy,
    /// How its data is split into channels.
    pub codec: Codec,
}

impl Description {
    pub(crate) fn of(layout: &SetLayout) -> Self {
        let params = &layout.params;
        Self {
            id: layout.id.to_string(),
            name: tercet_platform::path::from_bytes(&params.name),
            format_version: VERSION,
            need: params.need(),
            total: params.pieces(),
            by_channel: params.cut == Cut::Channels,
            secrecy: Secrecy::of(params.seal),
            codec: layout.codec.clone(),
        }
    }
}

/// How much was packed or restored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contents {
    /// Files, folders, links and special files.
    pub entries: u64,
    /// Regular files. A stream counts as one, and further names of a file do not count.
    pub files: u64,
    /// Bytes in regular files, without holes.
    pub bytes: u64,
}

impl Contents {
    pub(crate) fn of(totals: Totals) -> Self {
        Self { entries: totals.entries, files: totals.files, bytes: totals.data_len }
    }
}
