//! Runs a comparison.

use std::collections::HashSet;
use std::path::Path;

use tercet_format::ArchivePathBuf;
use tercet_platform::types::FileKind;

use crate::check::verify::verify_with;
use crate::check::visitor::{DecodedRecord, RecordVisitor};
use crate::entry::to_path;
use crate::error::{Error, Result};
use crate::extract::batch::Item;
use crate::input::choice::InputChoice;
use crate::input::dir_cache::DirCache;
use crate::input::inputs::{Input, InputRole, Naming};
use crate::input::walk::DirWalker;
use crate::input::warnings::{InputWarnings, Problem};
use crate::notice::{Notice, NoticeKind};
use crate::ops::compare::contents::{ContentsReader, Expected};
use crate::ops::compare::live::LiveTree;
use crate::ops::compare::merge::{Checked, Merger};
use crate::ops::compare::own_files::find_own_files;
use crate::ops::compare::report::{CompareReport, Difference, DifferenceKind};
use crate::ops::compare::stream::compare_stream;
use crate::read::open_set::OpenSet;
use crate::runtime::control::Control;
use tercet_text::show;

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
}

pub(crate) fn compare(
    set: &OpenSet,
    paths: &[&Path],
    options: &CompareOptions,
) -> Result<CompareReport> {
    if paths.is_empty() {
        return Err(Error::usage("there is nothing to compare the set with"));
    }
    let control = &set.control;
    let end = set.reader()?.end()?;
    if set.is_stream(end)? {
        return compare_stream(set, paths, end);
    }
    let CompareOptions { ref exclude, exclude_caches, one_file_system } = *options;
    let naming = Naming::BaseNames;
    let (inputs, mut filter) =
        InputChoice { paths, naming, exclude, exclude_caches, one_file_system }.resolve()?;
    warn_of_links(&inputs, control);
    filter.own_files = find_own_files(set, paths);
    let live = LiveTree { inputs: &inputs, filter: &filter };
    let warnings = InputWarnings::new(control);
    let mut merger =
        Merger::new(&live, DirWalker::new(&inputs, &filter, &warnings, control), control)?;
    let visitor = RecordVisitor {
        on_worker: &|record| Ok(check_shard(&live, record)),
        in_order: &mut |shard: Option<Vec<Checked>>| match shard {
            Some(shard) => shard.into_iter().try_for_each(|checked| merger.add(checked)),
            None => {
                merger.add_gap();
                Ok(())
            }
        },
    };
    let verify = verify_with(set, visitor)?;
    merger.finish()?;
    filter.warn_unmatched(control);
    let mut differences = merger.differences;
    let mut problems = std::mem::take(&mut *warnings.problems.lock());
    let has_exclusions = !exclude.is_empty() || exclude_caches || one_file_system;
    // Equal folders alone must not pass for a comparison.
    if has_exclusions && !merger.has_met_contents {
        problems.retain(|(_, problem)| !matches!(problem, Problem::ExcludedInput));
        let named = inputs.iter().filter(|input| input.role == InputRole::Named);
        problems.extend(named.map(|input| (input.set_path.clone(), Problem::ExcludedInput)));
    }
    add_skipped(&mut differences, &problems, &live);
    Ok(CompareReport { verify, compared: merger.compared, differences })
}

/// Whoever names a link may believe that what it leads to is compared.
fn warn_of_links(inputs: &[Input], control: &Control) {
    for Input { given, .. } in inputs.iter().filter(|input| input.stat.kind == FileKind::Symlink) {
        let message =
            format!("{} is a symbolic link; what it leads to is not compared", show(given));
        control.warn(Notice::new(NoticeKind::Skipped, message).with_path(given));
    }
}

fn check_shard(live: &LiveTree<'_>, record: DecodedRecord<'_>) -> Vec<Checked> {
    let (mut dirs, mut reader) = (DirCache::default(), ContentsReader::default());
    let check = |item: Item| {
        let segment = item.entry.content().zip(item.data(Some(record.plaintext)));
        let has_same_bytes = segment.map_or(Ok(true), |(content, data)| {
            let Some(file) = live.open(&mut dirs, &item.entry.path)? else { return Ok(false) };
            reader.matches(&file, content, Expected::Bytes(data))
        });
        let data_hash = segment.filter(|_| item.entry.linked).map(|(_, data)| blake3::hash(data));
        Checked { entry: item.entry, has_same_bytes, data_hash }
    };
    record.table.into_iter().flat_map(Item::all_of).map(check).collect()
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
