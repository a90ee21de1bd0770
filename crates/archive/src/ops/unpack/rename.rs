//! Gives out names on a target that ignores case or refuses some characters, so that every file
//! arrives and none replaces another.

use std::collections::HashMap;

use tercet_format::{ArchivePathBuf, EntryKind};
use unicode_normalization::UnicodeNormalization;

use crate::notice::NoticeKind;
use crate::ops::unpack::batch::Batch;
use crate::ops::unpack::target::FsCapabilities;
use crate::runtime::control::Control;
use crate::text::escape;

/// The names given out in one folder, as the target compares them, with the next number to try.
type Taken = HashMap<String, u32>;

/// One name on the path of the latest entry.
struct Level {
    original: Vec<u8>,
    given: Vec<u8>,
    taken: Taken,
}

pub(super) struct Renamer<'a> {
    limits: FsCapabilities,
    control: &'a Control,
    taken_at_top: Taken,
    levels: Vec<Level>,
    /// The new paths of renamed entries that hard links may point to.
    linked: HashMap<ArchivePathBuf, ArchivePathBuf>,
}

impl<'a> Renamer<'a> {
    pub fn new(limits: FsCapabilities, control: &'a Control) -> Self {
        Self {
            limits,
            control,
            taken_at_top: Taken::new(),
            levels: Vec::new(),
            linked: HashMap::new(),
        }
    }

    pub fn rename<'b>(&mut self, mut batch: Batch<'b>) -> Batch<'b> {
        for entry in batch.items.iter_mut().map(|item| &mut item.entry) {
            let given = self.path_for(&entry.path);
            let original = std::mem::replace(&mut entry.path, given.into());
            if entry.linked && original != entry.path {
                self.linked.insert(original, entry.path.clone());
            }
            if let EntryKind::HardLink(first) = &mut entry.kind
                && let Some(renamed) = self.linked.get(first)
            {
                first.clone_from(renamed);
            }
        }
        batch
    }

    fn path_for(&mut self, path: &[u8]) -> Vec<u8> {
        let names: Vec<&[u8]> = path.split(|byte| *byte == b'/').collect();
        let known = self
            .levels
            .iter()
            .zip(&names)
            .take_while(|(level, name)| level.original == **name)
            .count();
        self.levels.truncate(known);
        for (depth, name) in names.iter().enumerate().skip(known) {
            let taken =
                self.levels.last_mut().map_or(&mut self.taken_at_top, |level| &mut level.taken);
            let given = free_name(name, taken, self.limits);
            if given != *name {
                let (path, given) = (escape(&names[..=depth].join(&b'/')), escape(&given));
                let message =
                    format!("{path} is restored as '{given}', as the target cannot hold its name");
                self.control.notice(NoticeKind::Unsupported, message);
            }
            self.levels.push(Level { original: name.to_vec(), given, taken: Taken::new() });
        }
        self.levels.iter().map(|level| &level.given[..]).collect::<Vec<_>>().join(&b'/')
    }
}

fn free_name(name: &[u8], taken: &mut Taken, limits: FsCapabilities) -> Vec<u8> {
    let name =
        if limits.refuses_characters { sanitize_name(name).into_bytes() } else { name.to_vec() };
    let dot = memchr::memrchr(b'.', &name).filter(|dot| *dot > 0).unwrap_or(name.len());
    let (key, mut candidate) = (fold(&name), name.clone());
    while taken.contains_key(&fold(&candidate)) {
        let number = taken.entry(key.clone()).and_modify(|number| *number += 1).or_insert(2);
        candidate = [&name[..dot], format!(" ({number})").as_bytes(), &name[dot..]].concat();
    }
    taken.insert(fold(&candidate), 1);
    candidate
}

/// Replaces what the file systems of Windows refuse or drop.
fn sanitize_name(name: &[u8]) -> String {
    let is_refused = |c: char| c.is_control() || "\"*:<>?\\|\u{fffd}".contains(c);
    let mut sanitize_name = String::from_utf8_lossy(name).replace(is_refused, "_");
    if sanitize_name.ends_with(['.', ' ']) {
        sanitize_name.push('_');
    }
    sanitize_name
}

/// Treats more names as equal than any one file system does, which errs on the safe side.
fn fold(name: &[u8]) -> String {
    String::from_utf8_lossy(name)
        .nfd()
        .flat_map(char::to_uppercase)
        .flat_map(char::to_lowercase)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clashing_and_refused_names_get_free_ones() {
        let control = Control::default();
        let limits =
            FsCapabilities { ignores_case: true, refuses_characters: true, lacks_modes: true };
        let mut renamer = Renamer::new(limits, &control);
        for (path, given) in [
            ("A/x.txt", "A/x.txt"),
            ("A/x.txt", "A/x.txt"),
            ("a/X (2).txt", "a (2)/X (2).txt"),
            ("a/X.txt", "a (2)/X.txt"),
            ("a/x.txt", "a (2)/x (3).txt"),
            ("b:c", "b_c"),
            ("b?c", "b_c (2)"),
        ] {
            assert_eq!(escape(&renamer.path_for(path.as_bytes())), given);
        }
    }
}
