//! What would be lost with the old set: data that the new one lacks, and protection.

use std::collections::HashMap;
use std::ffi::OsString;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use tercet_format::{ArchivePath, ArchivePathBuf, Entry, EntryKind, Params, Seal, SetId, Totals};

use crate::create::existing::ExistingSet;
use crate::create::options::PackOptions;
use crate::create::replace::old_set_is_kept;
use crate::discover::select_set::Selection;
use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, NoticeKind};
use crate::read::catalogue::{Catalogue, Indexed};
use crate::read::open_set::OpenSet;
use crate::report::Contents;
use crate::runtime::control::Control;
use tercet_text::count;

/// What a new set holds.
#[derive(Default)]
pub(crate) struct NewContents {
    pub missing: MissingData,
    pub totals: Totals,
    /// The bytes in its pieces, once they are written.
    pub stored_len: Option<u64>,
    /// The [`path_hash`] of each entry, unless only the totals are to be compared.
    pub paths: Vec<u64>,
}

pub(crate) fn path_hash(entry: &Entry) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(&entry.path)
}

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

/// What to do where a new set is less than the old one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfWeaker {
    Ask,
    Warn,
}

impl IfWeaker {
    fn decide(self, losses: &[String], options: &PackOptions, control: &Control) -> Result<()> {
        if losses.is_empty() || options.discard_old {
            return Ok(());
        }
        let message = format!("the new set {}", losses.join(", and "));
        let (notice, mut goes_on) = (Notice::new(NoticeKind::Weaker, &message), true);
        match self {
            Self::Ask => control.observe(|observer| goes_on = observer.confirm(&notice)),
            Self::Warn => control.warn(notice),
        }
        control.check()?;
        if goes_on { Ok(()) } else { Err(old_set_is_kept(message)) }
    }
}

impl ExistingSet {
    /// For a new set with these parameters and this much recovery data.
    pub fn check_protection(
        &self,
        (new, recovery): (&Params, Option<u8>),
        if_weaker: IfWeaker,
        options: &PackOptions,
        control: &Control,
    ) -> Result<()> {
        // A set that was replaced may since have been repaired.
        let ids = self.ids();
        let old =
            || ids.iter().filter_map(|id| self.files_of(*id).find_map(|it| it.found.params()));
        let spare = |params: &Params| params.pieces() - params.need();
        let mut losses = Vec::new();
        if options.passphrase.is_none()
            && !options.no_passphrase
            && old().any(|old| matches!(old.seal, Seal::Passphrase { .. }))
        {
            losses.push("has no passphrase, while the one that it replaces has".to_owned());
        }
        if let Some(before) = old().map(spare).max().filter(|before| *before > spare(new)) {
            let now = count(spare(new), "spare piece");
            losses.push(format!("has {now}, while the one that it replaces has {before}"));
        }
        if recovery.is_none() && !options.no_recovery && self.recovery().is_some() {
            losses.push("has no recovery data, while the one that it replaces has".to_owned());
        }
        if_weaker.decide(&losses, options, control)
    }

    /// Fails if an old set has data for a path that is missing from the new one, or cannot be opened
    /// to tell.
    pub fn check_contents(
        &self,
        mut new: NewContents,
        if_weaker: IfWeaker,
        options: &PackOptions,
        control: &Control,
    ) -> Result<()> {
        new.paths.sort_unstable();
        let mut losses = Vec::new();
        for id in self.current_ids().into_iter().filter(|_| !options.discard_old) {
            let found = self.open(id, options, control).and_then(|old| compare(&old, &new));
            control.check()?;
            match (found, new.missing.first_reason()) {
                (Ok(Comparison::HasData(reason)), _) => {
                    return Err(old_set_is_kept(format!(
                        "{reason}, and the old set has data for it"
                    )));
                }
                (Ok(Comparison::Lacks { lacking, of }), _) => {
                    let amounts = [
                        (lacking.files, of.files, "files"),
                        (lacking.data_len, of.data_len, "bytes"),
                    ];
                    let most = amounts.into_iter().find(|(lacking, all, _)| *lacking > all / 2);
                    losses.extend(most.map(|(lacking, all, unit)| {
                        format!("lacks most {unit} of the one that it replaces: {lacking} of {all}")
                    }));
                }
                (Err(cause), Some(reason)) => {
                    let doubt = "and the old set cannot be read to see whether it has that data:";
                    return Err(old_set_is_kept(format!("{reason}, {doubt}")).with_line(cause));
                }
                (Err(_), None) => {
                    let pieces = self.manifest_of(id).into_iter().flat_map(|it| &it.pieces);
                    let old_len = pieces.map(|piece| piece.len).fold(0, u64::saturating_add);
                    losses.extend(new.stored_len.filter(|len| *len < old_len / 2).map(|len| {
                        format!("takes {len} bytes, while the one that it replaces takes {old_len}")
                    }));
                }
            }
        }
        if_weaker.decide(&losses, options, control)
    }

    pub(super) fn contents_of(
        &self,
        id: SetId,
        options: &PackOptions,
        control: &Control,
    ) -> Option<Contents> {
        let end = self.open(id, options, control).ok()?.reader().ok()?.end().ok()??;
        Some(Contents::of(end.totals))
    }

    fn open(&self, id: SetId, options: &PackOptions, control: &Control) -> Result<OpenSet> {
        let mut places: Vec<OsString> =
            self.files.iter().map(|it| it.place.absolute.to_os_string()).collect();
        places.dedup();
        let selection =
            Selection { id: Some(id.to_string()), sources_only: true, ..Selection::default() };
        // Warnings about the old set would be taken for warnings about the new one.
        let sources = Vec::from_iter(places.iter().map(OsString::as_os_str));
        let mut set = OpenSet::search(&sources, &[], &selection, &control.silent())?;
        if let Some(passphrase) = options.passphrase.as_ref().filter(|_| set.needs_passphrase()) {
            set.unlock(passphrase)?;
        }
        Ok(set)
    }
}

enum Comparison<'a> {
    /// The old set has data for a path that is missing for this reason.
    HasData(&'a str),
    Lacks {
        lacking: Totals,
        of: Totals,
    },
}

fn compare<'a>(old: &OpenSet, new: &'a NewContents) -> Result<Comparison<'a>> {
    let reader = old.reader()?;
    let (end, mut lacking) = (reader.end()?, Totals::default());
    if old.is_stream(end)? {
        let reason = new.missing.reason_for(ArchivePath::new(&old.inventory.layout.params.name));
        if let Some(reason) = reason.filter(|_| end.is_none_or(|end| end.totals.data_len > 0)) {
            return Ok(Comparison::HasData(reason));
        }
    } else if !new.paths.is_empty() || new.missing.first_reason().is_some() {
        let mut catalogue = Catalogue::new(&reader, end);
        while let Some(indexed) = catalogue.next()? {
            let Indexed::Shard(shard) = indexed else {
                return Err(Error::new(
                    ErrorKind::DataLost,
                    "a part of its list of files is damaged",
                ));
            };
            for entry in &shard.table.entries {
                if let Some(reason) =
                    new.missing.reason_for(&entry.path).filter(|_| has_data(entry))
                {
                    return Ok(Comparison::HasData(reason));
                }
                if new.paths.binary_search(&path_hash(entry)).is_err() {
                    lacking.count(entry);
                }
            }
        }
    }
    let of = end
        .map(|end| end.totals)
        .ok_or_else(|| Error::new(ErrorKind::DataLost, "its end is damaged"))?;
    lacking.files = lacking.files.max(of.files.saturating_sub(new.totals.files));
    lacking.data_len = lacking.data_len.max(of.data_len.saturating_sub(new.totals.data_len));
    Ok(Comparison::Lacks { lacking, of })
}

fn has_data(entry: &Entry) -> bool {
    entry.data_len() > 0 || matches!(entry.kind, EntryKind::HardLink(_))
}
