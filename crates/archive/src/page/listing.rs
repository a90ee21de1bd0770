//! The entries of an open archive as a tree, with the names that they get on the finder's system.

use std::collections::HashMap;
use std::path::Path;

use serde::{Deserialize, Serialize};
use tercet_format::{ArchivePath, ArchivePathBuf, EntryKind};
use tercet_platform::types::FsCapabilities;
use tercet_text::{Charset, NameLimit, NameRules, escape};

use crate::diagnostics::error::{Error, Result};
use crate::entries::Entries;
use crate::entries::event::{Event, Joined};
use crate::entries::rename::Renamer;
use crate::series::Archive;

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum System {
    Windows,
    Macos,
    Other,
}

impl System {
    /// A browser takes names only as text.
    fn capabilities(self) -> FsCapabilities {
        let names = match self {
            Self::Windows => NameRules { charset: Charset::Windows, ..NameRules::WINDOWS },
            Self::Macos | Self::Other => {
                NameRules { charset: Charset::Utf8, max_len: NameLimit::Bytes(255) }
            }
        };
        FsCapabilities {
            names,
            ignores_case: self != Self::Other,
            ignores_normalization: self == Self::Macos,
            has_modes: false,
            sequential_writes_only: true,
        }
    }
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Shown {
    entries: Vec<ShownEntry>,
    lacks_names: bool,
    sets: Vec<ShownSet>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ShownEntry {
    parent: i64,
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    saved_as: Option<String>,
    kind: &'static str,
    size: u64,
    modified: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    target: Option<String>,
}

#[derive(Serialize)]
struct ShownSet {
    number: u32,
    written: Option<String>,
}

pub(super) struct Listing {
    pub archive: Archive,
    /// For each entry that is a file, the path that has its content. That of a hard link is another.
    pub contents: Vec<Option<ArchivePathBuf>>,
}

struct Builder<'a> {
    renamer: Renamer<'a>,
    entries: Vec<ShownEntry>,
    contents: Vec<Option<ArchivePathBuf>>,
    /// The latest entry and the folders above it, each with its index.
    open: Vec<(Vec<u8>, usize)>,
    link_targets: HashMap<ArchivePathBuf, usize>,
}

impl Listing {
    pub fn of(archive: Archive, system: System) -> Result<(Self, Shown)> {
        let (source, capabilities) =
            (Entries::all(archive.by_ref())?, |_: &ArchivePath| system.capabilities());
        let mut builder = Builder {
            renamer: Renamer::new(&capabilities, Path::new(""), source.control()),
            entries: Vec::new(),
            contents: Vec::new(),
            open: Vec::new(),
            link_targets: HashMap::new(),
        };
        source.list(&mut |event| match event {
            Event::End(file) => builder.add(file, source.is_stream),
            _ => Ok(()),
        })?;
        let (Builder { entries, contents, .. }, lacks_names) =
            (builder, source.has_lost_names() && !source.is_stream);
        let sets = if let Archive::Series(series) = &archive { series.sets() } else { Vec::new() };
        let sets = sets
            .into_iter()
            .map(|it| ShownSet { number: it.number, written: it.written })
            .collect();
        drop(source);
        Ok((Self { archive, contents }, Shown { entries, lacks_names, sets }))
    }
}

impl Builder<'_> {
    fn add(&mut self, Joined { entry, size, .. }: Joined, is_stream: bool) -> Result<()> {
        let given = self.renamer.path_for(&entry.path);
        let known =
            self.open.iter().zip(entry.path.components()).take_while(|(a, b)| a.0 == *b).count();
        self.open.truncate(known);
        if self.open.last().is_some_and(|(_, at)| self.entries[*at].kind != "folder") {
            return Err(Error::invalid("an entry lies below something that is not a folder"));
        }
        // This also makes up the folders whose own entries are lost.
        for (name, given) in entry.path.components().zip(given.components()).skip(known) {
            let (shown, given) = (escape(name), String::from_utf8_lossy(given));
            let parent = self.open.last().map_or(-1, |(_, at)| *at as i64);
            self.open.push((name.to_vec(), self.entries.len()));
            let saved_as = (given != shown).then(|| given.into_owned());
            self.entries.push(ShownEntry {
                parent,
                name: shown,
                saved_as,
                kind: "folder",
                size: 0,
                modified: None,
                target: None,
            });
            self.contents.push(None);
        }
        let index = self.entries.len() - 1;
        let (metadata, mut size) = (&entry.metadata, size);
        let mut modified = metadata
            .mtime
            .checked_mul(1000)
            .filter(|_| !is_stream)
            .map(|it| it.saturating_add((metadata.mtime_nanos / 1_000_000).into()));
        let kind = match &entry.kind {
            EntryKind::Directory => "folder",
            EntryKind::File(_) => {
                self.contents[index] = Some(entry.path.clone());
                "file"
            }
            EntryKind::Symlink(text) => {
                self.entries[index].target = Some(escape(text));
                "link"
            }
            // One whose first name is lost is a file without content.
            EntryKind::HardLink(target) => self.link_targets.get(target).map_or("file", |&first| {
                (size, modified) = (self.entries[first].size, self.entries[first].modified);
                self.contents[index] = self.contents[first].clone();
                self.entries[first].kind
            }),
            _ => "special",
        };
        let shown = &mut self.entries[index];
        (shown.kind, shown.size, shown.modified) = (kind, size, modified);
        if entry.linked {
            self.link_targets.insert(entry.path, index);
        }
        Ok(())
    }
}
