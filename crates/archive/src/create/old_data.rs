//! Looks in the old set for data that the new one lacks, because an input was empty or unreadable.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};

use tercet_format::{ArchivePath, ArchivePathBuf, Entry, EntryKind, SetId};

use crate::create::existing::ExistingSet;
use crate::create::options::PackOptions;
use crate::create::replace::old_set_is_kept;
use crate::discover::select_set::Selection;
use crate::error::{Error, ErrorKind, Result};
use crate::read::catalogue::{Catalogue, Indexed};
use crate::read::open_set::OpenSet;
use crate::runtime::control::Control;

/// The paths in the new set that have no data, each with a clause that says why. The empty path
/// stands for the whole set.
#[derive(Default)]
pub(crate) struct MissingData(HashMap<ArchivePathBuf, String>);

impl MissingData {
    /// The first reason for a path is the one that counts.
    pub fn add(&mut self, path: ArchivePathBuf, reason: String) {
        self.0.entry(path).or_insert(reason);
    }

    fn reason_for(&self, path: &ArchivePath) -> Option<&String> {
        path.ancestors().chain([ArchivePath::new(b"")]).find_map(|path| self.0.get(path))
    }

    pub fn first_reason(&self) -> Option<&String> {
        self.0.iter().min_by_key(|(path, _)| (path.is_empty(), &path[..])).map(|(_, reason)| reason)
    }
}

impl ExistingSet<'_> {
    /// Fails if an old set has data for any of these paths, or cannot be opened to tell.
    pub fn check_nothing_is_lost(
        &self,
        missing: &MissingData,
        options: &PackOptions,
        control: &Control,
    ) -> Result<()> {
        let Some(any_reason) = missing.first_reason().filter(|_| !options.discard_old) else {
            return Ok(());
        };
        let mut sources: Vec<OsString> =
            self.files.iter().map(|file| file.place.absolute.to_os_string()).collect();
        sources.dedup();
        for id in self.current_ids() {
            let found = find_data(id, &sources, missing, options, control);
            control.check()?;
            match found {
                Ok(None) => {}
                Ok(Some(reason)) => {
                    return Err(old_set_is_kept(format!(
                        "{reason}, and the old set has data for it"
                    )));
                }
                Err(cause) => {
                    let reason = format!(
                        "{any_reason}, and the old set cannot be read to see whether it has that data:"
                    );
                    return Err(old_set_is_kept(reason).with_line(cause));
                }
            }
        }
        Ok(())
    }

    /// The sets with their final file names that no other such set has replaced.
    fn current_ids(&self) -> Vec<SetId> {
        let named = || {
            self.files
                .iter()
                .filter(|file| file.temporary.is_none())
                .filter_map(|file| file.identity())
        };
        let mut ids = self.ids();
        if named().next().is_some() {
            ids.retain(|id| {
                named().any(|file| file.id == *id)
                    && !named().any(|file| file.replaces.contains(id))
            });
        }
        ids
    }
}

/// The reason for the first missing path that has data in the set `id`.
fn find_data<'m>(
    id: SetId,
    sources: &[OsString],
    missing: &'m MissingData,
    options: &PackOptions,
    control: &Control,
) -> Result<Option<&'m String>> {
    let sources: Vec<&OsStr> = sources.iter().map(OsString::as_os_str).collect();
    let selection =
        Selection { id: Some(id.to_string()), sources_only: true, ..Selection::default() };
    // Warnings about the old set would be taken for warnings about the new one.
    let silent = Control { observer: None, ..control.clone() };
    let mut set = OpenSet::search(&sources, &[], &selection, &silent)?;
    if let Some(passphrase) = options.passphrase.as_ref().filter(|_| set.needs_passphrase()) {
        set.unlock(passphrase)?;
    }
    let reader = set.reader()?;
    let end = reader.end()?;
    if set.is_stream(end)? {
        let has_data = end.is_none_or(|end| end.totals.data_len > 0);
        let path = ArchivePath::new(&set.inventory.layout.params.name);
        return Ok(missing.reason_for(path).filter(|_| has_data));
    }
    let mut catalogue = Catalogue::new(&reader, end);
    while let Some(indexed) = catalogue.next()? {
        let Indexed::Shard(shard) = indexed else {
            return Err(Error::new(ErrorKind::DataLost, "a part of its list of files is damaged"));
        };
        let mut with_data = shard.table.entries.iter().filter(|entry| has_data(entry));
        if let Some(reason) = with_data.find_map(|entry| missing.reason_for(&entry.path)) {
            return Ok(Some(reason));
        }
    }
    Ok(None)
}

fn has_data(entry: &Entry) -> bool {
    entry.data_len() > 0 || matches!(entry.kind, EntryKind::HardLink(_))
}
