//! An existing set, opened from whatever of it can be found.

use std::ffi::OsStr;
use std::sync::OnceLock;

use tercet_format::{End, Position, RecordKind, Seal, SetId};
use tercet_store::Address;

use crate::codec::cipher::Cipher;
use crate::codec::decode::Decoder;
use crate::discover::search::Search;
use crate::discover::select_set::{SelectedSet, Selection, select_set, take_set};
use crate::error::Result;
use crate::passphrase::Passphrase;
use crate::read::fetcher::Fetcher;
use crate::read::inventory::Inventory;
use crate::read::record_iter::{RecordIter, Step};
use crate::read::record_reader::RecordReader;
use crate::report::Description;
use crate::runtime::control::Control;

pub(crate) struct OpenSet {
    pub(crate) inventory: Inventory,
    pub(crate) control: Control,
    /// The passphrase that unlocked it, which a repack keeps.
    pub(crate) passphrase: Option<Passphrase>,
    decoder: OnceLock<Decoder>,
}

impl OpenSet {
    pub(crate) fn search(
        sources: &[&OsStr],
        outputs: &[Address],
        selection: &Selection,
        control: &Control,
    ) -> Result<Self> {
        let mut search = Search::of_sources(sources, control)?;
        if !selection.sources_only {
            search.follow_manifests()?;
        }
        search.add_outputs(outputs)?;
        Self::of_selected(select_set(search, selection)?, control)
    }

    /// What one place itself holds of the set `id`, if anything. Folders below it do not count.
    pub(crate) fn in_place(
        address: &Address,
        id: SetId,
        control: &Control,
    ) -> Result<Option<Self>> {
        let search = Search::of_sources(&[&address.to_os_string()], &control.silent())?;
        let has_volume = search.volumes.iter().any(|volume| volume.id == id);
        if !has_volume && !search.manifests.iter().any(|found| found.manifest.id == id) {
            return Ok(None);
        }
        search.bypass_cache();
        Self::of_selected(take_set(search, id)?, control).map(Some)
    }

    pub(crate) fn of_selected(chosen: SelectedSet, control: &Control) -> Result<Self> {
        Ok(Self {
            inventory: Inventory::new(chosen)?,
            control: control.clone(),
            passphrase: None,
            decoder: OnceLock::new(),
        })
    }

    pub fn description(&self) -> Description {
        Description::of(&self.inventory.layout)
    }

    pub fn needs_passphrase(&self) -> bool {
        matches!(self.inventory.layout.params.seal, Seal::Passphrase { .. })
            && self.inventory.shares().is_ok()
            && self.decoder.get().is_none()
    }

    pub fn unlock(&mut self, passphrase: &Passphrase) -> Result<()> {
        self.decoder = Decoder::new(self.cipher(Some(passphrase))?).into();
        self.passphrase = Some(passphrase.clone());
        Ok(())
    }

    fn cipher(&self, passphrase: Option<&Passphrase>) -> Result<Cipher> {
        let params = &self.inventory.layout.params;
        let needs_secret = matches!(params.seal, Seal::Passphrase { .. }) || passphrase.is_none();
        let secret = if needs_secret { self.inventory.shares()?.secret() } else { &[0; 32] };
        Cipher::open(secret, &params.salt, params.seal, passphrase)
    }

    pub(crate) fn decoder(&self) -> Result<&Decoder> {
        if let Some(decoder) = self.decoder.get() {
            return Ok(decoder);
        }
        let cipher = self.cipher(None)?;
        Ok(self.decoder.get_or_init(|| Decoder::new(cipher)))
    }

    pub(crate) fn reader(&self) -> Result<RecordReader<'_>> {
        Ok(RecordReader { fetcher: Fetcher::new(&self.inventory)?, decoder: self.decoder()? })
    }

    /// Whether the set holds a stream. Without its end record, the first record that is left decides.
    pub(crate) fn is_stream(&self, end: Option<End>) -> Result<bool> {
        if let Some(end) = end {
            return Ok(end.stream);
        }
        let mut record_iter = RecordIter::new(&self.inventory, Position::default());
        while let Some(step) = record_iter.next()? {
            if let Step::Record(slot) = step {
                return Ok(slot.kind == RecordKind::Stream);
            }
        }
        Ok(false)
    }
}
