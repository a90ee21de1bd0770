//! Groups the files of a search by set.

use std::collections::BTreeMap;
use std::sync::Arc;

use tercet_format::{Params, SetId};

use crate::discover::choose::{FoundFile, FoundSet};
use crate::discover::search::Search;
use crate::discover::source_file::SourceFile;
use crate::discover::volume::Volume;
use crate::file_names::{Temporary, before_keeping};
use tercet_text::{count, escape, join_and};

/// How many files a message names.
const MAX_SHOWN: usize = 4;

pub(crate) struct Candidate {
    pub found: FoundSet,
    pub params: Params,
    pub files: Vec<Arc<SourceFile>>,
}

impl Candidate {
    /// All sets that the search has seen a file of, sorted by ID.
    pub fn all(search: &Search) -> Vec<Self> {
        let mut sets: BTreeMap<SetId, Self> = BTreeMap::new();
        let mut add = |id: SetId, params: &Params, file: &Arc<SourceFile>, piece: Option<usize>| {
            let set = sets.entry(id).or_insert_with(|| Self::new(id, params));
            set.files.push(Arc::clone(file));
            set.found.files.push(FoundFile {
                place: file.place_index,
                origin: search.place_of(file).origin,
                piece,
                is_named: file.is_named(),
                is_set_aside: before_keeping(&file.listed.name) != file.listed.name,
                is_temporary: Temporary::parse(&file.listed.name).is_some(),
            });
        };
        // A set's parameters come from its first file. The ID proves those in a manifest or a mark.
        for found in &search.manifests {
            add(found.manifest.id, &found.manifest.descriptor.params, &found.file, None);
        }
        let (marked, unmarked): (Vec<&Volume>, Vec<&Volume>) =
            search.volumes.iter().partition(|volume| volume.mark().is_some());
        for volume in marked.into_iter().chain(unmarked) {
            add(volume.id, &volume.params, &volume.file, Some(volume.piece));
        }
        sets.into_values().collect()
    }

    fn new(id: SetId, params: &Params) -> Self {
        let found = FoundSet {
            id,
            name: params.name.clone(),
            need: params.need(),
            replaces: params.replaces.clone(),
            files: Vec::new(),
        };
        Self { found, params: params.clone(), files: Vec::new() }
    }

    /// "'photos' (ID 0123456789abcdef)".
    pub fn title(&self) -> String {
        format!("'{}' (ID {})", escape(&self.params.name), self.found.id.short())
    }

    pub fn some_files(&self) -> String {
        let more = self.files.len().saturating_sub(MAX_SHOWN);
        let shown = self.files.iter().take(MAX_SHOWN).map(|file| file.shown());
        join_and(shown.chain((more > 0).then(|| format!("{more} more"))))
    }

    /// A line for a list of sets.
    pub fn line(&self) -> String {
        let mut line = format!("  {}", self.title());
        if !self.params.replaces.is_empty() {
            let replaced = join_and(self.params.replaces.iter().map(SetId::short));
            line += &format!(", which says that it replaced {replaced}");
        }
        let (found, need) = (count(self.found.piece_count(), "piece"), self.params.need);
        format!("{line}: {found} found, {need} needed, in {}", self.some_files())
    }
}
