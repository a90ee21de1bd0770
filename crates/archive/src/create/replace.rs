//! Decides whether the set in the places may be replaced, by what would be lost with it.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fmt::Display;

use tercet_format::names::{split_member, stem};
use tercet_format::{
    ArchivePath, ArchivePathBuf, Entry, EntryKind, Manifest, Params, Seal, SetId, Totals,
};
use tercet_platform::path::to_bytes;
use tercet_store::Address;
use tercet_text::{count, escape, show};

use crate::create::existing::{ExistingSet, OldFile};
use crate::create::options::{PackOptions, Purpose};
use crate::create::report::ReplacedSet;
use crate::diagnostics::advice::{PackAdvice, SeriesAdvice};
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::discover::selection::Selection;
use crate::encoder::Written;
use crate::entries::Entries;
use crate::entries::event::{Event, Item, Segment};
use crate::input::choice::hash_of_path;
use crate::publish::occupant::Identity;
use crate::records::set::{Contents, Set};
use crate::runtime::control::Control;

/// The error for a replacement that would lose data, probably by accident.
pub(crate) fn old_set_is_kept(reason: impl Display) -> Error {
    Error::new(ErrorKind::Exists, format!("the old set is kept: {reason}"))
        .with_advice(PackAdvice::DiscardOld)
}

impl ExistingSet {
    /// `named` are all the new set's places, whether they exist or not.
    pub fn check_replaceable(
        &self,
        set_name: &[u8],
        named: &[Address],
        options: &PackOptions,
        control: &Control,
    ) -> Result<()> {
        let exists = |file: &OldFile, rest: &str| {
            let message = format!("{} already exists{rest}", show(file.path()));
            Error::new(ErrorKind::Exists, message).with_path(file.path())
        };
        if let Purpose::Add { unfinished } = &options.purpose
            && !options.force
        {
            let is_left_over = |file: &&OldFile| {
                file.is_temporary
                    && file.found.set().is_none_or(|id| unfinished.contains(&id.to_string()))
            };
            return match self.files.iter().find(|file| !is_left_over(file)) {
                None => Ok(()),
                Some(file) if file.found.set().is_none() => {
                    Err(exists(file, ", and the next set needs that name; move it away"))
                }
                Some(file) => {
                    let rest =
                        ": another run has added a set, or the index does not know this medium";
                    Err(exists(file, rest).with_advice(SeriesAdvice::AddAgain))
                }
            };
        }
        self.check_series(set_name, options)?;
        if let Some(file) = self.files.iter().find(|file| !file.place.medium.can_rename) {
            let rest = "; a set in a bucket cannot be replaced safely, so choose another name or \
                        prefix, or delete that set's objects first";
            return Err(exists(file, rest).with_advice(PackAdvice::Rename));
        }
        let Some(first) = self.files.iter().min_by_key(|file| file.is_temporary) else {
            return Ok(());
        };
        if options.discard_old {
            return Ok(());
        }
        if !options.force {
            let error = exists(first, "").with_advice(PackAdvice::ReplaceOrRename);
            let mut old_sets = self.describe().into_iter().zip(self.ids());
            return Err(match old_sets.find(|(_, id)| self.current_ids().contains(id)) {
                Some((old, id)) => error.with_partial_report(ReplacedSet {
                    contents: self.contents_of(id, options, control),
                    ..old
                }),
                None => error,
            });
        }
        self.files.iter().try_for_each(|file| check_file(file, set_name))?;
        let mut manifests = self.current_ids().into_iter().filter_map(|id| self.manifest_of(id));
        manifests.try_for_each(|old| self.check_places(old, named))
    }

    /// Later sets refer to the content of earlier ones, and the newest has the only whole index.
    fn check_series(&self, set_name: &[u8], options: &PackOptions) -> Result<()> {
        let (series, number) = split_member(set_name);
        let is_later = |(other, _): &&(u32, String)| *other > number;
        let relative = match options.purpose {
            _ if options.discard_old => None,
            Purpose::Repack => None,
            Purpose::Pack if !self.files.is_empty() => self.relative.as_ref(),
            _ => self.relative.as_ref().filter(is_later),
        };
        let Some((_, path)) = relative else { return Ok(()) };
        let message = format!(
            "'{}' is a set of the series '{}', as {} shows, and another set of that \
             name would break the series",
            escape(set_name),
            escape(series),
            show(path)
        );
        Err(Error::new(ErrorKind::Exists, message)
            .with_path(path)
            .with_advice(SeriesAdvice::Add)
            .with_advice(PackAdvice::Rename))
    }

    /// If a drive is not mounted, its folder would get a piece of the new set while the drive
    /// keeps one of the old, and the drives together might restore neither.
    fn check_places(&self, old: &Manifest, named: &[Address]) -> Result<()> {
        let holds_old_set = |address: &&Address| {
            let absolute = address.absolute();
            self.files_of(old.id).any(|file| file.place.absolute == absolute)
        };
        let (in_use, without): (Vec<&Address>, Vec<&Address>) =
            named.iter().partition(holds_old_set);
        let is_recorded = |address: &Address| {
            let absolute = address.absolute().to_os_string();
            old.pieces.iter().any(|piece| piece.place == to_bytes(&absolute))
        };
        let may_be_hidden =
            old.descriptor.params.hide_places && !old.together && in_use.len() < old.pieces.len();
        let Some(address) =
            without.into_iter().find(|address| may_be_hidden || is_recorded(address))
        else {
            return Ok(());
        };
        let place = address.to_os_string();
        let was =
            if may_be_hidden { "one of its pieces is missing" } else { "a piece was put there" };
        let reason = format!(
            "{} holds none of its files, and {was}; check that the drive is mounted",
            show(&place)
        );
        Err(old_set_is_kept(reason).with_path(place))
    }
}

fn check_file(file: &OldFile, set_name: &[u8]) -> Result<()> {
    let is_namesake = |name: &[u8]| name != set_name && stem(name) == stem(set_name);
    let what = match (&file.found.content, file.found.params()) {
        (Identity::Newer(version), _) => {
            format!(
                "has format version {version}, which is newer than this program; upgrade tercet"
            )
        }
        (_, Some(params)) if is_namesake(&params.name) => {
            format!("belongs to a set of another name, '{}'", escape(&params.name))
        }
        _ => return Ok(()),
    };
    Err(old_set_is_kept(format!("{} {what}", show(file.path()))).with_path(file.path()))
}

/// What a new set holds.
#[derive(Default)]
pub(crate) struct NewContents {
    pub missing: MissingData,
    pub totals: Totals,
    /// The bytes in its pieces, once they are written.
    pub stored_len: Option<u64>,
    /// The [`hash_of_path`] of each entry, unless only the totals are to be compared.
    pub paths: Vec<u64>,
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
        let copies = options.named_places.of_channels().map(|it| it.len().saturating_sub(1));
        let has_more = |(piece, places): (usize, Vec<String>)| {
            copies.get(piece).is_none_or(|now| *now < places.len())
        };
        let abouts = ids.iter().flat_map(|id| self.abouts_of(*id));
        if abouts.flat_map(|(_, about)| about.copies).any(has_more) {
            losses.push("has fewer copies of a channel than the one that it replaces".to_owned());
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
            let found = self.open(id, options, control).and_then(|old| shortfall(&old, &new));
            control.check()?;
            match (found, new.missing.first_reason()) {
                (Ok(Shortfall::HasData(reason)), _) => {
                    return Err(old_set_is_kept(format!(
                        "{reason}, and the old set has data for it"
                    )));
                }
                (Ok(Shortfall::Lacks { lacking, of }), _) => {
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

    fn open(&self, id: SetId, options: &PackOptions, control: &Control) -> Result<Set> {
        let mut places: Vec<OsString> =
            self.files.iter().map(|it| it.place.absolute.to_os_string()).collect();
        places.dedup();
        let selection =
            Selection { id: Some(id.to_string()), sources_only: true, ..Selection::default() };
        // Warnings about the old set would be taken for warnings about the new one.
        let sources = Vec::from_iter(places.iter().map(OsString::as_os_str));
        let mut set = Set::search(&sources, &[], &selection, &control.silent())?;
        if let Some(passphrase) = options.passphrase.as_ref().filter(|_| set.needs_passphrase()) {
            set.unlock(passphrase)?;
        }
        Ok(set)
    }
}

enum Shortfall<'a> {
    /// The old set has data for a path that is missing for this reason.
    HasData(&'a str),
    Lacks {
        lacking: Totals,
        of: Totals,
    },
}

fn shortfall<'a>(old: &Set, new: &'a NewContents) -> Result<Shortfall<'a>> {
    let entries = Entries::all(old)?;
    let (totals, mut lacking, mut reason) = (entries.recorded_totals(), Totals::default(), None);
    if entries.is_stream {
        let has_data = totals.is_none_or(|totals| totals.data_len > 0);
        reason =
            new.missing.reason_for(ArchivePath::new(entries.stream_name())).filter(|_| has_data);
    } else if !new.paths.is_empty() || new.missing.first_reason().is_some() {
        entries.list(&mut |event| {
            if let Event::Data(Segment { item: Item { entry, .. }, .. }) = event {
                reason = reason
                    .or_else(|| new.missing.reason_for(&entry.path).filter(|_| has_data(entry)));
                if new.paths.binary_search(&hash_of_path(&entry.path)).is_err() {
                    lacking.count(entry);
                }
            }
            Ok(())
        })?;
    }
    if let Some(reason) = reason {
        return Ok(Shortfall::HasData(reason));
    }
    let damaged = || Error::new(ErrorKind::DataLost, "its list of files is damaged");
    let of = totals.filter(|_| !entries.has_lost_names()).ok_or_else(damaged)?;
    lacking.files = lacking.files.max(of.files.saturating_sub(new.totals.files));
    lacking.data_len = lacking.data_len.max(of.data_len.saturating_sub(new.totals.data_len));
    Ok(Shortfall::Lacks { lacking, of })
}

fn has_data(entry: &Entry) -> bool {
    entry.data_len() > 0 || matches!(entry.kind, EntryKind::HardLink(_))
}

impl Written {
    pub fn complete(&self, contents: NewContents) -> NewContents {
        let stored_len = Some(self.pieces.iter().map(|piece| piece.len).sum());
        NewContents { totals: self.totals, stored_len, ..contents }
    }
}
