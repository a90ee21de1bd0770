//! Notices a changed input by its metadata, before anyone is asked for the next medium.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

use crate::error::{Error, ErrorKind, Result};
use crate::input::stat::SourceEntry;
use crate::input::walk::DirWalker;
use crate::input::warnings::InputWarnings;
use crate::ops::pack::tree::Tree;
use crate::runtime::control::Control;
use tercet_text::show;

/// A hash of each entry's path, size and metadata, in the order of the walk.
pub(super) struct Snapshot<'a> {
    tree: &'a Tree,
    hashes: Vec<u64>,
    /// The walks give no warnings, as the first pass has given them.
    silent: Control,
}

impl<'a> Snapshot<'a> {
    pub fn take(tree: &'a Tree, control: &Control) -> Result<Self> {
        let mut snapshot = Self {
            tree,
            hashes: Vec::new(),
            silent: Control { observer: None, ..control.clone() },
        };
        let mut hashes = Vec::new();
        snapshot.walk(|_, hash| {
            hashes.push(hash);
            Ok(())
        })?;
        snapshot.hashes = hashes;
        Ok(snapshot)
    }

    /// Names the first entry that differs. Adding or removing a file changes its folder's time.
    pub fn check(&self) -> Result<()> {
        let mut expected = self.hashes.iter();
        self.walk(|found, hash| match expected.next() == Some(&hash) {
            true => Ok(()),
            false => Err(changed(found.input.as_given(&found.entry.path))),
        })?;
        match self.tree.inputs.last().filter(|_| expected.len() > 0) {
            Some(last) => Err(changed(last.given.clone())),
            None => Ok(()),
        }
    }

    fn walk(&self, mut visit: impl FnMut(&SourceEntry<'_>, u64) -> Result<()>) -> Result<()> {
        let warnings = InputWarnings::new(&self.silent);
        let mut walk =
            DirWalker::new(&self.tree.inputs, &self.tree.filter, &warnings, &self.silent);
        while let Some(found) = walk.next()? {
            let mut hasher = DefaultHasher::new();
            found.entry.hash(&mut hasher);
            visit(&found, hasher.finish())?;
        }
        Ok(())
    }
}

fn changed(path: PathBuf) -> Error {
    let message = format!("{} has changed since the pack began", show(&path));
    Error::new(ErrorKind::InputChanged, message).with_path(path)
}
