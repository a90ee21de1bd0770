//! What a repack changes. All else is taken over from the old set.

use std::ffi::OsString;

use tercet_binomial::Codec;
use tercet_format::{Cut, Seal};

use crate::create::options::PackOptions;
use crate::error::{Error, Result};
use crate::passphrase::Passphrase;
use crate::publish::permissions::is_private;
use crate::publish::rescue_kit::RescueFile;
use crate::publish::side_files::SideFiles;
use crate::read::open_set::OpenSet;

/// What becomes of a setting that a set may be without.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Change<T> {
    /// The new set has what the old one has.
    #[default]
    Keep,
    /// The new set has this.
    To(T),
    /// The new set is without it.
    Remove,
}

impl<T: Clone> Change<T> {
    fn apply_to(&self, old: Option<T>) -> Option<T> {
        match self {
            Self::Keep => old,
            Self::To(new) => Some(new.clone()),
            Self::Remove => None,
        }
    }
}

/// How to repack. Start from [`RepackOptions::new`], which keeps everything but the places.
/// The fields mean what they do in [`PackOptions`], and `None` keeps the old set's value.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RepackOptions {
    /// Where the new set goes.
    pub places: Vec<OsString>,
    /// Its name.
    pub name: Option<OsString>,
    /// How many pieces restore it.
    pub need: Option<usize>,
    /// Its number of parity pieces. With several places it follows from their number.
    pub parity: Option<usize>,
    /// The longest file.
    pub volume_size: Change<u64>,
    /// Its recovery data, in percent.
    pub recovery: Change<u8>,
    /// The zstd level. With [`Change::Keep`], shards are carried over as they are compressed.
    pub level: Change<i32>,
    /// Whether to encrypt. A new passphrase implies it.
    pub seal: Option<bool>,
    /// Its passphrase.
    pub passphrase: Change<Passphrase>,
    /// How data is split into channels.
    pub codec: Option<Codec>,
    /// Whether manifests and notes say where the pieces are.
    pub record_places: Option<bool>,
    /// The files to write if the old set has a rescue kit, or if `add_rescue_kit` is set. Without
    /// any, the old kit is passed on.
    pub rescue_kit: Vec<RescueFile>,
    /// Write the rescue kit even if the old set has none.
    pub add_rescue_kit: bool,
    /// Whether to write through memory mappings where that is safe. On by default.
    pub mmap: bool,
    /// Whether to replace a set of the same name, such as the old set itself.
    pub force: bool,
    /// Replace a set of the same name even where that may lose data.
    pub discard_old: bool,
    /// Read the new set back from its media before it replaces anything.
    pub verify: bool,
}

impl RepackOptions {
    /// Changes only the places, the key and the ID.
    pub fn new(places: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self {
            places: places.into_iter().map(Into::into).collect(),
            name: None,
            need: None,
            parity: None,
            volume_size: Change::Keep,
            recovery: Change::Keep,
            level: Change::Keep,
            seal: None,
            passphrase: Change::Keep,
            codec: None,
            record_places: None,
            rescue_kit: Vec::new(),
            add_rescue_kit: false,
            mmap: true,
            force: false,
            discard_old: false,
            verify: false,
        }
    }

    /// All the options of the new set.
    pub(super) fn resolve(&self, set: &OpenSet) -> Result<PackOptions> {
        let (inventory, layout) = (&set.inventory, &set.inventory.layout);
        let (old, old_recovery) = (&layout.params, inventory.recovery());
        let mut rescue_kit = SideFiles::kit_of(inventory, &set.control);
        if !self.rescue_kit.is_empty() && (self.add_rescue_kit || !rescue_kit.is_empty()) {
            rescue_kit.clone_from(&self.rescue_kit);
        }
        let recovery = self.recovery.apply_to(old_recovery);
        let passphrase = self.passphrase.apply_to(set.passphrase.clone());
        if self.seal == Some(false) && self.passphrase == Change::Keep && passphrase.is_some() {
            return Err(Error::usage(
                "the set has a passphrase, which must be removed for it to go unencrypted",
            ));
        }
        Ok(PackOptions {
            name: self.name.clone(),
            need: self.need.or((old.cut == Cut::Equal).then_some(old.need())),
            parity: self.parity.or((self.places.len() == 1).then_some(old.pieces() - old.need())),
            volume_size: self
                .volume_size
                .apply_to(Some(inventory.any_volume_size()).filter(|size| *size > 0)),
            // A kept volume size has left room for the recovery data already.
            is_volume_size_exact: self.volume_size == Change::Keep && recovery <= old_recovery,
            level: self.level.apply_to(PackOptions::DEFAULT_LEVEL),
            seal: self.seal.unwrap_or(old.seal != Seal::None || passphrase.is_some()),
            passphrase,
            codec: Some(self.codec.clone().unwrap_or_else(|| layout.codec.clone())),
            mmap: self.mmap,
            record_places: self.record_places.unwrap_or(!old.hide_places),
            force: self.force,
            discard_old: self.discard_old,
            verify: self.verify,
            recovery,
            rescue_kit,
            no_recovery: self.recovery == Change::Remove,
            no_passphrase: self.passphrase == Change::Remove,
            is_private: is_private(inventory.local_volumes()),
            ..PackOptions::new(&self.places)
        })
    }
}
