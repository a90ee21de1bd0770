//! Looks for pieces below a source that holds none itself, as a drive's top folder often does.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use tercet_format::names::set_of_file;
use tercet_platform::path::to_bytes;
use tercet_store::Address;
use tercet_text::{is_system_entry, show};

use crate::diagnostics::error::Result;
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::discover::search::{Origin, Search};
use crate::temporary::Temporary;

/// Levels below the source.
pub(crate) const MAX_DEPTH: usize = 4;
/// Folders listed below one source.
const MAX_FOLDERS: usize = 2000;
/// Files opened below one source on the chance that a piece was renamed.
pub(crate) const MAX_UNLIKELY_FILES: usize = 1000;

/// What is left of `manifest`, `piece1`, `parity1` and the channels' names in an 8.3 name.
const SHORT_EXTENSIONS: [&str; 6] = ["man", "pie", "par", "cor", "fla", "pfl"];

/// The folders below one source.
#[derive(Default)]
struct Subfolders {
    /// Those with a file that is named like a piece or a manifest.
    likely: Vec<PathBuf>,
    /// The nearest of the others, as far as `MAX_UNLIKELY_FILES` allows.
    unlikely: Vec<PathBuf>,
    is_cut_short: bool,
}

impl Search {
    /// Searches below each local folder that is a source, unless `holds_set` is true of its index.
    pub fn search_subfolders(&mut self, holds_set: impl Fn(usize) -> bool) -> Result<()> {
        let count = if self.is_narrowed { 0 } else { self.places.len() };
        for index in (0..count).filter(|index| !holds_set(*index)) {
            let searched = &self.places[index];
            let (Origin::Argument, Address::Local(top)) =
                (searched.origin, searched.place.address())
            else {
                continue;
            };
            let top = top.clone();
            let found = subfolders_of(&top, || self.control.check())?;
            let volumes_before = self.volumes.len();
            for folders in [found.likely, found.unlikely] {
                if self.volumes.len() == volumes_before {
                    let addresses = folders.into_iter().map(Address::Local).collect();
                    self.add_places(addresses, Origin::Subfolder)?;
                }
            }
            if found.is_cut_short {
                let message = format!(
                    "only the first {MAX_FOLDERS} folders below {} were searched; if a piece is not \
                     found, name the folder that holds it",
                    show(&top)
                );
                self.control.warn(Notice::new(NoticeKind::Source, message).with_path(top));
            }
        }
        Ok(())
    }
}

/// Goes breadth first, follows no link, and skips what cannot be listed.
fn subfolders_of(top: &Path, check_cancelled: impl Fn() -> Result<()>) -> Result<Subfolders> {
    let mut found = Subfolders::default();
    let mut queue = VecDeque::from([(top.to_owned(), 0)]);
    let (mut folders_left, mut files_left) = (MAX_FOLDERS, MAX_UNLIKELY_FILES);
    while let Some((folder, depth)) = queue.pop_front() {
        check_cancelled()?;
        let (mut subfolders, mut files, mut is_likely) = (Vec::new(), 0, false);
        for entry in fs::read_dir(&folder).into_iter().flatten().map_while(|entry| entry.ok()) {
            let name = entry.file_name();
            if is_system_entry(to_bytes(&name)) {
                continue;
            }
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                subfolders.extend((depth < MAX_DEPTH).then(|| entry.path()));
            } else {
                files += 1;
                is_likely |= is_likely_name(&name);
            }
        }
        subfolders.sort_unstable();
        found.is_cut_short |= subfolders.len() > folders_left;
        subfolders.truncate(folders_left);
        folders_left -= subfolders.len();
        queue.extend(subfolders.into_iter().map(|path| (path, depth + 1)));
        if depth > 0 && is_likely {
            found.likely.push(folder);
        } else if depth > 0 && (1..=files_left).contains(&files) {
            files_left -= files;
            found.unlikely.push(folder);
        }
    }
    Ok(found)
}

/// A name of a set's file, also after ISO 9660 has changed it to `PHOTOS.PIE;1` or `PHOTOS_P.002`.
pub(crate) fn is_likely_name(name: &OsStr) -> bool {
    let lower = name.to_string_lossy().to_lowercase();
    let lower = lower.strip_suffix(";1").unwrap_or(&lower);
    let extension = lower.rsplit_once('.').map_or("", |(_, extension)| extension);
    set_of_file(lower.as_ref()).is_some()
        || Temporary::parse(name).is_some()
        || SHORT_EXTENSIONS.contains(&extension)
        || has_volume_number(name)
}

/// Whether the name ends like `.002`, or like `.002;1` as on an ISO 9660 disc.
pub(crate) fn has_volume_number(name: &OsStr) -> bool {
    let name = to_bytes(name);
    matches!(name.strip_suffix(b";1").unwrap_or(name),
        [.., b'.', a, b, c] if [a, b, c].iter().all(|digit| digit.is_ascii_digit()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_from_a_disc_are_likely() {
        for name in ["a.piece1", "A.PIECE1", "PHOTOS.PIE;1", "PHOTOS_P.002", "photos.man"] {
            assert!(is_likely_name(name.as_ref()), "{name}");
        }
        for name in ["cat.jpg", "pie", "notes.2024"] {
            assert!(!is_likely_name(name.as_ref()), "{name}");
        }
    }

    #[test]
    fn the_search_is_bounded_and_skips_system_folders() {
        let top = tempfile::tempdir().unwrap();
        for file in ["1/2/3/4/a.core", "1/2/3/4/5/a.core", ".Trashes/a.core", "x/cat.jpg"] {
            let path = top.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "").unwrap();
        }
        let found = subfolders_of(top.path(), || Ok(())).unwrap();
        assert_eq!(found.likely, [top.path().join("1/2/3/4")]);
        assert_eq!(found.unlikely, [top.path().join("x")]);
        assert!(!found.is_cut_short);

        (0..MAX_FOLDERS).for_each(|n| fs::create_dir(top.path().join(format!("0{n}"))).unwrap());
        let found = subfolders_of(top.path(), || Ok(())).unwrap();
        assert!(found.is_cut_short && found.likely.is_empty());
    }
}
