//! The copy of an index that stays on the computer.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tercet_format::SetId;
use tercet_format::index::{Header, Verifier};
use tercet_platform::path::{canonicalize, to_bytes};
use tercet_store::Address;
use tercet_text::show;

use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::payload::cipher::Cipher;
use crate::payload::crypto::random_bytes;
use crate::payload::passphrase::Passphrase;
use crate::publish::place::{KnownPlace, LockedPlace};
use crate::publish::staging::Staging;
use crate::runtime::control::Control;
use crate::series::index::Index;
use crate::temporary::lock_name;

/// A path that holds an index, or nothing.
pub(crate) struct IndexFile {
    folder: Address,
    name: OsString,
    /// With links resolved.
    pub path: PathBuf,
    pub exists: bool,
    /// `None` in a dry run.
    lock: Option<Arc<LockedPlace>>,
}

impl IndexFile {
    /// Keeps other runs from it, unless this is a dry run.
    pub fn open(given: &Path, is_dry_run: bool, control: &Control) -> Result<Self> {
        let is_local = matches!(Address::parse(given.as_os_str()), Ok(Address::Local(_)));
        let path = canonicalize(given)
            .or_else(|_| std::path::absolute(given))
            .ok()
            .filter(|it| is_local && !it.is_dir() && given != "-");
        let Some((path, (folder, name))) =
            path.clone().zip(path.as_ref().and_then(|it| it.parent().zip(it.file_name())))
        else {
            let message =
                format!("{} cannot be the index, which is a file on this computer", show(given));
            return Err(Error::usage(message).with_path(given));
        };
        let mut file = Self {
            folder: Address::Local(folder.into()),
            name: name.into(),
            path,
            exists: false,
            lock: None,
        };
        KnownPlace::look(&file.folder, control)?;
        if !is_dry_run {
            file.lock = Some(LockedPlace::take(&file.folder, &file.lock_stem(), false, control)?);
        }
        file.exists = file.path.symlink_metadata().is_ok_and(|it| !it.is_file() || it.len() > 0);
        if file.exists && !Index::is_at(&file.path) {
            if file.path.is_file() {
                std::fs::File::open(&file.path)
                    .map_err(|cause| Error::io("read the index", given, cause))?;
            }
            let message = format!(
                "{} exists, and is not the index of a series; move it away, or choose another file",
                show(given)
            );
            return Err(Error::new(ErrorKind::Exists, message).with_path(given));
        }
        Ok(file)
    }

    fn lock_stem(&self) -> Vec<u8> {
        format!("index-{:.16}", blake3::hash(to_bytes(&self.name)).to_hex()).into()
    }

    /// Itself and its lock.
    pub fn own_files(&self) -> [PathBuf; 2] {
        [self.path.clone(), self.path.with_file_name(lock_name(&self.lock_stem()))]
    }

    pub fn is_in(&self, place: &Address) -> bool {
        place.absolute() == self.folder.absolute()
    }

    /// Replaces the file, once the new one has been read back. A dry run does nothing.
    pub fn save(
        &self,
        index: &Index,
        passphrase: Option<&Passphrase>,
        control: &Control,
    ) -> Result<()> {
        let Some(place) = &self.lock else { return Ok(()) };
        let verifier = |passphrase| -> Result<Verifier> {
            let salt = random_bytes()?;
            Cipher::create(&index.header.key.0, &salt, Some(passphrase))
                .map(|(_, seal)| Verifier { salt, seal })
        };
        let header =
            Header { verifier: passphrase.map(verifier).transpose()?, ..index.header.clone() };
        // With the same ID in every run, each replaces the temporary file of a killed one.
        let staging = Staging::for_existing_set(SetId([0; 32]), true, &control.silent());
        staging.allow_replacing_name(place, &self.name, control)?;
        let mut offset = 0;
        let (mut bytes, file) = (index.bytes(&header)?, staging.create(place, &self.name)?);
        while let Some(portion) = bytes.next()? {
            control.check()?;
            file.write(offset, &portion)?;
            offset += portion.len() as u64;
        }
        file.finish()?;
        staging.publish()
    }
}
