//! Compares a set with live files, in the same pass over the media that verifies it:
//!
//! ```text
//! verify -> contents (read the live file) | merge with the walk -> metadata, hard links
//!                 workers                 |             main thread
//! ```

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use tercet_format::ArchivePathBuf;
use tercet_platform::types::FileKind;
use tercet_text::show;

use crate::diagnostics::error::{Error, Result};
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::entries::Entries;
use crate::entries::event::{Event, Item, Segment};
use crate::entry::to_path;
use crate::health::report::VerifyReport;
use crate::input::choice::InputChoice;
use crate::input::inputs::{DirCache, Input, InputRole};
use crate::input::walk::DirWalker;
use crate::input::warnings::{InputWarnings, Problem};
use crate::ops::compare::live::{ContentsReader, Expected, LiveTree, find_own_files};
use crate::ops::compare::merge::{Checked, Merger};
use crate::records::set::Set;
use crate::runtime::control::Control;
use crate::series::{Archive, ArchiveRef};

pub(crate) mod live;
pub(crate) mod merge;

/// Which live files to compare. The fields are those of [`PackOptions`](crate::PackOptions).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CompareOptions {
    /// Globs for what to ignore, on disk and in the set.
    pub exclude: Vec<String>,
    /// Whether to ignore the contents of folders that are tagged as caches.
    pub exclude_caches: bool,
    /// Whether to ignore the contents of folders that are on another file system than their input.
    pub one_file_system: bool,
    /// Whether the inputs are a list, and have their paths in the set as a list's do.
    pub inputs_are_listed: bool,
}

impl Set {
    /// Verifies the set and compares it with live files, in one pass over its media. `inputs` are
    /// the paths that [`pack`](crate::pack) got. It writes nothing.
    ///
    /// # Errors
    ///
    /// The set cannot be opened, or an input does not exist. Differences and damage are no error.
    pub fn compare(
        &self,
        inputs: &[impl AsRef<Path>],
        options: &CompareOptions,
    ) -> Result<CompareReport> {
        let inputs: Vec<&Path> = inputs.iter().map(AsRef::as_ref).collect();
        compare(self.into(), &inputs, options)
    }
}

impl Archive {
    /// As [`Set::compare`]. Of a series it verifies every set at hand, and reports the worst. Then it
    /// reads the content that its view shows, and takes no word of the index for that.
    pub fn compare(
        &self,
        inputs: &[impl AsRef<Path>],
        options: &CompareOptions,
    ) -> Result<CompareReport> {
        compare(self.by_ref(), &Vec::from_iter(inputs.iter().map(AsRef::as_ref)), options)
    }
}

fn compare(
    set: ArchiveRef<'_>,
    paths: &[&Path],
    options: &CompareOptions,
) -> Result<CompareReport> {
    if paths.is_empty() {
        return Err(Error::usage("there is nothing to compare the set with"));
    }
    let control = set.control();
    let entries = Entries::all(set)?;
    if entries.is_stream {
        return compare_stream(&entries, paths);
    }
    let CompareOptions { ref exclude, exclude_caches, one_file_system, .. } = *options;
    let are_listed = options.inputs_are_listed;
    let (inputs, mut filter) =
        InputChoice { paths, are_listed, exclude, exclude_caches, one_file_system }.resolve()?;
    warn_of_links(&inputs, control);
    filter.own_files = find_own_files(set, paths);
    let live = LiveTree { inputs: &inputs, filter: &filter };
    let warnings = InputWarnings::new(control);
    let mut merger =
        Merger::new(&live, DirWalker::new(&inputs, &filter, &warnings, control), control)?;
    let check =
        |items: &[Item], plaintext: Option<&[u8]>| Ok(Some(check_shard(&live, items, plaintext)));
    let verify = entries.verify(&check, &mut |event| merger.take(event))?;
    merger.pass_live_entries_before(None)?;
    filter.warn_unmatched(control);
    let mut differences = merger.differences;
    let mut problems = std::mem::take(&mut *warnings.problems.lock());
    let has_exclusions = !exclude.is_empty() || exclude_caches || one_file_system;
    // Equal folders alone must not pass for a comparison.
    if has_exclusions && !merger.has_met_contents {
        problems.retain(|(_, problem)| !matches!(problem, Problem::ExcludedInput));
        let named = inputs.iter().filter(|input| input.role != InputRole::Parent);
        problems.extend(named.map(|input| (input.set_path.clone(), Problem::ExcludedInput)));
    }
    add_skipped(&mut differences, &problems, &live);
    Ok(CompareReport { verify, compared: merger.compared, differences })
}

/// Whoever names a link may believe that what it leads to is compared.
fn warn_of_links(inputs: &[Input], control: &Control) {
    for Input { given, .. } in inputs.iter().filter(|input| input.kind == FileKind::Symlink) {
        let message =
            format!("{} is a symbolic link; what it leads to is not compared", show(given));
        control.warn(Notice::new(NoticeKind::Skipped, message).with_path(given));
    }
}

fn check_shard(live: &LiveTree<'_>, items: &[Item], plaintext: Option<&[u8]>) -> Vec<Checked> {
    let (mut dirs, mut reader) = (DirCache::default(), ContentsReader::default());
    let check = |item: &Item| {
        let segment = item.entry.content().zip(item.data(plaintext));
        let has_same_bytes = segment.map_or(Ok(true), |(content, data)| {
            let Some(file) = live.open(&mut dirs, &item.entry.path)? else { return Ok(false) };
            reader.matches(&file, content, Expected::Bytes(data))
        });
        let data_hash = segment.filter(|_| item.entry.linked).map(|(_, data)| blake3::hash(data));
        Checked { has_same_bytes, data_hash }
    };
    items.iter().map(check).collect()
}

/// What the walk skips, a pack skips too, so the two would agree and yet the set would lack it.
fn kind_of_skip(problem: &Problem) -> Option<DifferenceKind> {
    Some(match problem {
        Problem::Unreadable(_) | Problem::Incomplete(_) | Problem::Unlisted(_) => {
            DifferenceKind::Unreadable
        }
        Problem::Changed | Problem::WrongSize => DifferenceKind::Contents,
        Problem::PathTooLong => DifferenceKind::OnlyOnDisk,
        Problem::NoAttributes(_) => DifferenceKind::Attributes,
        Problem::Socket => DifferenceKind::Socket,
        Problem::ExcludedInput => DifferenceKind::NotCompared,
        Problem::OtherFileSystem => return None,
    })
}

fn add_skipped(
    differences: &mut Vec<Difference>,
    problems: &[(ArchivePathBuf, Problem)],
    live: &LiveTree<'_>,
) {
    let mut unread = HashSet::new();
    for (path, problem) in problems {
        let Some(kind) = kind_of_skip(problem) else { continue };
        unread.extend((kind == DifferenceKind::Unreadable).then(|| to_path(path)));
        let disk_path = live.input_of(path).map(|input| input.as_given(path));
        differences.push(Difference { path: to_path(path), disk_path, kinds: vec![kind] });
    }
    // It is not known whether the set's entries in an unread folder are on disk.
    let is_unknown = |path: &Path| path.ancestors().any(|folder| unread.contains(folder));
    differences.retain(|found| found.disk_path.is_some() || !is_unknown(&found.path));
}

/// The outcome of comparing a set with live files.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CompareReport {
    /// The state of the set itself.
    pub verify: VerifyReport,
    /// The number of entries that are both in the set and on disk.
    pub compared: u64,
    /// Each entry that is not the same in both.
    pub differences: Vec<Difference>,
}

impl CompareReport {
    /// Whether deleting the live files would lose contents, and not only metadata.
    pub fn lacks_contents(&self) -> bool {
        self.verify.margin.is_none()
            || self
                .differences
                .iter()
                .flat_map(|found| &found.kinds)
                .any(|kind| kind.is_of_contents())
    }
}

/// One entry that is not the same in the set and on disk.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// The path that it has, or would have, in the set.
    pub path: PathBuf,
    /// Its path on disk, unless it is only in the set.
    pub disk_path: Option<PathBuf>,
    /// What differs. Never empty.
    pub kinds: Vec<DifferenceKind>,
}

/// One way in which an entry differs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DifferenceKind {
    /// It is not in the set.
    OnlyOnDisk,
    /// It is not on disk.
    OnlyInSet,
    /// It is on disk, and the set's copy of it is incomplete or in a part that cannot be read.
    NotRestorable,
    /// It cannot be read on disk, so it was not compared.
    Unreadable,
    /// A file's bytes or size.
    Contents,
    /// Whether it is a file, a folder, a link and so on, or a device's numbers.
    Type,
    /// Where a symbolic link points.
    LinkTarget,
    /// It is a hard link in the set, and a separate file on disk.
    HardLink,
    /// The permission bits.
    Mode,
    /// The owner or the group.
    Owner,
    /// The modification time.
    Modified,
    /// Extended attributes, which include ACLs.
    Attributes,
    /// It is a socket, which no set holds and which has no contents.
    Socket,
    /// It was named, and is excluded, or the exclusions left nothing but folders to compare.
    NotCompared,
}

impl DifferenceKind {
    /// Whether it means that contents on disk may not be in the set.
    pub fn is_of_contents(self) -> bool {
        use DifferenceKind::{Attributes, HardLink, Mode, Modified, OnlyInSet, Owner, Socket};
        !matches!(self, OnlyInSet | HardLink | Mode | Owner | Modified | Attributes | Socket)
    }
}

/// A stream is compared with the one file or device that it came from.
fn compare_stream(entries: &Entries<'_>, paths: &[&Path]) -> Result<CompareReport> {
    let not_one_file =
        || Error::usage("the set holds a stream, which can be compared only with one file or disk");
    let [path] = paths else { return Err(not_one_file()) };
    let cannot_read = |cause: io::Error| Error::io("read", path, cause);
    let stat = tercet_platform::path::stat(path).map_err(cannot_read)?;
    if !matches!(stat.kind, FileKind::File | FileKind::BlockDevice(_)) {
        return Err(not_one_file().with_path(path));
    }
    let live = File::open(path).map_err(cannot_read)?;
    let check = |items: &[Item], plaintext: Option<&[u8]>| {
        let segments = items.iter().filter_map(|item| item.entry.content().zip(plaintext));
        let matches = segments.map(|(content, data)| {
            ContentsReader::default().matches(&live, content, Expected::Bytes(data))
        });
        matches.collect::<io::Result<_>>().map(Some).map_err(cannot_read)
    };
    let mut kinds = Vec::new();
    let verify = entries.verify(&check, &mut |event| {
        let kind = match event {
            Event::Data(Segment { work: Some(false), .. }) => DifferenceKind::Contents,
            Event::Gap => DifferenceKind::NotRestorable,
            _ => return Ok(()),
        };
        kinds.extend((!kinds.contains(&kind)).then_some(kind));
        Ok(())
    })?;
    let difference =
        Difference { path: to_path(entries.stream_name()), disk_path: Some(path.into()), kinds };
    let differences = [difference].into_iter().filter(|found| !found.kinds.is_empty()).collect();
    Ok(CompareReport { verify, compared: 1, differences })
}
