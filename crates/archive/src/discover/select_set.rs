//! Picks one set from all that a search found, and never silently.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use tercet_format::{Params, SetId};

use crate::advice::set::SetAdvice;
use crate::discover::probe::ManifestFile;
use crate::discover::search::{Origin, Search};
use crate::discover::source_file::SourceFile;
use crate::discover::volume::Volume;
use crate::error::{Error, ErrorKind, Result};
use crate::file_names::{self, Temporary};
use crate::notice::NoticeKind;
use crate::runtime::control::Control;
use crate::text::{count, escape, join_and, show};

/// How many unknown files are searched for a piece that the set can probably do without.
const SPARE_CANDIDATES: usize = 4;

/// Which set is meant, where the sources hold several. The default takes the only one.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Selection {
    /// The set's name.
    pub name: Option<OsString>,
    /// The set's ID, or the first digits of it.
    pub id: Option<String>,
    /// Do not follow a manifest to the other places that it records.
    pub sources_only: bool,
}

/// One set's files, and what else was lying around.
pub(crate) struct SelectedSet {
    pub id: SetId,
    pub params: Params,
    pub volumes: Vec<Volume>,
    pub manifests: Vec<ManifestFile>,
    /// Still holds the files of other sets, and those of none.
    pub search: Search,
}

struct Candidate<'a> {
    id: SetId,
    params: &'a Params,
    pieces: BTreeSet<usize>,
    files: Vec<&'a Arc<SourceFile>>,
    has_manifest: bool,
    has_named_manifest: bool,
}

impl Candidate<'_> {
    fn has_enough(&self) -> bool {
        self.pieces.len() >= self.params.need()
    }

    /// False for a set whose pack stopped before it renamed anything.
    fn is_published(&self) -> bool {
        self.files.iter().any(|file| Temporary::parse(&file.listed.name).is_none())
    }

    fn supersedes(&self, other: &Self) -> bool {
        let is_replacement = |new: &Self, old: &Self| new.params.replaces.contains(&old.id);
        let has_taken_over = |new: &Self, old: &Self| {
            new.has_enough() && new.has_manifest && (new.is_published() || !old.has_enough())
        };
        (is_replacement(self, other) && has_taken_over(self, other))
            || (is_replacement(other, self) && !other.is_published() && self.has_enough())
    }

    fn title(&self) -> String {
        format!("'{}' ({})", escape(&self.params.name), self.id.short())
    }

    fn some_files(&self) -> String {
        let more = (self.files.len() > 4).then(|| format!("{} more", self.files.len() - 4));
        join_and(self.files.iter().take(4).map(|file| file.shown()).chain(more))
    }

    fn line(&self) -> String {
        let (found, need) = (count(self.pieces.len(), "piece"), self.params.need);
        let replaced = join_and(self.params.replaces.iter().map(SetId::short));
        let replaces =
            if replaced.is_empty() { replaced } else { format!(", which replaced {replaced}") };
        format!(
            "\n  {}{replaces}: {found} found, {need} needed, in {}",
            self.title(),
            self.some_files()
        )
    }
}

fn candidates(search: &Search) -> Vec<Candidate<'_>> {
    let mut sets: BTreeMap<SetId, Candidate<'_>> = BTreeMap::new();
    let manifests = (search.manifests.iter())
        .map(|found| (found.manifest.id, &found.manifest.descriptor.params, &found.file, None));
    // Parameters come first from where the ID vouches for them.
    let (marked, unmarked): (Vec<&Volume>, Vec<&Volume>) =
        search.volumes.iter().partition(|volume| volume.mark().is_some());
    let volumes =
        marked.into_iter().chain(unmarked).map(|v| (v.id, &v.params, &v.file, Some(v.piece)));
    for (id, params, file, piece) in manifests.chain(volumes) {
        let (pieces, files, has_manifest, has_named_manifest) = Default::default();
        let set = sets.entry(id).or_insert(Candidate {
            id,
            params,
            pieces,
            files,
            has_manifest,
            has_named_manifest,
        });
        set.files.push(file);
        set.pieces.extend(piece);
        set.has_manifest |= piece.is_none();
        set.has_named_manifest |= piece.is_none() && file.is_named;
    }
    sets.into_values().collect()
}

pub(crate) fn select_set(
    mut search: Search,
    selection: &Selection,
    control: &Control,
) -> Result<SelectedSet> {
    if let Some(id) = &selection.id
        && (id.is_empty() || id.len() > 64 || !id.bytes().all(|byte| byte.is_ascii_hexdigit()))
    {
        let message = "is not a set's ID; give its hexadecimal digits, as `tercet info` shows them";
        return Err(Error::usage(format!("'{}' {message}", show(id))));
    }
    let counts = |set: &Candidate<'_>| (set.has_enough(), set.pieces.len() == set.params.pieces());
    match pick(&search, &candidates(&search), selection).map(counts) {
        Ok((_, true)) => {}
        Ok((true, false)) => search.deep_scan(SPARE_CANDIDATES)?,
        _ => search.deep_scan(usize::MAX)?,
    }
    let all = candidates(&search);
    if all.is_empty() {
        return Err(search.nothing_found());
    }
    search.tell_failures();
    let chosen = pick(&search, &all, selection)?;
    warn_ignored_files(&search, &all, chosen, selection, control);
    let id = chosen.id;
    take_set(search, id)
}

/// Separates the files of the set `id` from the others.
pub(crate) fn take_set(mut search: Search, id: SetId) -> Result<SelectedSet> {
    let params = candidates(&search).iter().find(|set| set.id == id).map(|set| set.params.clone());
    let params = params.ok_or_else(|| search.nothing_found())?;
    let is_ours = |volume: &mut Volume| volume.id == id && volume.piece < params.pieces();
    let volumes = search.volumes.extract_if(.., is_ours).collect();
    let manifests = search.manifests.extract_if(.., |found| found.manifest.id == id).collect();
    Ok(SelectedSet { id, params, volumes, manifests, search })
}

fn pick<'a>(
    search: &Search,
    all: &'a [Candidate<'a>],
    selection: &Selection,
) -> Result<&'a Candidate<'a>> {
    let listing = |sets: &[&Candidate<'_>]| sets.iter().map(|set| set.line()).collect::<String>();
    let is_in_sources = |file: &&Arc<SourceFile>| {
        search.place_of(file).is_some_and(|p| p.origin >= Origin::PieceArgument)
    };
    let mut sets: Vec<&Candidate<'_>> =
        all.iter().filter(|set| set.files.iter().any(is_in_sources)).collect();
    sets.retain(|set| {
        selection.name.as_ref().is_none_or(|name| name.as_bytes() == set.params.name)
            && selection
                .id
                .as_ref()
                .is_none_or(|id| set.id.to_string().starts_with(&id.to_lowercase()))
    });
    if sets.is_empty() {
        let found = listing(&all.iter().collect::<Vec<_>>());
        let message = format!("the sources hold no such set; they lead to these:{found}");
        return Err(Error::new(ErrorKind::NotFound, message));
    }
    if sets.iter().any(|set| set.has_named_manifest) {
        // Midway through a replacement, the old manifest stands beside the new pieces.
        let named: Vec<&Candidate<'_>> =
            sets.iter().copied().filter(|set| set.has_named_manifest).collect();
        let is_beside = |set: &Candidate<'_>| {
            set.files.iter().any(|file| Temporary::parse(&file.listed.name).is_some())
        };
        sets.retain(|set| {
            set.has_named_manifest
                || (is_beside(set) && named.iter().any(|old| set.supersedes(old)))
        });
    } else if let Some(name) = name_of_broken_manifest(search) {
        sets.retain(|set| set.params.name == name || all.len() == 1);
    }
    let before = sets.clone();
    sets.retain(|set| !before.iter().any(|other| other.supersedes(set)));

    let only = |is_it: fn(&Candidate<'_>) -> bool| match sets
        .iter()
        .filter(|set| is_it(set))
        .collect::<Vec<_>>()[..]
    {
        [set] => Some(*set),
        _ => None,
    };
    let has_no_rival = |set: &&Candidate<'_>| {
        let is_rival = |other: &Candidate<'_>| {
            (other.has_manifest && other.params.name != set.params.name)
                || (other.is_published() && other.params.replaces.contains(&set.id))
        };
        !sets.iter().any(|other| {
            other.id != set.id
                && (other.has_enough() || other.has_named_manifest || is_rival(other))
        })
    };
    let likeliest = only(|set| set.has_enough()).or_else(|| only(|set| set.has_manifest));
    only(|_| true).or(likeliest.filter(has_no_rival)).ok_or_else(|| {
        if sets.is_empty() {
            return search.nothing_found();
        }
        let message = "the sources hold files of several sets:";
        Error::new(ErrorKind::Ambiguous, format!("{message}{}", listing(&sets)))
            .with_advice(SetAdvice::SelectOneSet)
    })
}

/// A manifest that is named but unreadable still says by its name which set is meant.
fn name_of_broken_manifest(search: &Search) -> Option<&[u8]> {
    let broken = search.unknown.iter().chain(search.refused.iter().map(|(file, _)| file));
    broken
        .filter(|file| file.is_named)
        .find_map(|file| file_names::set_of_manifest(&file.listed.name))
}

/// Tells of other files, unless they are just another set that the user knows to be there.
fn warn_ignored_files(
    search: &Search,
    all: &[Candidate<'_>],
    chosen: &Candidate<'_>,
    selection: &Selection,
    control: &Control,
) {
    let tell = |message: String| control.notice(NoticeKind::Source, message);
    let looks_ours = |file: &SourceFile| {
        file.is_named || file_names::set_of_file(&file.listed.name) == Some(&chosen.params.name)
    };
    let was_told = selection.name.is_some() || selection.id.is_some() || chosen.has_named_manifest;
    for other in all.iter().filter(|other| other.id != chosen.id) {
        let is_confusable =
            other.params.name == chosen.params.name || other.files.iter().any(|f| looks_ours(f));
        if is_confusable || !was_told || !chosen.has_enough() {
            let relation = match chosen.params.replaces.contains(&other.id) {
                true => "the set that this one replaced",
                false if other.params.replaces.contains(&chosen.id) => {
                    "a newer set that replaced this one"
                }
                false => "another set",
            };
            tell(format!("set aside {}: from {relation}, {}", other.some_files(), other.title()));
        }
    }
    for (file, cause) in search.refused.iter().filter(|(file, _)| looks_ours(file) || !was_told) {
        tell(format!("set aside {}: {cause}", file.shown()));
    }
    let is_note =
        |file: &SourceFile| file.listed.name.as_bytes().ends_with(file_names::NOTE.as_bytes());
    for file in search.unknown.iter().filter(|file| looks_ours(file) && !is_note(file)) {
        let cause =
            file.failure().map_or("it is damaged, or not tercet's".into(), Error::to_string);
        tell(format!("set aside {}: {cause}", file.shown()));
    }
}
