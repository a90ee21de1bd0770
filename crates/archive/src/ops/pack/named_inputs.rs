//! Catches inputs that are not what the user takes them for: pipes, links and empty mount points.

use std::path::{Path, PathBuf};

use tercet_format::{Entry, EntryKind};
use tercet_platform::path::{canonicalize, stat};
use tercet_platform::types::FileKind;
use tercet_text::{escape, show};

use crate::advice::pack::PackAdvice;
use crate::create::old_data::MissingData;
use crate::error::{Error, Result};
use crate::input::inputs::{Input, InputRole};
use crate::notice::{Notice, NoticeKind};
use crate::runtime::control::Control;

/// Refuses a pipe or a device. Storing only its name would look like a copy of its data.
pub(super) fn refuse_streams(inputs: &[Input]) -> Result<()> {
    for input in inputs.iter().filter(|input| input.role == InputRole::Named) {
        // Among several inputs, a link to a device is likely to be just one of the files that `*` gave.
        let is_descriptor = is_descriptor_path(&input.given);
        let kind = match input.stat.kind {
            FileKind::Symlink if inputs.len() == 1 || is_descriptor => {
                stat(&input.given).map_or(FileKind::Symlink, |end| end.kind)
            }
            kind => kind,
        };
        let what = match kind {
            FileKind::Fifo => "a pipe",
            FileKind::CharDevice(_) | FileKind::BlockDevice(_) => "a device",
            _ if is_descriptor && kind != FileKind::Directory => "an open file descriptor",
            _ => continue,
        };
        let message = format!(
            "{} is {what}, whose data can only be packed alone, as a stream",
            show(&input.given)
        );
        let advice = PackAdvice::PackAsStream(input.given.clone());
        return Err(Error::usage(message).with_path(&input.given).with_advice(advice));
    }
    Ok(())
}

/// Whether `path` stands for a file that this process has open, as `/dev/stdin` and a shell's
/// `<(command)` do. Its data is best packed with [`pack_stream`](crate::ops::pack::run::pack_stream).
pub fn is_descriptor_path(path: &Path) -> bool {
    let is_numbered = path
        .parent()
        .is_some_and(|folder| ["/dev/fd", "/proc/self/fd"].map(Path::new).contains(&folder));
    is_numbered || path == Path::new("/dev/stdin")
}

/// Warns about inputs that are packed as links, or that restore under more than their base name.
pub(super) fn warn_about_names(inputs: &[Input], control: &Control) {
    for input in inputs.iter().filter(|input| input.role == InputRole::Named) {
        let given = show(&input.given);
        if input.stat.kind == FileKind::Symlink {
            let message = format!("{given} is a symbolic link, and only the link is packed");
            let notice = Notice::new(NoticeKind::Skipped, message).with_path(&input.given);
            control.warn(
                link_target(&input.given)
                    .into_iter()
                    .map(PackAdvice::NameLinkTarget)
                    .fold(notice, Notice::with_advice),
            );
        }
        if !input.set_path.parent().is_empty() {
            let path = escape(&input.set_path);
            let message =
                format!("{given} has the same name as another input, so it will restore as {path}");
            control.warn(Notice::new(NoticeKind::Other, message).with_path(&input.given));
        }
    }
}

/// What to name so that the data behind `link` is packed.
fn link_target(link: &Path) -> Option<PathBuf> {
    if link.is_dir() { Some(link.join("")) } else { canonicalize(link).ok() }
}

/// What each input has given so far. Single files in a list are not followed: emptying one is an
/// ordinary change.
#[derive(Default)]
pub(super) struct InputYields<'a>(Vec<InputYield<'a>>);

struct InputYield<'a> {
    input: &'a Input,
    has_files: bool,
    has_data: bool,
}

impl<'a> InputYields<'a> {
    /// `len` is the size on disk, which a further name of a file has too.
    pub fn count(&mut self, input: &'a Input, entry: &Entry, len: u64) {
        if input.role == InputRole::Parent
            || (input.role == InputRole::Listed && input.stat.kind == FileKind::File)
        {
            return;
        }
        if self.0.last().is_none_or(|last| !std::ptr::eq(last.input, input)) {
            self.0.push(InputYield { input, has_files: false, has_data: false });
        }
        let size = match &entry.kind {
            EntryKind::File(content) => content.size,
            EntryKind::HardLink(_) => len,
            _ => return,
        };
        if let Some(last) = self.0.last_mut() {
            last.has_files = true;
            last.has_data |= size > 0;
        }
    }

    /// Warns about each named folder without a file, and returns how many there are.
    pub fn warn_about_empty_folders(&self, control: &Control) -> usize {
        let is_empty = |found: &&InputYield<'_>| {
            !found.has_files
                && found.input.role == InputRole::Named
                && found.input.stat.kind == FileKind::Directory
        };
        let empty: Vec<&Path> =
            self.0.iter().filter(is_empty).map(|found| &*found.input.given).collect();
        for folder in &empty {
            let message = format!(
                "no file was packed from {}; if it is on another drive, check that it is mounted",
                show(folder)
            );
            control.warn(Notice::new(NoticeKind::Other, message).with_path(folder));
        }
        empty.len()
    }

    pub fn add_missing_data(&self, missing: &mut MissingData) {
        for InputYield { input, .. } in self.0.iter().filter(|found| !found.has_data) {
            let state = if input.stat.kind == FileKind::Symlink {
                "is now a symbolic link"
            } else {
                "holds no data"
            };
            missing.add(input.set_path.clone(), format!("{} {state}", show(&input.given)));
        }
    }
}
