//! The paths that the user named, and their paths in the set.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs::File;
use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::OnceLock;

use tercet_format::{ArchivePath, ArchivePathBuf};
use tercet_platform::dir::Dir;
use tercet_platform::path::{canonicalize, from_bytes, stat_no_follow, to_bytes, to_slash_bytes};
use tercet_platform::types::{FileKind, Stat};
use tercet_text::{escape, show};

use crate::diagnostics::error::{Error, Result};
use crate::dir_cursor::DirCursor;
use crate::pattern::exclusions::InputPaths;

/// What the root of a file system is called in a set.
const ROOT_NAME: &[u8] = b"root";

/// How inputs get their paths in the set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Naming {
    /// The last name, and as many folders before it as tell equal names apart.
    BaseNames,
    /// For a list of paths: all below the deepest folder that holds them all. A path that another
    /// already covers is dropped.
    BelowCommonFolder,
}

/// Why an input is in the set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum InputRole {
    Named,
    Listed,
    /// A folder on the path of another input. Its other contents are not packed.
    Parent,
}

pub(crate) struct Input {
    pub given: PathBuf,
    /// The folder that holds it.
    pub folder: PathBuf,
    /// Its name in `folder`.
    pub disk_name: Vec<u8>,
    pub set_path: ArchivePathBuf,
    pub stat: Stat,
    pub role: InputRole,
    /// The listed paths below it, each with its device.
    listed_below: BTreeMap<Vec<u8>, u64>,
    paths: OnceLock<InputPaths>,
}

impl Input {
    fn find(given: &Path, role: InputRole) -> Result<Self> {
        Self::try_find(given, role).map_err(|cause| Error::io("read", given, cause))
    }

    fn try_find(given: &Path, role: InputRole) -> io::Result<Self> {
        // `.`, `..` and `link/` stand for the folder that they lead to.
        let text = to_slash_bytes(given);
        let is_followed = given.file_name().is_none()
            || text.ends_with(b"/")
            || text.ends_with(b"/.")
            || role == InputRole::Parent;
        let real = if is_followed { canonicalize(given)? } else { given.to_owned() };
        let folder = real.parent().unwrap_or(&real);
        Ok(Self {
            given: given.to_owned(),
            folder: if folder.as_os_str().is_empty() { ".".into() } else { folder.to_owned() },
            disk_name: real.file_name().map_or(&b"."[..], to_bytes).to_vec(),
            set_path: given.file_name().or(real.file_name()).map_or(ROOT_NAME, to_bytes).into(),
            stat: stat_no_follow(&real)?,
            role,
            listed_below: BTreeMap::new(),
            paths: OnceLock::new(),
        })
    }

    /// The absolute path, with the links that the user typed where it has no `..`.
    fn absolute(&self) -> Result<PathBuf> {
        let has_dots = self.given.components().any(|part| part == Component::ParentDir);
        let absolute = match has_dots {
            true => canonicalize(&self.folder).map(|real| real.join(from_bytes(&self.disk_name))),
            false => std::path::absolute(&self.given),
        };
        let absolute = absolute.map_err(|cause| Error::io("read", &self.given, cause))?;
        Ok(absolute.components().collect())
    }

    /// The spellings of its path that an exclusion may use.
    pub fn paths(&self) -> &InputPaths {
        self.paths.get_or_init(|| InputPaths::new(&self.given, &self.set_path))
    }

    /// The device of the nearest path at or above `path` that the user named.
    pub fn device_at(&self, path: &ArchivePath) -> u64 {
        let below = ArchivePath::new(self.below_itself(path));
        let listed = below.ancestors().find_map(|it| self.listed_below.get(&it[..]));
        listed.copied().unwrap_or(self.stat.id.device)
    }

    /// The names in `folder` that lead to a listed path.
    pub fn names_towards_listed(&self, folder: &ArchivePath) -> Vec<Vec<u8>> {
        let start = [self.below_itself(folder), b"/"].concat();
        let later = self.listed_below.range(start.clone()..);
        let rests = later.map_while(|(path, _)| path.strip_prefix(&start[..]));
        rests.filter_map(|rest| ArchivePath::new(rest).components().next()).map(Vec::from).collect()
    }

    /// Whether a listed path is `path`, or lies below it.
    pub fn has_listed_at(&self, path: &ArchivePath) -> bool {
        self.listed_below.contains_key(self.below_itself(path))
            || !self.names_towards_listed(path).is_empty()
    }

    fn below_itself<'a>(&self, path: &'a ArchivePath) -> &'a [u8] {
        path.get(self.set_path.len() + 1..).unwrap_or_default()
    }

    /// The path of one of its entries, relative to `folder`.
    pub fn below_folder(&self, path: &ArchivePath) -> ArchivePathBuf {
        [&self.disk_name, &path[self.set_path.len()..]].concat().into()
    }

    /// The path of one of its entries, relative to the working folder.
    pub fn on_disk(&self, path: &ArchivePath) -> PathBuf {
        self.folder.join(from_bytes(&self.below_folder(path)))
    }

    /// The path of one of its entries as the user would type it.
    pub fn as_given(&self, path: &ArchivePath) -> PathBuf {
        match path.get(self.set_path.len() + 1..) {
            Some(below) => self.given.join(from_bytes(below)),
            None => self.given.clone(),
        }
    }
}

/// The one among `inputs`, which are in the order of the set, that `path` belongs to.
pub(crate) fn input_of<'a>(inputs: &'a [Input], path: &ArchivePath) -> Option<&'a Input> {
    let is_not_after = |input: &Input| input.set_path.components().le(path.components());
    let input = inputs[..inputs.partition_point(is_not_after)].last()?;
    let holds_it = input.role != InputRole::Parent && path.is_below(&input.set_path);
    (holds_it || *input.set_path == *path).then_some(input)
}

/// The name that the input at `path` has in a set, if no other input has the same.
pub(crate) fn base_name(path: &Path) -> Result<Vec<u8>> {
    Ok(Input::find(path, InputRole::Named)?.set_path.into())
}

/// The inputs and the folders on their paths in the set, in the order of the set.
pub(super) fn resolve_inputs(paths: &[&Path], naming: Naming) -> Result<Vec<Input>> {
    let role = if naming == Naming::BaseNames { InputRole::Named } else { InputRole::Listed };
    let mut inputs =
        paths.iter().map(|path| Input::find(path, role)).collect::<Result<Vec<_>>>()?;
    let distinct: HashSet<&ArchivePathBuf> = inputs.iter().map(|input| &input.set_path).collect();
    if distinct.len() < inputs.len() || naming == Naming::BelowCommonFolder {
        inputs = with_folders(inputs, naming)?;
    }
    inputs.sort_by(|a, b| a.set_path.components().cmp(b.set_path.components()));
    Ok(inputs)
}

/// Lengthens the inputs' paths in the set, and adds the folders that are then on them.
fn with_folders(inputs: Vec<Input>, naming: Naming) -> Result<Vec<Input>> {
    let located = inputs.into_iter().map(|input| Ok((input.absolute()?, input)));
    let mut located = located.collect::<Result<Vec<_>>>()?;
    if naming == Naming::BelowCommonFolder {
        located.sort_by(|(a, _), (b, _)| a.cmp(b));
        located.dedup_by(|(path, covered), (outer, input)| {
            let Ok(below) = path.strip_prefix(outer) else { return false };
            let is_covered = below.as_os_str().is_empty() || input.stat.kind == FileKind::Directory;
            if is_covered && !below.as_os_str().is_empty() {
                input.listed_below.insert(to_slash_bytes(below).into(), covered.stat.id.device);
            }
            is_covered
        });
    }
    let names: Vec<Names> = located.iter().map(|(absolute, _)| names_of(absolute)).collect();
    let kept = match naming {
        Naming::BaseNames => shortest_distinct(&names),
        Naming::BelowCommonFolder => {
            let kept = below_common_folder(&names);
            clashes(&names, &kept).first().map_or(Ok(kept), |pair| Err(*pair))
        }
    };
    let kept = kept.map_err(|pair| {
        let [first, second] = pair.map(|index| &located[index].1);
        Error::usage(format!(
            "{} and {} would both restore as {}; name only one of them",
            show(&first.given),
            show(&second.given),
            escape(&first.set_path)
        ))
        .with_path(&second.given)
    })?;

    let mut inputs = Vec::new();
    let mut parents = HashSet::new();
    for (index, (absolute, mut input)) in located.into_iter().enumerate() {
        input.set_path = names[index][names[index].len() - kept[index]..].join(&b'/').into();
        for (set_path, on_disk) in input.set_path.ancestors().zip(absolute.ancestors()).skip(1) {
            if parents.insert(set_path.to_owned()) {
                let parent = Input::find(on_disk, InputRole::Parent)?;
                inputs.push(Input { set_path: set_path.to_owned(), ..parent });
            }
        }
        inputs.push(input);
    }
    Ok(inputs)
}

/// On Windows the drive counts as a folder, so that `C:\docs` and `D:\docs` differ.
fn names_of(absolute: &Path) -> Names {
    let name_of = |part: Component<'_>| match part {
        Component::Normal(name) => Some(to_bytes(name).to_vec()),
        Component::Prefix(drive) => Some(
            to_bytes(drive.as_os_str()).iter().copied().filter(u8::is_ascii_alphanumeric).collect(),
        ),
        _ => None,
    };
    let names: Names = absolute.components().filter_map(name_of).collect();
    if names.is_empty() { vec![ROOT_NAME.to_vec()] } else { names }
}

/// An absolute path as its names, from the root down. It has at least one.
pub(super) type Names = Vec<Vec<u8>>;

/// For each path, the fewest names from its end that keep it apart from the others. The error has
/// the indices of two paths that cannot be told apart.
fn shortest_distinct(paths: &[Names]) -> std::result::Result<Vec<usize>, [usize; 2]> {
    let mut kept = vec![1; paths.len()];
    loop {
        let clashes = clashes(paths, &kept);
        if clashes.is_empty() {
            return Ok(kept);
        }
        let before = kept.clone();
        for [outer, inner] in clashes {
            let can_grow = |index: usize| before[index] < paths[index].len();
            if paths[outer] == paths[inner] || !(can_grow(outer) || can_grow(inner)) {
                return Err([outer, inner]);
            }
            if can_grow(inner) {
                kept[inner] = before[inner] + 1;
            }
            if can_grow(outer) && (before[outer] == before[inner] || !can_grow(inner)) {
                kept[outer] = before[outer] + 1;
            }
        }
    }
}

/// For each path, the number of its names below the deepest folder that holds all the paths.
fn below_common_folder(paths: &[Names]) -> Vec<usize> {
    let Some(first) = paths.first() else { return Vec::new() };
    let shared_with_first = |path: &Names| {
        first.iter().zip(&path[..path.len() - 1]).take_while(|(a, b)| a == b).count()
    };
    let shared = paths.iter().map(shared_with_first).min().unwrap_or(0);
    paths.iter().map(|path| path.len() - shared).collect()
}

/// The pairs in which the second path would be restored at or below the first.
fn clashes(paths: &[Names], kept: &[usize]) -> Vec<[usize; 2]> {
    let in_set = |index: usize| &paths[index][paths[index].len() - kept[index]..];
    let mut first_at = HashMap::new();
    for index in 0..paths.len() {
        first_at.entry(in_set(index)).or_insert(index);
    }
    let clash_of = |inner: usize| {
        let at_or_above = (1..=kept[inner]).filter_map(|len| first_at.get(&in_set(inner)[..len]));
        at_or_above.copied().find(|outer| *outer != inner).map(|outer| [outer, inner])
    };
    (0..paths.len()).filter_map(clash_of).collect()
}

/// Keeps the last folder open. Each thread needs its own.
#[derive(Default)]
pub(crate) struct DirCache<'a>(Option<(&'a Path, DirCursor<Dir>)>);

impl<'a> DirCache<'a> {
    /// Opens the file that has `path` in the set.
    pub fn open(&mut self, input: &'a Input, path: &ArchivePath) -> io::Result<File> {
        self.in_parent(input, path, Dir::open_file)
    }

    /// Opens the folder that has `path` in the set.
    pub fn open_folder(&mut self, input: &'a Input, path: &ArchivePath) -> io::Result<&Dir> {
        self.cursor(input)?.open(&input.below_folder(path))
    }

    /// Calls `action` with the folder that holds the entry, and the entry's name there.
    pub fn in_parent<T>(
        &mut self,
        input: &'a Input,
        path: &ArchivePath,
        action: impl FnOnce(&Dir, &[u8]) -> io::Result<T>,
    ) -> io::Result<T> {
        let path = input.below_folder(path);
        action(self.cursor(input)?.open_parent(&path)?, path.name())
    }

    fn cursor(&mut self, input: &'a Input) -> io::Result<&mut DirCursor<Dir>> {
        self.0.take_if(|(folder, _)| folder.as_os_str() != input.folder.as_os_str());
        match &mut self.0 {
            Some((_, cursor)) => Ok(cursor),
            none => {
                Ok(&mut none.insert((&input.folder, DirCursor::new(Dir::open(&input.folder)?))).1)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn paths(text: &str) -> Vec<Names> {
        text.split(' ').map(|path| path.split('/').map(Vec::from).collect()).collect()
    }

    #[test]
    fn only_clashing_paths_keep_more_than_their_last_name() {
        assert_eq!(shortest_distinct(&paths("h/x/docs h/y/docs h/z/f")), Ok(vec![2, 2, 1]));
        assert_eq!(shortest_distinct(&paths("a/x/docs b/x/docs b/y/docs")), Ok(vec![3, 3, 2]));
        assert_eq!(shortest_distinct(&paths("g/x h/x/docs h/y/docs")), Ok(vec![1, 3, 2]));
        assert_eq!(shortest_distinct(&paths("etc old/etc")), Ok(vec![1, 2]));
        assert_eq!(shortest_distinct(&paths("h/a h/b h/a")), Err([0, 2]));
    }

    #[test]
    fn listed_paths_lose_only_the_folders_that_all_share() {
        assert_eq!(below_common_folder(&paths("h/p/2025/a h/p/2026/b h/p/c")), [2, 2, 1]);
        assert_eq!(below_common_folder(&paths("h/p/a")), [1]);
        assert_eq!(below_common_folder(&paths("etc home/u")), [1, 2]);
    }
}
