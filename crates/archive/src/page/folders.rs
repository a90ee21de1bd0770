//! The folders that the finder has chosen, cut down to the files that are tercet's.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tercet_format::SetId;
use tercet_store::{ChosenFolder, Place};
use tercet_text::is_system_entry;

use crate::diagnostics::error::Result;
use crate::discover::search::{Origin, Search};
use crate::discover::selection::{Candidate, Selection};
use crate::discover::subfolders::{MAX_UNLIKELY_FILES, is_likely_name};
use crate::discover::survey::{Survey, SurveyedSet};
use crate::runtime::control::Control;
use crate::volume::marks::VolumeKey;

/// How many unknown files of a folder are searched for a piece that has lost its name and both ends.
const DEEP_SCANS: usize = 16;

#[derive(Deserialize)]
pub(super) struct ChosenFile {
    number: u32,
    /// Below the chosen folder.
    path: PathBuf,
    len: u64,
    /// In milliseconds since 1970.
    modified: i64,
}

#[derive(Serialize)]
pub(super) struct Finding {
    outcome: &'static str,
    detail: Option<String>,
    /// The numbers of the files that are worth keeping.
    kept: Vec<u32>,
}

struct Folder {
    name: String,
    files: Vec<ChosenFile>,
}

#[derive(Default)]
pub(super) struct Folders {
    folders: Vec<Folder>,
    volumes: BTreeSet<(SetId, VolumeKey)>,
    pub sets: Vec<SurveyedSet>,
}

impl Folders {
    pub fn add(&mut self, name: String, mut files: Vec<ChosenFile>) -> Result<Finding> {
        files.retain(|file| !file.path.iter().any(|name| is_system_entry(name.as_encoded_bytes())));
        let is_empty = files.is_empty();
        let mut folder = Folder { name, files };
        let search = folder.sift()?;
        let mut is_new = false;
        for volume in &search.volumes {
            is_new |= self.volumes.insert((volume.id, volume.key()));
        }
        let refused = search.refused.iter().max_by_key(|it| it.is_newer());
        let outcome = match refused {
            _ if is_new => "added",
            Some(refused) if refused.is_newer() => "newer",
            _ if !search.volumes.is_empty() => "repeated",
            _ if !search.manifests.is_empty() => "list-only",
            _ if !folder.files.is_empty() => "unusable",
            _ if is_empty => "empty",
            _ => "unrelated",
        };
        let kept = folder.files.iter().map(|file| file.number).collect();
        // A drive that was attached anew has new handles, and must not count as a further place.
        self.folders
            .retain(|known| !known.identity().eq(folder.identity()) || known.name != folder.name);
        self.folders.push(folder);
        self.sets = Survey::known_sets(&self.search()?, &sources_only());
        Ok(Finding { outcome, detail: refused.map(|it| it.error().to_string()), kept })
    }

    pub fn search(&self) -> Result<Search> {
        let mut search = Search::new(&Control::default());
        for (index, folder) in self.folders.iter().enumerate() {
            for (below, files) in folder.by_place() {
                add_place(&mut search, &folder.top(index), below, &files)?;
            }
        }
        search.deep_scan(usize::MAX).map(|()| search)
    }

    /// When the oldest of a set's files was last changed.
    pub fn time_of_files(&self, set: &SurveyedSet) -> Option<i64> {
        let own = BTreeSet::from_iter(set.local_files());
        let folders = self.folders.iter().enumerate();
        let all = folders.flat_map(|(at, it)| it.files.iter().map(move |file| (it.top(at), file)));
        all.filter(|(top, file)| own.contains(&top.join(&file.path))).map(|it| it.1.modified).min()
    }
}

/// No manifest leads anywhere in a browser.
pub(super) fn sources_only() -> Selection {
    Selection { sources_only: true, ..Selection::default() }
}

impl Folder {
    /// Two drives may have one name.
    fn top(&self, index: usize) -> PathBuf {
        format!("{} (folder {})", self.name, index + 1).into()
    }

    fn identity(&self) -> impl Iterator<Item = (&Path, u64, i64)> {
        self.files.iter().map(|file| (&*file.path, file.len, file.modified))
    }

    fn by_place(&self) -> BTreeMap<&Path, Vec<&ChosenFile>> {
        let mut places = BTreeMap::<_, Vec<_>>::new();
        for file in &self.files {
            places.entry(file.path.parent().unwrap_or(Path::new(""))).or_default().push(file);
        }
        places
    }

    /// Keeps the files that are tercet's by their content, or by their name. A drive may have very many
    /// others, so only the likeliest and nearest of those are opened.
    fn sift(&mut self) -> Result<Search> {
        let is_likely = |file: &ChosenFile| file.path.file_name().is_some_and(is_likely_name);
        self.files.sort_by_cached_key(|file| (file.path.iter().count(), file.path.clone()));
        let mut places = Vec::from_iter(self.by_place());
        places.sort_by_key(|(below, files)| {
            (!files.iter().any(|it| is_likely(it)), below.iter().count())
        });
        let (mut search, top) = (Search::new(&Control::default()), PathBuf::from(&self.name));
        let mut chances = MAX_UNLIKELY_FILES;
        for (below, mut files) in places {
            files.retain(|file| {
                is_likely(file) || chances.checked_sub(1).inspect(|it| chances = *it).is_some()
            });
            add_place(&mut search, &top, below, &files)?;
        }
        search.deep_scan(DEEP_SCANS)?;
        let recognised = Candidate::all(&search).into_iter().flat_map(|set| set.files);
        let recognised = recognised
            .chain(search.refused.iter().map(|it| Arc::clone(&it.file)))
            .chain(search.recovery_files.iter().map(|it| Arc::clone(&it.file)));
        let recognised = BTreeSet::from_iter(recognised.filter_map(|file| file.local_path()));
        let is_named = |file: &ChosenFile| {
            file.path.file_name().and_then(tercet_format::names::set_of_file).is_some()
        };
        self.files.retain(|file| is_named(file) || recognised.contains(&top.join(&file.path)));
        Ok(search)
    }
}

fn add_place(search: &mut Search, top: &Path, below: &Path, files: &[&ChosenFile]) -> Result<()> {
    let by_name =
        files.iter().filter_map(|it| Some((it.path.file_name()?.into(), (it.number, it.len))));
    let place: Arc<dyn Place> = Arc::new(ChosenFolder::new(top.join(below), by_name.collect()));
    let is_top = below.as_os_str().is_empty();
    search.add_listed(
        &place,
        place.list()?,
        if is_top { Origin::Argument } else { Origin::Subfolder },
    )
}
