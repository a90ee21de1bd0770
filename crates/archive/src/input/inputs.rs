//! The paths that the user named, and their paths in the set.

use std::collections::HashSet;
use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::OnceLock;

use tercet_format::{ArchivePath, ArchivePathBuf};
use tercet_platform::path::{canonicalize, from_bytes, stat_no_follow, to_bytes, to_slash_bytes};
use tercet_platform::types::{FileKind, Stat};

use crate::error::{Error, Result};
use crate::input::naming::{Names, below_common_folder, clashes, shortest_distinct};
use crate::pattern::exclusions::InputPaths;
use tercet_text::{escape, show};

/// What the root of a file system is called in a set.
const ROOT_NAME: &[u8] = b"root";

/// How inputs get their paths in the set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Naming {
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

/// The name that the input at `path` has in a set, if no other input has the same.
pub(crate) fn base_name(path: &Path) -> Result<Vec<u8>> {
    Ok(Input::find(path, InputRole::Named)?.set_path.into())
}

/// The inputs and the folders on their paths in the set, in the order of the set.
pub(super) fn resolve(paths: &[&Path], naming: Naming) -> Result<Vec<Input>> {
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
        located.dedup_by(|(path, _), (outer, input)| {
            path == outer || (input.stat.kind == FileKind::Directory && path.starts_with(outer))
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
