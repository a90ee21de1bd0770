//! The paths that the user named, and their paths in the set.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fs::File;
use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::OnceLock;

use tercet_format::{ArchivePath, ArchivePathBuf};
use tercet_platform::dir::Dir;
use tercet_platform::path::{canonicalize, from_bytes, stat_no_follow, to_bytes, to_slash_bytes};
use tercet_platform::types::FileKind;
use tercet_text::{escape, show};

use crate::diagnostics::error::{Error, Result};
use crate::dir_cursor::DirCursor;
use crate::pattern::exclusions::{Exclusions, InputPaths};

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

/// A list may have millions of these, so it holds little.
pub(crate) struct Input {
    pub given: PathBuf,
    pub set_path: ArchivePathBuf,
    pub kind: FileKind,
    pub device: u64,
    pub role: InputRole,
    as_folder: Option<Box<InputFolder>>,
}

/// What only a folder needs.
#[derive(Default)]
struct InputFolder {
    /// The folder that the given path leads to, if it stands for that.
    followed: Option<PathBuf>,
    /// The listed paths below it, each with its device.
    listed_below: BTreeMap<Box<[u8]>, u64>,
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
        let followed = is_followed.then(|| canonicalize(given)).transpose()?;
        let real = followed.as_deref().unwrap_or(given);
        let stat = stat_no_follow(real)?;
        Ok(Self {
            given: given.into(),
            set_path: given.file_name().or(real.file_name()).map_or(ROOT_NAME, to_bytes).into(),
            kind: stat.kind,
            device: stat.id.device,
            role,
            as_folder: (stat.kind == FileKind::Directory)
                .then(|| Box::new(InputFolder { followed, ..InputFolder::default() })),
        })
    }

    fn real(&self) -> &Path {
        self.as_folder.as_ref().and_then(|it| it.followed.as_ref()).unwrap_or(&self.given)
    }

    fn listed_below(&self) -> &BTreeMap<Box<[u8]>, u64> {
        static NONE: BTreeMap<Box<[u8]>, u64> = BTreeMap::new();
        self.as_folder.as_ref().map_or(&NONE, |it| &it.listed_below)
    }

    /// The folder that holds it.
    pub fn folder(&self) -> &Path {
        let folder = self.real().parent().unwrap_or(self.real());
        if folder.as_os_str().is_empty() { Path::new(".") } else { folder }
    }

    /// Its name in [`folder`](Self::folder).
    fn disk_name(&self) -> &[u8] {
        self.real().file_name().map_or(b".", to_bytes)
    }

    /// The absolute path, with the links that the user typed where it has no `..`.
    fn absolute(&self) -> Result<PathBuf> {
        let has_dots = self.given.components().any(|part| part == Component::ParentDir);
        let absolute = match has_dots {
            true => canonicalize(self.folder()).map(|real| real.join(from_bytes(self.disk_name()))),
            false => std::path::absolute(&self.given),
        };
        let absolute = absolute.map_err(|cause| Error::io("read", &self.given, cause))?;
        Ok(absolute.components().collect())
    }

    /// Whether `path`, which is one of its entries, is excluded under any of its spellings.
    pub fn is_excluded(
        &self,
        path: &ArchivePath,
        exclusions: &Exclusions,
        is_folder: impl FnOnce() -> bool,
    ) -> bool {
        let paths = || InputPaths::new(&self.given, &self.set_path);
        !exclusions.is_empty()
            && match &self.as_folder {
                Some(it) => {
                    exclusions.excludes_on_disk(it.paths.get_or_init(paths), path, is_folder)
                }
                None => exclusions.excludes_on_disk(&paths(), path, is_folder),
            }
    }

    /// The device of the nearest path at or above `path` that the user named.
    pub fn device_at(&self, path: &ArchivePath) -> u64 {
        let below = ArchivePath::new(self.below_itself(path));
        let listed = below.ancestors().find_map(|it| self.listed_below().get(&it[..]));
        listed.copied().unwrap_or(self.device)
    }

    /// The names in `folder` that lead to a listed path.
    pub fn names_towards_listed(&self, folder: &ArchivePath) -> Vec<Vec<u8>> {
        let start = [self.below_itself(folder), b"/"].concat();
        let later = self.listed_below().range(Box::from(&start[..])..);
        let rests = later.map_while(|(path, _)| path.strip_prefix(&start[..]));
        rests.filter_map(|rest| ArchivePath::new(rest).components().next()).map(Vec::from).collect()
    }

    /// Whether a listed path is `path`, or lies below it.
    pub fn has_listed_at(&self, path: &ArchivePath) -> bool {
        self.listed_below().contains_key(self.below_itself(path))
            || !self.names_towards_listed(path).is_empty()
    }

    fn below_itself<'a>(&self, path: &'a ArchivePath) -> &'a [u8] {
        path.get(self.set_path.len() + 1..).unwrap_or_default()
    }

    /// The path of one of its entries, relative to `folder`.
    pub fn below_folder(&self, path: &ArchivePath) -> ArchivePathBuf {
        [self.disk_name(), &path[self.set_path.len()..]].concat().into()
    }

    /// The path of one of its entries, relative to the working folder.
    pub fn on_disk(&self, path: &ArchivePath) -> PathBuf {
        self.folder().join(from_bytes(&self.below_folder(path)))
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
    let is_not_after = |input: &Input| input.set_path.order(path).is_le();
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
    let mut inputs = Vec::with_capacity(paths.len());
    paths.iter().try_for_each(|path| Input::find(path, role).map(|input| inputs.push(input)))?;
    match naming {
        Naming::BaseNames => name_apart(&mut inputs)?,
        Naming::BelowCommonFolder => name_below_common_folder(&mut inputs)?,
    }
    add_parents(&mut inputs)?;
    inputs.sort_unstable_by(|a, b| a.set_path.order(&b.set_path));
    Ok(inputs)
}

/// Lengthens the paths in the set that are equal.
fn name_apart(inputs: &mut [Input]) -> Result<()> {
    if HashSet::<_>::from_iter(inputs.iter().map(|input| &input.set_path)).len() == inputs.len() {
        return Ok(());
    }
    let names = inputs.iter().map(|input| Ok(names_of(&input.absolute()?)));
    let names = names.collect::<Result<Vec<_>>>()?;
    let kept = shortest_distinct(&names).map_err(|pair| clash(pair.map(|at| &inputs[at])))?;
    for ((input, names), kept) in inputs.iter_mut().zip(names).zip(kept) {
        input.set_path = names[names.len() - kept..].join(&b'/').into();
    }
    Ok(())
}

fn name_below_common_folder(inputs: &mut Vec<Input>) -> Result<()> {
    drop_covered(inputs)?;
    for input in inputs.iter_mut() {
        input.set_path = names_of(&input.absolute()?).join(&b'/').into();
    }
    let common_len = common_folder_len(inputs.iter().map(|input| &*input.set_path));
    inputs.iter_mut().for_each(|input| input.set_path = input.set_path[common_len..].into());
    inputs.sort_unstable_by(|a, b| a.set_path.order(&b.set_path));
    let clashes = |[outer, inner]: &&[Input; 2]| {
        inner.set_path == outer.set_path || inner.set_path.is_below(&outer.set_path)
    };
    inputs.array_windows().find(clashes).map_or(Ok(()), |pair| Err(clash(pair.each_ref())))
}

/// Drops each input that another already covers. It sorts by absolute paths, which it leaves in
/// `set_path`.
fn drop_covered(inputs: &mut Vec<Input>) -> Result<()> {
    for input in inputs.iter_mut() {
        let absolute = input.absolute()?;
        let path = to_slash_bytes(&absolute);
        input.set_path = path.strip_suffix(b"/").unwrap_or(&path).into();
    }
    // Of `link` and `link/`, the one with the contents stays.
    let is_leaf = |input: &Input| input.kind != FileKind::Directory;
    inputs.sort_unstable_by(|a, b| {
        a.set_path
            .order(&b.set_path)
            .then_with(|| (is_leaf(a), &a.given).cmp(&(is_leaf(b), &b.given)))
    });
    inputs.dedup_by(|inner, outer| {
        if inner.set_path == outer.set_path {
            return true;
        }
        let folder = outer.as_folder.as_mut().filter(|_| inner.set_path.is_below(&outer.set_path));
        let Some(folder) = folder else { return false };
        folder.listed_below.insert(inner.set_path[outer.set_path.len() + 1..].into(), inner.device);
        true
    });
    inputs.shrink_to_fit();
    Ok(())
}

fn clash([first, second]: [&Input; 2]) -> Error {
    Error::usage(format!(
        "{} and {} would both restore as {}; name only one of them",
        show(&first.given),
        show(&second.given),
        escape(first.set_path.name())
    ))
    .with_path(&second.given)
}

/// Adds the folders that are on the inputs' paths in the set.
fn add_parents(inputs: &mut Vec<Input>) -> Result<()> {
    let mut parents = HashMap::new();
    for input in inputs.iter() {
        let is_new = |path: &&ArchivePath| !parents.contains_key(*path);
        let new = Vec::from_iter(input.set_path.ancestors().skip(1).take_while(is_new));
        let Some(absolute) = new.first().map(|_| input.absolute()).transpose()? else { continue };
        for (set_path, on_disk) in new.into_iter().zip(absolute.ancestors().skip(1)) {
            parents.insert(set_path.to_owned(), Input::find(on_disk, InputRole::Parent)?);
        }
    }
    inputs.reserve_exact(parents.len());
    inputs.extend(parents.into_iter().map(|(set_path, parent)| Input { set_path, ..parent }));
    Ok(())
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

/// The length, with its slash, of the deepest folder that holds all the paths.
fn common_folder_len<'a>(paths: impl Iterator<Item = &'a ArchivePath>) -> usize {
    let shared = |folder: &'a ArchivePath, other: &'a ArchivePath| {
        let holds_other = |it: &&ArchivePath| *it == other || other.is_below(it);
        folder.ancestors().find(holds_other).unwrap_or(ArchivePath::new(b""))
    };
    let folder = paths.map(ArchivePath::parent).reduce(shared);
    folder.filter(|folder| !folder.is_empty()).map_or(0, |folder| folder.len() + 1)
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
        self.0.take_if(|(folder, _)| folder.as_os_str() != input.folder().as_os_str());
        match &mut self.0 {
            Some((_, cursor)) => Ok(cursor),
            none => {
                Ok(&mut none.insert((input.folder(), DirCursor::new(Dir::open(input.folder())?))).1)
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
        let len = |text: &str| {
            common_folder_len(text.split(' ').map(|path| ArchivePath::new(path.as_bytes())))
        };
        assert_eq!(len("h/p/2025/a h/p/2026/b h/p/c"), "h/p/".len());
        assert_eq!(len("h/p/a h/pp/a"), "h/".len());
        assert_eq!(len("h/p/a"), "h/p/".len());
        assert_eq!(len("etc home/u"), 0);
    }
}
