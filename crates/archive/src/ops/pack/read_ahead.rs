//! Asks the disk for the contents of planned shards. Otherwise each worker would wait for one small
//! file after another.

use std::ops::Range;
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Weak};

use tercet_format::ArchivePathBuf;
use tercet_platform::file::start_read_ahead;
use tercet_platform::process::disk_reads;

use crate::input::dir_cache::DirCache;
use crate::input::inputs::Input;
use crate::ops::pack::open_file::OpenFile;
use crate::ops::pack::plan::{PlannedEntry, ShardPlan};

/// While this many wait, further shards are left to the workers.
const MAX_WAITING_SHARDS: usize = 8;

enum Request<'a> {
    /// Weak, so that waiting requests keep no file open.
    Segment(Weak<OpenFile>, Vec<Range<u64>>),
    WholeFile(&'a Input, ArchivePathBuf, u64),
}

pub(super) struct ReadAhead<'a> {
    requests: SyncSender<Vec<Request<'a>>>,
    disk_reads: u64,
}

impl<'a> ReadAhead<'a> {
    /// Runs `work`, and beside it a thread that serves its requests.
    pub fn during<T>(work: impl FnOnce(Self) -> T) -> T {
        let (requests, waiting) = mpsc::sync_channel::<Vec<Request<'a>>>(MAX_WAITING_SHARDS);
        let serve = move || {
            let mut dir_cache = DirCache::default();
            waiting.iter().flatten().for_each(|request| request.serve(&mut dir_cache));
        };
        std::thread::scope(|scope| {
            // If this thread cannot start, packing is only slower.
            let _ = std::thread::Builder::new().spawn_scoped(scope, serve);
            work(Self { requests, disk_reads: disk_reads() })
        })
    }

    /// Does nothing while all comes from the cache, as it costs a second opening of each file.
    pub fn request(&mut self, shard: &ShardPlan<'a>) {
        let before = std::mem::replace(&mut self.disk_reads, disk_reads());
        if self.disk_reads > before {
            let _ = self.requests.try_send(shard.entries.iter().filter_map(Request::of).collect());
        }
    }
}

impl<'a> Request<'a> {
    fn of(planned: &PlannedEntry<'a>) -> Option<Self> {
        let content = planned.entry.content()?;
        let ranges = content.extents.iter().map(|run| run.offset..run.offset + u64::from(run.len));
        Some(match &planned.file {
            Some(file) => Self::Segment(Arc::downgrade(file), ranges.collect()),
            None => Self::WholeFile(planned.input, planned.entry.path.clone(), content.size),
        })
    }

    /// An error is left for the worker to meet and report.
    fn serve(self, dir_cache: &mut DirCache<'a>) {
        match self {
            Self::Segment(file, ranges) => {
                if let Some(file) = file.upgrade().as_deref().and_then(OpenFile::on_disk) {
                    ranges.into_iter().for_each(|range| start_read_ahead(file, range));
                }
            }
            Self::WholeFile(input, path, len) => {
                if let Ok(file) = dir_cache.open(input, &path) {
                    start_read_ahead(&file, 0..len);
                }
            }
        }
    }
}
