//! An existing set, opened from whatever of it can be found.

use std::ffi::OsStr;
use std::sync::OnceLock;

use tercet_format::{End, Position, RecordKind, Seal};
use tercet_store::Address;

use crate::coding::{Cipher, Decoder};
use crate::read::{Fetcher, Holdings, Reading, Search, Selection, choose};
use crate::{Control, Description, Passphrase, Result};

/// One set, and the pieces of it that the sources hold.
///
/// Opening succeeds with any one piece or manifest. What needs K pieces fails later, with an error
/// that names the missing ones.
pub struct Set {
    pub(crate) holdings: Holdings,
    pub(crate) control: Control,
    decoder: OnceLock<Decoder>,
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
        Self::search(
            &sources.iter().map(AsRef::as_ref).collect::<Vec<_>>(),
            &[],
            selection,
            control,
        )
    }

    pub(crate) fn search(
        sources: &[&OsStr],
        outputs: &[Address],
        selection: &Selection,
        control: &Control,
    ) -> Result<Self> {
        let chosen = choose(
            Search::run(sources, outputs, !selection.sources_only, control)?,
            selection,
            control,
        )?;
        Ok(Self {
            holdings: Holdings::new(chosen)?,
            control: control.clone(),
            decoder: OnceLock::new(),
        })
    }

    /// What was fixed when the set was made.
    pub fn description(&self) -> Description {
        Description::of(&self.holdings.blueprint)
    }

    /// Whether there are enough pieces to read the set, and only [`unlock`](Self::unlock) is lacking.
    pub fn needs_passphrase(&self) -> bool {
        matches!(self.holdings.blueprint.params.seal, Seal::Passphrase { .. })
            && self.holdings.shares().is_ok()
            && self.decoder.get().is_none()
    }

    /// Gives the set's passphrase, which listing and unpacking need.
    ///
    /// # Errors
    ///
    /// It is wrong, the set has none, or there are too few pieces to tell.
    pub fn unlock(&mut self, passphrase: &Passphrase) -> Result<()> {
        self.decoder = Decoder::new(self.cipher(Some(passphrase))?).into();
        Ok(())
    }

    fn cipher(&self, passphrase: Option<&Passphrase>) -> Result<Cipher> {
        let params = &self.holdings.blueprint.params;
        let needs_secret = matches!(params.seal, Seal::Passphrase { .. }) || passphrase.is_none();
        let secret = if needs_secret { self.holdings.shares()?.secret() } else { &[0; 32] };
        Cipher::open(secret, &params.salt, params.seal, passphrase)
    }

    pub(crate) fn decoder(&self) -> Result<&Decoder> {
        if let Some(decoder) = self.decoder.get() {
            return Ok(decoder);
        }
        let cipher = self.cipher(None)?;
        Ok(self.decoder.get_or_init(|| Decoder::new(cipher)))
    }

    pub(crate) fn reading(&self) -> Result<Reading<'_>> {
        Ok(Reading { fetcher: Fetcher::new(&self.holdings)?, decoder: self.decoder()? })
    }

    /// Whether the set holds a stream. Without its end record, the first record that is left tells.
    pub(crate) fn is_stream(&self, end: Option<End>) -> Result<bool> {
        if let Some(end) = end {
            return Ok(end.stream);
        }
        let mut walker = crate::read::Walker::new(&self.holdings, Position::default());
        while let Some(step) = walker.next()? {
            if let crate::read::Step::Record(slot) = step {
                return Ok(slot.kind == RecordKind::Stream);
            }
        }
        Ok(false)
    }
}

impl std::fmt::Debug for Set {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Set").field(&self.holdings.blueprint.id.short()).finish()
    }
}
