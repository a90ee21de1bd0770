//! Goes through the inputs and the index side by side, and decides what an add does with each path.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};

use tercet_format::index::{Digest, Kind, Version};
use tercet_format::{ArchivePath, ArchivePathBuf, EntryKind};
use tercet_platform::types::FileId;

use crate::create::versions::link_of;
use crate::diagnostics::error::Result;
use crate::input::inputs::{DirCache, Input, input_of};
use crate::input::stat::{ChangeKey, SourceEntry};
use crate::input::walk::DirWalker;
use crate::input::warnings::{InputWarnings, Problem};
use crate::ops::pack::add::changes::{Action, Change, Class};
use crate::ops::pack::tree::{InputTree, InputYields};
use crate::payload::sha256::Sha256;
use crate::runtime::control::{Control, Stage};
use crate::runtime::pipeline::Pipeline;
use crate::series::index::Index;

/// A job for a worker ends after this many files, or bytes to hash.
const JOB_FILES: usize = 64;
const JOB_LEN: u64 = 16 << 20;
const READ_LEN: usize = 256 << 10;

pub(super) struct Scan<'a> {
    pub tree: &'a InputTree,
    pub index: &'a Index,
    pub warnings: &'a InputWarnings<'a>,
    pub control: &'a Control,
    pub hashes_all: bool,
    /// A change time from this second on may not move at the next write.
    pub trusted_before: i64,
    /// The sets that are not in the places where they should be.
    pub missing_sets: &'a BTreeSet<u32>,
    /// The most bytes to store, unless one file has more.
    pub set_size: u64,
    /// The content before this path has had its turn in an earlier set of this run.
    pub resume_at: Option<&'a ArchivePath>,
}

#[derive(Default)]
pub(super) struct Findings {
    /// In the order of a set.
    pub changes: Vec<Change>,
    /// The first file that did not fit into this set.
    pub cut: Option<ArchivePathBuf>,
    /// For each set that is missing or lost.
    pub at_risk: BTreeMap<u32, AtRisk>,
    /// The hashes of all that those sets held.
    pub lost_content: HashSet<Digest>,
}

/// How many files have their newest version in one set.
#[derive(Clone, Copy, Default)]
pub(super) struct AtRisk {
    pub on_disk: u64,
    pub deleted: u64,
}

/// What is on disk, and not known to be as the index has it.
struct Suspect<'a> {
    input: &'a Input,
    path: ArchivePathBuf,
    size: u64,
    link: u64,
    /// What it is if its content is new.
    class: Class,
    old_sum: Option<Digest>,
    /// Whether only its content may differ from the index, which holds that safely.
    may_be_unchanged: bool,
    keys: MoveKeys,
}

/// Equal for a path that is gone and the one that it has become: the first key if that kept its name
/// and time, and the second in any case.
type MoveKeys = [u64; 2];

/// Content that can be referred to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Held {
    size: u64,
    /// The first bytes of its hash.
    sum: u64,
    /// The chunk of the index that tells of it.
    chunk: u32,
}

struct Absent {
    path: ArchivePathBuf,
    size: u64,
    is_folder: bool,
    /// Whether it has become a folder, or its folder something else.
    is_displaced: bool,
    keys: MoveKeys,
}

#[derive(Default)]
struct Walked<'a> {
    suspects: Vec<Suspect<'a>>,
    absent: Vec<Absent>,
    held: Vec<Held>,
    /// What may be an absent path under a new name, with the index of its change if it is of this set.
    arrivals: Vec<(MoveKeys, Option<usize>)>,
    findings: Findings,
    links: HashMap<FileId, u64>,
    hasher: RandomState,
}

enum Verdict {
    Unreadable(io::Error),
    Store,
    Restamp(u32),
    /// With the chunk that may tell of the same content.
    Refer(Box<Version>, u32),
}

impl<'a> Scan<'a> {
    pub fn run(&self) -> Result<Findings> {
        self.control.observe(|observer| observer.begin(Stage::Scanning));
        let mut walked = self.walk()?;
        let mut findings = std::mem::take(&mut walked.findings);
        self.examine(&mut walked, &mut findings)?;
        self.add_gone(walked, &mut findings);
        findings.changes.sort_by(|a, b| a.path.order(&b.path).then(b.is_gone().cmp(&a.is_gone())));
        Ok(findings)
    }

    fn is_lost(&self, set: u32) -> bool {
        self.index.header.is_lost(set)
    }

    fn is_safe(&self, version: &Version) -> bool {
        version
            .holder()
            .is_some_and(|(set, _)| !self.is_lost(set) && !self.missing_sets.contains(&set))
            && version.sha256.is_some()
    }

    fn walk(&self) -> Result<Walked<'a>> {
        let InputTree { inputs, filter, .. } = self.tree;
        let (mut walker, mut versions) = (
            DirWalker::new(inputs, filter, self.warnings, self.control),
            self.index.versions(self.control)?,
        );
        let (mut walked, mut yields, mut displacer) =
            (Walked::default(), InputYields::default(), None::<ArchivePathBuf>);
        let sets = &self.index.header.sets;
        let run_start =
            (sets.len() - sets.iter().rev().take_while(|set| set.partial).count()) as u32 + 1;
        let mut live = walker.next()?;
        loop {
            let order = match (versions.peek()?, &live) {
                (None, None) => break,
                (Some(old), Some(live)) => old.path.order(&live.entry.path),
                (old, _) => {
                    if old.is_some() {
                        Ordering::Less
                    } else {
                        Ordering::Greater
                    }
                }
            };
            let mut old = None::<Version>;
            while order.is_le()
                && let Some(version) =
                    versions.next_if(|it| old.as_ref().is_none_or(|old| old.path == it.path))?
            {
                let sum = version.sha256.filter(|_| self.is_safe(&version));
                walked.findings.lost_content.extend(version.sha256.filter(|_| sum.is_none()));
                walked.held.extend(sum.map(|sum| Held {
                    size: version.size,
                    sum: start_of(sum),
                    chunk: versions.chunk() as u32,
                }));
                old = Some(version);
            }
            if let Some(old) = old.as_ref().filter(|it| !it.moved)
                && let Some((set, _)) = old.holder().filter(|_| !old.changed && !self.is_safe(old))
            {
                let at_risk = walked.findings.at_risk.entry(set).or_default();
                *(if order.is_eq() && old.gone == 0 {
                    &mut at_risk.on_disk
                } else {
                    &mut at_risk.deleted
                }) += 1;
            }
            old.take_if(|it| it.gone > 0);
            let Some(found) = live.take_if(|_| order.is_ge()) else {
                let Some(old) = old else { continue };
                let is_displaced = displacer.as_ref().is_some_and(|it| old.path.is_below(it));
                if is_displaced || input_of(inputs, &old.path).is_some() {
                    walked.add_absent(old, is_displaced);
                }
                continue;
            };
            yields.count(found.input, &found.entry, found.stat.len);
            if let Some(old) = old.take_if(|it| {
                it.kind != Kind::Directory && found.entry.kind == EntryKind::Directory
            }) {
                walked.add_absent(old, true);
            }
            if let Some(old) = &old {
                if old.kind == Kind::Directory && found.entry.kind != EntryKind::Directory {
                    displacer = Some(old.path.clone());
                }
                if old.added >= run_start && old.holder().is_none_or(|(set, _)| set != old.added) {
                    walked.arrivals.push((walked.keys_of(old), None));
                }
            }
            self.compare(found, old, &mut walked);
            live = walker.next()?;
        }
        if self.resume_at.is_none() {
            filter.warn_unmatched(self.control);
            yields.warn_about_empty_folders(self.control);
        }
        Ok(walked)
    }

    fn compare(&self, found: SourceEntry<'a>, old: Option<Version>, walked: &mut Walked<'a>) {
        let key = ChangeKey::of(&found.stat);
        let has_stamp = old
            .as_ref()
            .is_some_and(|old| old.stamp != 0 && old.stamp == key.stamp(self.trusted_before));
        // A file keeps its number while it is untouched, though its first name is not among this run's inputs.
        let kept_link = old.as_ref().map(|old| old.link).filter(|link| *link != 0 && has_stamp);
        let first_link = || kept_link.unwrap_or_else(|| link_of(&found.entry.path));
        let link = if found.has_other_names() {
            *walked.links.entry(found.stat.id).or_insert_with(first_link)
        } else {
            0
        };
        let mut new = Version { link, ..Version::of(found.entry, 0) };
        // Each run changes the time of a folder that it writes to.
        if let Some(old) =
            old.as_ref().filter(|_| self.tree.filter.own_files.folders.contains(&found.stat.id))
        {
            (new.mtime, new.nanos) = (old.mtime, old.nanos);
        }
        let holder = old.as_ref().and_then(|old| Some(old.holder()?.0));
        let is_alike = old.as_ref().is_some_and(|old| old.looks_like(&new) && !old.changed);
        let is_lost = holder.is_some_and(|set| self.is_lost(set));
        let has_had_turn =
            new.size > 0 && self.resume_at.is_some_and(|at| new.path.order(at).is_lt());
        // Whether a missing set is lost for good is for its owner to say.
        let is_missing = holder.is_some_and(|set| self.missing_sets.contains(&set));
        let is_unchanged = new.size == 0 || is_missing || (has_stamp && !self.hashes_all);
        if has_had_turn || (is_alike && !is_lost && is_unchanged) {
            return;
        }
        let is_safe = old.as_ref().is_some_and(|old| self.is_safe(old));
        let class = match &old {
            _ if new.kind == Kind::Directory => Class::Folder,
            None => Class::New,
            Some(_) if is_alike && !is_safe => Class::StoredAgain,
            Some(old)
                if (old.kind, old.size, &old.target, old.device)
                    == (new.kind, 0, &new.target, new.device)
                    && new.size == 0 =>
            {
                Class::Metadata
            }
            Some(_) => Class::Changed,
        };
        let keys = if new.size == 0 && old.is_none() { walked.keys_of(&new) } else { [0; 2] };
        let (old_sum, may_be_unchanged) = (old.and_then(|old| old.sha256), is_alike && is_safe);
        walked.suspects.push(Suspect {
            input: found.input,
            path: new.path,
            size: new.size,
            link,
            class,
            old_sum,
            may_be_unchanged,
            keys,
        });
    }

    /// Opens each file that may have to be stored, and hashes it if the series holds any content of its size.
    fn examine(&self, walked: &mut Walked<'a>, findings: &mut Findings) -> Result<()> {
        let (mut suspects, mut held) =
            (std::mem::take(&mut walked.suspects).into_iter(), std::mem::take(&mut walked.held));
        if suspects.len() > 0 {
            held.sort_unstable();
        }
        let (mut stored_len, mut references) = (0_u64, BTreeMap::<u32, Vec<usize>>::new());
        let is_cut = std::cell::Cell::new(false);
        let next_job = || {
            let (mut job, mut len) = (Vec::new(), 0);
            while job.len() < JOB_FILES
                && len < JOB_LEN.min(self.set_size.max(1))
                && let Some(next) = suspects.find(|it| it.size == 0 || !is_cut.get())
            {
                len += next.size;
                job.push(next);
            }
            Ok((!job.is_empty()).then_some(job))
        };
        let judge = |job: Vec<Suspect<'a>>| {
            let (mut dirs, mut buffer) = (DirCache::default(), Vec::new());
            job.into_iter()
                .map(|it| Ok((self.judge(&it, &held, &mut dirs, &mut buffer)?, it)))
                .collect::<Result<Vec<_>>>()
        };
        Pipeline::new(self.control, READ_LEN as u64)?.run(next_job, judge, |judged| {
            for (verdict, suspect) in
                judged.into_iter().filter(|(_, it)| it.size == 0 || !is_cut.get())
            {
                let Suspect { input, path, size, link, mut class, mut keys, old_sum, .. } = suspect;
                let at = findings.changes.len();
                let action = match verdict {
                    Verdict::Unreadable(cause) => {
                        self.warnings.report(input, &path, Problem::Unreadable(cause));
                        continue;
                    }
                    Verdict::Store
                        if stored_len > 0
                            && size > 0
                            && stored_len.saturating_add(size) > self.set_size =>
                    {
                        findings.cut = Some(path);
                        is_cut.set(true);
                        continue;
                    }
                    Verdict::Store => {
                        stored_len = stored_len.saturating_add(size);
                        Action::Store { link }
                    }
                    Verdict::Restamp(stamp) => Action::Restamp(stamp),
                    Verdict::Refer(version, chunk) => {
                        references.entry(chunk).or_default().push(at);
                        match version.sha256 == old_sum {
                            true if class == Class::StoredAgain => {}
                            true => class = Class::Metadata,
                            false => (class, keys) = (Class::Copied, walked.keys_of(&version)),
                        }
                        Action::Refer(Box::new(Version { link, ..*version }))
                    }
                };
                walked.arrivals.extend((keys != [0; 2]).then_some((keys, Some(at))));
                findings.changes.push(Change { path, size, class, action });
            }
            Ok(None)
        })?;
        references
            .into_iter()
            .try_for_each(|(chunk, changes)| self.resolve(chunk, &changes, &mut findings.changes))
    }

    fn judge(
        &self,
        suspect: &Suspect<'a>,
        held: &[Held],
        dirs: &mut DirCache<'a>,
        buffer: &mut Vec<u8>,
    ) -> Result<Verdict> {
        let Suspect { input, path, size, .. } = suspect;
        let mut file = match (*size > 0).then(|| dirs.open(input, path)) {
            None => return Ok(Verdict::Store),
            Some(Err(cause)) => return Ok(Verdict::Unreadable(cause)),
            Some(Ok(file)) => file,
        };
        let first_from =
            |key: (u64, u64)| held.get(held.partition_point(|it| (it.size, it.sum) < key));
        let is_size_held = first_from((*size, 0)).is_some_and(|it| it.size == *size);
        // Storing a file also reports what is wrong with it.
        let Some(found) = is_size_held.then(|| dirs.stat(input, path)).flatten() else {
            return Ok(Verdict::Store);
        };
        let (mut hasher, mut len) = (Sha256::default(), 0);
        buffer.resize(buffer.len().max(READ_LEN.min(*size as usize + 1)), 0);
        loop {
            self.control.check()?;
            match file.read(buffer) {
                Ok(0) => break,
                Ok(count) if len + count as u64 <= *size => {
                    hasher.add(len, &buffer[..count], self.control)?;
                    self.control.advance(count as u64);
                    len += count as u64;
                }
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                _ => return Ok(Verdict::Store),
            }
        }
        let (sum, key) = (hasher.finish(), ChangeKey::of(&found.stat));
        let is_steady = tercet_platform::file::stat(&file)
            .is_ok_and(|now| !ChangeKey::of(&now).has_changed_since(key));
        let same =
            first_from((len, start_of(sum))).filter(|it| (it.size, it.sum) == (len, start_of(sum)));
        let stamp = key.stamp(self.trusted_before);
        Ok(match same.filter(|_| is_steady && len == found.stat.len) {
            None => Verdict::Store,
            Some(_) if suspect.may_be_unchanged && suspect.old_sum == Some(sum) => {
                Verdict::Restamp(stamp)
            }
            Some(Held { chunk, .. }) => {
                let version = Version::of(found.entry, self.index.header.last() + 1);
                Verdict::Refer(Box::new(Version { sha256: Some(sum), stamp, ..version }), *chunk)
            }
        })
    }

    /// Tells the references at these indices where their content is.
    fn resolve(&self, chunk: u32, indices: &[usize], changes: &mut [Change]) -> Result<()> {
        let versions = self.index.versions_in(chunk as usize)?;
        let by_content: HashMap<_, _> = versions
            .iter()
            .filter(|it| self.is_safe(it))
            .map(|it| ((it.size, it.sha256), it))
            .collect();
        for at in indices {
            let change = &mut changes[*at];
            if let Action::Refer(version) = &mut change.action {
                match by_content.get(&(version.size, version.sha256)) {
                    Some(holder) => version.refer_to(holder),
                    // Only the start of the hash was the same.
                    None => {
                        (change.class, change.action) =
                            (Class::New, Action::Store { link: version.link })
                    }
                }
            }
        }
        Ok(())
    }

    /// While a run goes on in another set, what is absent may yet prove to have moved.
    fn add_gone(&self, Walked { mut absent, arrivals, .. }: Walked<'a>, findings: &mut Findings) {
        let (unwalked, mut lookup) = (self.warnings.paths(), NameLookup::default());
        // The walk also passes over what is excluded.
        let mut is_gone = |path: &ArchivePath| {
            !path.ancestors().any(|it| unwalked.contains(it))
                && input_of(&self.tree.inputs, path).is_some_and(|input| lookup.lacks(input, path))
        };
        absent.retain(|it| it.is_displaced || (findings.cut.is_none() && is_gone(&it.path)));
        let (mut moved, mut taken) = (vec![false; absent.len()], HashSet::new());
        for round in 0..2 {
            let mut waiting = HashMap::<u64, Vec<usize>>::new();
            let free = arrivals
                .iter()
                .enumerate()
                .rev()
                .filter(|(at, _)| !absent.is_empty() && !taken.contains(at));
            free.for_each(|(at, (keys, _))| waiting.entry(keys[round]).or_default().push(at));
            for (gone, is_moved) in absent.iter().zip(&mut moved).filter(|(_, it)| !**it) {
                let Some(arrival) = waiting.get_mut(&gone.keys[round]).and_then(Vec::pop) else {
                    continue;
                };
                *is_moved = taken.insert(arrival);
                arrivals[arrival]
                    .1
                    .into_iter()
                    .for_each(|at| findings.changes[at].class = Class::MoveTarget);
            }
        }
        findings.changes.extend(absent.into_iter().zip(moved).map(
            |(Absent { path, size, is_folder, .. }, moved)| {
                let class = if is_folder {
                    Class::Folder
                } else if moved {
                    Class::Moved
                } else {
                    Class::Gone
                };
                Change { path, size, class, action: Action::Gone { moved } }
            },
        ));
    }
}

/// Looks for names in the listings of their folders. Some file systems would also find a file by its
/// old name after a change of case.
#[derive(Default)]
struct NameLookup<'a> {
    dirs: DirCache<'a>,
    /// The folders above the last path, each with its names if they could be read.
    listings: HashMap<ArchivePathBuf, Option<HashSet<Vec<u8>>>>,
}

impl<'a> NameLookup<'a> {
    fn lacks(&mut self, input: &'a Input, path: &ArchivePath) -> bool {
        self.listings.retain(|folder, _| path.is_below(folder));
        let below_input =
            Vec::from_iter(path.ancestors().take_while(|it| it.is_below(&input.set_path)));
        below_input.into_iter().rev().any(|it| {
            let list = || {
                self.dirs.in_parent(input, it.parent(), |dir, name| dir.list(name)?.collect()).ok()
            };
            self.listings
                .entry(it.parent().to_owned())
                .or_insert_with(list)
                .as_ref()
                .is_some_and(|names| !names.contains(it.name()))
        })
    }
}

impl Walked<'_> {
    fn add_absent(&mut self, old: Version, is_displaced: bool) {
        let (keys, is_folder) = (self.keys_of(&old), old.kind == Kind::Directory);
        self.absent.push(Absent { path: old.path, size: old.size, is_folder, is_displaced, keys });
    }

    fn keys_of(&self, version: &Version) -> MoveKeys {
        let time = (version.mtime, version.nanos);
        // What has no content is told by its time.
        let content = version.sha256.ok_or((
            version.kind,
            &version.target,
            version.device,
            version.size,
            time,
        ));
        [self.hasher.hash_one((content, time, version.path.name())), self.hasher.hash_one(content)]
    }
}

fn start_of(sum: Digest) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|at| sum.0[at]))
}
