//! Runs a comparison.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use tercet_format::ArchivePathBuf;
use tercet_platform::types::FileKind;

use crate::check::verify::verify_with;
use crate::check::visitor::{DecodedRecord, RecordVisitor};
use crate::entry::to_path;
use crate::error::{Error, Result};
use crate::extract::batch::Item;
use crate::input::dir_cache::DirCache;
use crate::input::filter::Filter;
use crate::input::inputs::{self, Input, Naming};
use crate::input::walk::DirWalker;
use crate::input::warnings::InputWarnings;
use crate::notice::{Notice, NoticeKind};
use crate::ops::compare::contents::{ContentsReader, Expected};
use crate::ops::compare::live::LiveTree;
use crate::ops::compare::merge::{Checked, Merger};
use crate::ops::compare::own_files::find_own_files;
use crate::ops::compare::report::{CompareReport, Difference, DifferenceKind};
use crate::ops::compare::stream::compare_stream;
use crate::read::open_set::OpenSet;
use crate::runtime::control::Control;
use crate::text::show;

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
    let inputs = inputs::resolve(paths, Naming::BaseNames)?;
    warn_of_links(&inputs, control);
    let filter = Filter {
        exclude_caches: options.exclude_caches,
        one_file_system: options.one_file_system,
        own_files: find_own_files(set, paths),
        ..Filter::new(&options.exclude)?
    };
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
    add_unreadable(&mut differences, &warnings.unread_paths(), &live);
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

/// Adds what the walk could not read. It is not known whether the set's entries there are on disk.
fn add_unreadable(
    differences: &mut Vec<Difference>,
    unread: &[ArchivePathBuf],
    live: &LiveTree<'_>,
) {
    if unread.is_empty() {
        return;
    }
    let unread_paths: HashSet<PathBuf> = unread.iter().map(|path| to_path(path)).collect();
    let is_unknown = |path: &Path| path.ancestors().any(|folder| unread_paths.contains(folder));
    differences.retain(|found| found.disk_path.is_some() || !is_unknown(&found.path));
    differences.extend(unread.iter().map(|path| Difference {
        path: to_path(path),
        disk_path: live.input_of(path).map(|input| input.as_given(path)),
        kinds: vec![DifferenceKind::Unreadable],
    }));
}
