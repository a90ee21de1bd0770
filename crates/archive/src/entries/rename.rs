//! Adapts names that the target cannot hold, so that every file arrives and none replaces another.

use std::borrow::Cow;
use std::collections::HashMap;
use std::path::Path;

use tercet_format::{ArchivePath, ArchivePathBuf, Entry, EntryKind};
use tercet_platform::types::FsCapabilities;
use tercet_text::{Charset, NameRules, escape};
use unicode_normalization::UnicodeNormalization;

use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::entry::to_path;
use crate::runtime::control::Control;

/// Whether two names of a set can become one on the target. Names must then be given out in order,
/// by a [`Renamer`]. Otherwise [`shorten_name`] is enough.
pub(crate) fn names_can_clash(capabilities: &FsCapabilities) -> bool {
    capabilities.ignores_case
        || capabilities.ignores_normalization
        || capabilities.names.charset != Charset::Bytes
}

/// `name` as the target can hold it. One that is cut gets a hash of the whole name, so that it
/// stays unique and is the same in every run.
fn adapt(rules: NameRules, name: &[u8]) -> Cow<'_, [u8]> {
    if (NameRules { charset: Charset::Bytes, ..rules }).allows(name) {
        return rules.adapt(name);
    }
    let suffix = format!("~{}", &blake3::hash(name).to_hex()[..12]);
    Cow::Owned(rules.adapt_with_suffix(name, &suffix))
}

/// `None` if the path can stay as it is.
pub(crate) fn adapt_path(rules: NameRules, path: &ArchivePath) -> Option<ArchivePathBuf> {
    if rules.charset == Charset::Bytes && rules.allows(path) {
        return None;
    }
    let names: Vec<Cow<'_, [u8]>> = path.components().map(|name| adapt(rules, name)).collect();
    Some(names.join(&b'/')).filter(|adapted| *adapted != **path).map(ArchivePathBuf::from)
}

/// Cuts a name that is too long. Entries may come in any order.
pub(crate) fn shorten_name(
    mut entry: Entry,
    rules: NameRules,
    target: &Path,
    control: &Control,
) -> Entry {
    if let Some(adapted) = adapt_path(rules, &entry.path) {
        let is_first_segment = entry.content().is_none_or(|content| content.start == 0);
        if is_first_segment && adapted.name() != entry.path.name() {
            warn_renamed(&entry.path, &adapted, target, control);
        }
        entry.path = adapted;
    }
    if let EntryKind::HardLink(original) = &mut entry.kind
        && let Some(adapted) = adapt_path(rules, original)
    {
        *original = adapted;
    }
    entry
}

fn warn_renamed(original: &ArchivePath, given: &ArchivePath, target: &Path, control: &Control) {
    let message = format!(
        "{} is restored as '{}', because the target cannot hold its name",
        escape(original),
        escape(given.name())
    );
    control
        .warn(Notice::new(NoticeKind::Unsupported, message).with_path(target.join(to_path(given))));
}

/// The names given out in one folder, as the target compares them, each with the last number tried.
type TakenNames = HashMap<Vec<u8>, u32>;

/// One name on the path of the latest entry.
struct Component {
    original: Vec<u8>,
    given: Vec<u8>,
    below: Option<Folder>,
}

/// What a folder can hold, and what has been put in it.
type Folder = (FsCapabilities, TakenNames);

/// Gives out names in the set's order, and numbers those that clash.
pub(crate) struct Renamer<'a> {
    capabilities_in: &'a dyn Fn(&ArchivePath) -> FsCapabilities,
    target: &'a Path,
    control: &'a Control,
    top: Option<Folder>,
    components: Vec<Component>,
    /// The new paths of renamed entries that hard links may point to.
    link_targets: HashMap<ArchivePathBuf, ArchivePathBuf>,
}

impl<'a> Renamer<'a> {
    pub fn new(
        capabilities_in: &'a dyn Fn(&ArchivePath) -> FsCapabilities,
        target: &'a Path,
        control: &'a Control,
    ) -> Self {
        Self {
            capabilities_in,
            target,
            control,
            top: None,
            components: Vec::new(),
            link_targets: HashMap::new(),
        }
    }

    pub fn rename(&mut self, mut entry: Entry) -> Entry {
        let given = self.path_for(&entry.path);
        let original = std::mem::replace(&mut entry.path, given);
        if entry.linked && original != entry.path {
            self.link_targets.insert(original, entry.path.clone());
        }
        if let EntryKind::HardLink(link_target) = &mut entry.kind
            && let Some(renamed) = self.link_targets.get(link_target)
        {
            link_target.clone_from(renamed);
        }
        entry
    }

    pub fn path_for(&mut self, path: &ArchivePath) -> ArchivePathBuf {
        let names: Vec<&[u8]> = path.components().collect();
        let is_same = |(known, name): &(&Component, &&[u8])| known.original == **name;
        let known = self.components.iter().zip(&names).take_while(is_same).count();
        self.components.truncate(known);
        for (depth, name) in names.iter().enumerate().skip(known) {
            let parent_path = self.given_path();
            let parent = self.components.last_mut().map_or(&mut self.top, |last| &mut last.below);
            let (capabilities, taken) = parent
                .get_or_insert_with(|| ((self.capabilities_in)(&parent_path), TakenNames::new()));
            let given = free_name(name, taken, capabilities);
            let is_renamed = given != *name;
            self.components.push(Component { original: name.to_vec(), given, below: None });
            if is_renamed {
                let original = ArchivePathBuf::from(names[..=depth].join(&b'/'));
                warn_renamed(&original, &self.given_path(), self.target, self.control);
            }
        }
        self.given_path()
    }

    fn given_path(&self) -> ArchivePathBuf {
        let names: Vec<&[u8]> = self.components.iter().map(|known| &known.given[..]).collect();
        names.join(&b'/').into()
    }
}

fn free_name(name: &[u8], taken: &mut TakenNames, capabilities: &FsCapabilities) -> Vec<u8> {
    let name = adapt(capabilities.names, name);
    let key = fold(&name, capabilities);
    let mut candidate = name.to_vec();
    while taken.contains_key(&fold(&candidate, capabilities)) {
        let number = taken.entry(key.clone()).and_modify(|number| *number += 1).or_insert(2);
        candidate = capabilities.names.adapt_with_suffix(&name, &format!(" ({number})"));
    }
    taken.insert(fold(&candidate, capabilities), 1);
    candidate
}

/// Equal for names that the target takes as one. To be safe, it ignores more differences of case
/// than any one file system does.
fn fold(name: &[u8], capabilities: &FsCapabilities) -> Vec<u8> {
    let mut folded = Vec::with_capacity(name.len());
    for chunk in name.utf8_chunks() {
        let mut text = chunk.valid().to_owned();
        if capabilities.ignores_case {
            text = text.chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect();
        }
        if capabilities.ignores_normalization {
            text = text.nfd().collect();
        }
        folded.extend(text.as_bytes());
        folded.extend(chunk.invalid());
    }
    folded
}

#[cfg(test)]
mod tests {
    use super::*;

    const WINDOWS: FsCapabilities = FsCapabilities {
        names: NameRules::WINDOWS,
        ignores_case: true,
        ignores_normalization: false,
        has_modes: false,
        sequential_writes_only: false,
    };

    fn assert_renames(capabilities: FsCapabilities, cases: &[(&str, &str)]) {
        let control = Control::default();
        let everywhere = |_: &ArchivePath| capabilities;
        let mut renamer = Renamer::new(&everywhere, Path::new("out"), &control);
        for (path, given) in cases {
            assert_eq!(escape(&renamer.path_for(ArchivePath::new(path.as_bytes()))), *given);
        }
    }

    #[test]
    fn clashing_and_refused_names_get_free_ones() {
        let cases = [
            ("..\\up", ".._up"),
            ("A/x.txt", "A/x.txt"),
            ("A/x.txt", "A/x.txt"),
            ("C:/aux.c", "C_/aux_.c"),
            ("a/X (2).txt", "a (2)/X (2).txt"),
            ("a/X.txt", "a (2)/X.txt"),
            ("a/x.txt", "a (2)/x (3).txt"),
            ("b:c", "b_c"),
            ("b?c", "b_c (2)"),
            ("e\u{301}", "e\u{301}"),
            ("\u{e9}", "\u{e9}"),
        ];
        assert_renames(WINDOWS, &cases);
    }

    #[test]
    fn on_apfs_two_spellings_of_an_accent_clash() {
        let names = NameRules { charset: Charset::Utf8, ..NameRules::WINDOWS };
        let apfs = FsCapabilities { names, ignores_normalization: true, ..WINDOWS };
        assert_renames(apfs, &[("a:b", "a:b"), ("e\u{301}", "e\u{301}"), ("\u{c9}", "\u{c9} (2)")]);
    }

    #[test]
    fn long_names_that_start_alike_stay_apart_and_keep_their_extension() {
        let [first, second] = ["a", "b"].map(|last| {
            let name = format!("{}{last}.txt", "\u{8a9e}".repeat(100));
            String::from_utf8(adapt(NameRules::UNIX, name.as_bytes()).to_vec()).unwrap()
        });
        assert!(first != second && first.len() <= 255 && first.ends_with(".txt"), "{first}");
    }
}
