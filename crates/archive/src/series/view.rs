//! Which version of each path a series shows.

use std::collections::{BTreeMap, VecDeque};

use tercet_format::index::{Kind, Version};
use tercet_format::{ArchivePath, ArchivePathBuf};

use crate::diagnostics::error::Result;
use crate::series::index::Versions;

/// A series as one tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum View {
    /// All that was ever added, in its newest version. What has moved is only where it is now. Where
    /// a path was both a folder and something else, the earlier of the two has `.gone-N` after its name.
    #[default]
    Everything,
    /// The inputs as they stood at the set with this number.
    At(u32),
    /// The inputs as they stood at the newest set.
    Last,
}

pub(crate) struct Shown {
    /// It differs from the version's own only after a clash.
    pub path: ArchivePathBuf,
    pub version: Version,
    /// How many earlier contents the path has had.
    pub older: u32,
}

/// The versions of one path that may be shown.
#[derive(Default)]
struct Candidates {
    path: ArchivePathBuf,
    folder: Option<Version>,
    other: Option<Version>,
    /// The last before `other` that was deleted.
    deleted: Option<Version>,
    older: u32,
    /// For a folder that has given way: what was below it, with relative paths.
    below: Vec<Candidates>,
}

/// Gives what a view shows, in the order of a set.
pub(crate) struct ViewCursor<'a> {
    versions: Versions<'a>,
    /// `None` for [`View::Everything`].
    at: Option<u32>,
    /// What has got a suffix, and waits for its turn under that name.
    renamed: BTreeMap<Vec<u8>, Candidates>,
    /// The gone folders above the current path in which nothing is shown yet, and whether they ever held anything.
    gone_folders: Vec<(Shown, bool)>,
    ready: VecDeque<Shown>,
    /// The earlier contents of the paths so far that show nothing, as their file has moved.
    pub older_of_moved: u64,
}

impl<'a> ViewCursor<'a> {
    pub fn new(versions: Versions<'a>, at: Option<u32>) -> Self {
        Self {
            versions,
            at,
            renamed: BTreeMap::new(),
            gone_folders: Vec::new(),
            ready: VecDeque::new(),
            older_of_moved: 0,
        }
    }

    pub fn next(&mut self) -> Result<Option<Shown>> {
        while self.ready.is_empty() {
            let Some(mut found) = self.next_path_if(|_| true)? else {
                self.leave_folders(None);
                break;
            };
            self.settle_clash(&mut found)?;
            self.leave_folders(Some(&found.path));
            self.gone_folders.last_mut().into_iter().for_each(|(_, held_any)| *held_any = true);
            let Candidates { path, folder, other, older, .. } = found;
            match folder.or(other).map(|version| Shown { path, version, older }) {
                Some(it)
                    if self.at.is_none()
                        && it.version.kind == Kind::Directory
                        && it.version.gone > 0 =>
                {
                    self.gone_folders.push((it, false))
                }
                shown => shown.into_iter().for_each(|it| self.show(it)),
            }
        }
        Ok(self.ready.pop_front())
    }

    fn show(&mut self, shown: Shown) {
        self.ready.extend(self.gone_folders.drain(..).map(|(folder, _)| folder).chain([shown]));
    }

    /// A gone folder whose contents have all moved is not shown. One that was always empty is.
    fn leave_folders(&mut self, next: Option<&ArchivePath>) {
        let is_left =
            |(folder, _): &mut (Shown, bool)| next.is_none_or(|it| !it.is_below(&folder.path));
        while let Some((folder, held_any)) = self.gone_folders.pop_if(is_left) {
            if !held_any && !folder.version.moved {
                self.show(folder);
            }
        }
    }

    fn settle_clash(&mut self, found: &mut Candidates) -> Result<()> {
        let (Some(folder), Some(other)) = (&found.folder, &found.other) else { return Ok(()) };
        let (is_folder_older, later) = (folder.added < other.added, folder.added.max(other.added));
        let mut loser = Candidates::default();
        let slot = if is_folder_older { &mut found.folder } else { &mut found.other };
        let Some(mut version) = slot.take() else { return Ok(()) };
        version.gone = if version.gone == 0 { later } else { version.gone };
        loser.path =
            [&found.path[..], format!(".gone-{}", version.gone).as_bytes()].concat().into();
        if is_folder_older {
            loser.folder = Some(version);
            while let Some(inner) = self.next_path_if(|it| it.is_below(&found.path))? {
                loser
                    .below
                    .push(Candidates { path: inner.path[found.path.len() + 1..].into(), ..inner });
            }
        } else {
            (loser.other, loser.older) = (Some(version), std::mem::take(&mut found.older));
        }
        self.rename(loser);
        Ok(())
    }

    fn rename(&mut self, mut found: Candidates) {
        let key = |path: &ArchivePath| {
            Vec::from_iter(path.iter().map(|it| if *it == b'/' { 0 } else { *it }))
        };
        while self.renamed.contains_key(&key(&found.path)) {
            found.path = with_tilde(&found.path);
        }
        self.renamed.insert(key(&found.path), found);
    }

    fn next_path_if(&mut self, test: impl Fn(&ArchivePath) -> bool) -> Result<Option<Candidates>> {
        while let Some(first) = self.renamed.first_entry() {
            let order = self.versions.peek()?.map(|next| first.get().path.order(&next.path));
            if order.is_some_and(|it| it.is_gt()) {
                break;
            } else if !test(&first.get().path) {
                return Ok(None);
            }
            let mut found = first.remove();
            if order.is_some_and(|it| it.is_eq()) {
                self.rename(Candidates { path: with_tilde(&found.path), ..found });
                continue;
            }
            for inner in std::mem::take(&mut found.below) {
                self.rename(Candidates { path: found.path.join(&inner.path), ..inner });
            }
            return Ok(Some(found));
        }
        let Some(first) = self.versions.next_if(|it| test(&it.path))? else { return Ok(None) };
        let (mut found, mut next) =
            (Candidates { path: first.path.clone(), ..Candidates::default() }, Some(first));
        while let Some(version) = next {
            found.consider(version, self.at);
            next = self.versions.next_if(|it| it.path == found.path)?;
        }
        if found.folder.is_none() && found.other.is_none() && self.at.is_none() {
            self.older_of_moved += u64::from(found.older);
        }
        Ok(Some(found))
    }
}

impl Candidates {
    fn consider(&mut self, version: Version, at: Option<u32>) {
        match at {
            Some(at) if version.added > at => return,
            Some(_) => (self.folder, self.other) = (None, None),
            None => {}
        }
        match version.kind {
            _ if at.is_some_and(|at| (1..=at).contains(&version.gone)) => {}
            Kind::Directory => self.folder = Some(version),
            _ => {
                // What has moved leaves its path to a file that was deleted from there before.
                let has_left = at.is_none() && version.moved;
                let old = self.other.take_if(|old| !has_left || old.gone == 0);
                self.older += u32::from(
                    old.as_ref().is_some_and(|it| it.size > 0 && it.sha256 != version.sha256),
                );
                self.deleted = old.filter(|it| it.gone > 0).or(self.deleted.take());
                if !has_left {
                    self.other = Some(version);
                } else if self.other.is_none()
                    && let Some(deleted) = self.deleted.take()
                {
                    (self.other, self.older) = (Some(deleted), self.older.saturating_sub(1));
                }
            }
        }
    }
}

fn with_tilde(path: &ArchivePath) -> ArchivePathBuf {
    [&path[..], b"~"].concat().into()
}
