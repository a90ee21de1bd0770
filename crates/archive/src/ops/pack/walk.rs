//! Walks the inputs depth first, with each folder's names sorted, which is the order of the set.

use std::collections::VecDeque;
use std::os::fd::{AsFd, OwnedFd};

use rayon::prelude::*;
use rustix::fs::{Dir, Mode, OFlags};
use tercet_format::{Entry, EntryKind};

use crate::archive_path::join_path;
use crate::error::Result;
use crate::notice::NoticeKind;
use crate::ops::pack::filter::Filter;
use crate::ops::pack::inputs::{DirCache, Input};
use crate::ops::pack::stat::{SourceEntry, stat_entry};
use crate::ops::pack::warnings::InputWarnings;
use crate::runtime::control::Control;
use crate::runtime::workers::Workers;
use crate::tree::cursor::open_folder;
use crate::tree::system;

/// Entries examined at a time. It bounds what waits in memory, for each level of the tree.
const BATCH_LEN: usize = 512;
/// Fewer entries than this are examined sooner than other threads wake.
const PARALLEL_FROM: usize = 64;

type Examined<'a> = (Vec<u8>, rustix::io::Result<Option<SourceEntry<'a>>>);

/// A folder that is being walked.
struct Level<'a> {
    input: &'a Input,
    path: Vec<u8>,
    names: std::vec::IntoIter<Box<[u8]>>,
    examined: VecDeque<Examined<'a>>,
}

pub(super) struct DirWalker<'a> {
    inputs: std::slice::Iter<'a, Input>,
    filter: &'a Filter,
    warnings: &'a InputWarnings<'a>,
    control: &'a Control,
    levels: Vec<Level<'a>>,
    dir_cache: DirCache<'a>,
    /// Apart from the pipeline's pool, where the walk would queue behind whole shards.
    workers: Option<Workers>,
    /// Asked once, as the system's answer takes several calls.
    threads: usize,
}

impl<'a> DirWalker<'a> {
    pub fn new(
        inputs: &'a [Input],
        filter: &'a Filter,
        warnings: &'a InputWarnings<'a>,
        control: &'a Control,
    ) -> Self {
        let (levels, dir_cache, workers) = Default::default();
        Self {
            inputs: inputs.iter(),
            filter,
            warnings,
            control,
            levels,
            dir_cache,
            workers,
            threads: control.thread_count(),
        }
    }

    pub fn next(&mut self) -> Result<Option<SourceEntry<'a>>> {
        while let Some((input, (path, examined))) = self.next_examined()? {
            let tell = |kind, what: &str| self.warnings.tell(kind, input, &path, what);
            match examined {
                Err(cause) => self.warnings.left_out(input, &path, cause),
                Ok(None) => tell(NoticeKind::Skipped, "is a socket, and is left out"),
                Ok(Some(_)) if Entry::validate_path(&path).is_err() => tell(
                    NoticeKind::Unreadable,
                    "is not in the set: its path is over 32 KiB long or 4096 levels deep",
                ),
                Ok(Some(found)) => {
                    if let Some(cause) = found.xattr_failure {
                        let what = format!("is packed without its extended attributes: {cause}");
                        tell(NoticeKind::Unreadable, &what);
                    }
                    if found.entry.kind == EntryKind::Directory {
                        self.descend(&found, path);
                    }
                    return Ok(Some(found));
                }
            }
        }
        Ok(None)
    }

    fn next_examined(&mut self) -> Result<Option<(&'a Input, Examined<'a>)>> {
        while let Some(level) = self.levels.last_mut() {
            if let Some(examined) = level.examined.pop_front() {
                return Ok(Some((level.input, examined)));
            }
            self.control.check()?;
            match level.names.len() {
                0 => drop(self.levels.pop()),
                _ => self.examine_batch()?,
            }
        }
        let input = self.inputs.find(|input| {
            let is_excluded = self.filter.excludes(input, &input.name);
            if is_excluded {
                self.warnings.tell(
                    NoticeKind::Skipped,
                    input,
                    &input.name,
                    "is named as an input, and left out by --exclude",
                );
            }
            !is_excluded
        });
        Ok(input.map(|input| {
            let path = &input.name;
            let examined =
                self.dir_cache.at(input, path, |at, name| stat_entry(input, at, name, path));
            (input, (path.clone(), examined))
        }))
    }

    fn examine_batch(&mut self) -> Result<()> {
        let Some(level) = self.levels.last_mut() else { return Ok(()) };
        let (input, filter) = (level.input, self.filter);
        let names: Vec<Box<[u8]>> = level.names.by_ref().take(BATCH_LEN).collect();
        let folder = self.dir_cache.at(input, &level.path, open_folder);
        let examine_name = |name: &[u8]| {
            let path = join_path(&level.path, name);
            let folder = folder.as_ref().map(OwnedFd::as_fd).map_err(|cause| *cause);
            (!filter.excludes(input, &path)).then(|| {
                let examined = folder.and_then(|folder| stat_entry(input, folder, name, &path));
                (path, examined)
            })
        };
        level.examined = if names.len() < PARALLEL_FROM || self.threads == 1 {
            names.iter().filter_map(|name| examine_name(name)).collect()
        } else {
            let workers = match &mut self.workers {
                Some(workers) => workers,
                none => none.insert(Workers::start(self.threads)?),
            };
            workers
                .pool
                .install(|| names.par_iter().filter_map(|name| examine_name(name)).collect())
        };
        Ok(())
    }

    fn descend(&mut self, folder: &SourceEntry<'a>, path: Vec<u8>) {
        let mut names = Vec::new();
        let listed = self.dir_cache.at(folder.input, &path, |at, name| {
            let flags = system::READ | OFlags::DIRECTORY;
            for entry in Dir::new(rustix::fs::openat(at, name, flags, Mode::empty())?)? {
                names.push(Box::<[u8]>::from(entry?.file_name().to_bytes()));
            }
            Ok(())
        });
        if let Err(cause) = listed {
            let what = format!("cannot be listed, so what it holds is not in the set: {cause}");
            self.warnings.tell(NoticeKind::Unreadable, folder.input, &path, what);
        }
        names.retain(|name| {
            !matches!(&**name, b"." | b"..")
                && !self.filter.is_output(folder.change_key.identity, name)
        });
        names.sort_unstable();
        // A folder that changes while it is listed can give a name twice.
        names.dedup();
        let (names, examined) = (names.into_iter(), VecDeque::new());
        self.levels.push(Level { input: folder.input, path, names, examined });
    }
}
