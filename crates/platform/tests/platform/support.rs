//! A scratch folder, open as a `Dir`.

use std::io;
use std::path::PathBuf;

use tempfile::TempDir;
use tercet_platform::dir::Dir;
use tercet_platform::error;
use tercet_platform::types::Cause;

pub struct Scratch {
    /// First, as Windows cannot remove a folder that is open.
    pub dir: Dir,
    folder: TempDir,
}

impl Scratch {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { dir: Dir::open(folder.path()).unwrap(), folder }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, contents: &str) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn names(&self) -> Vec<String> {
        let names = self.dir.list(b".").unwrap();
        let mut names: Vec<_> =
            names.map(|name| String::from_utf8(name.unwrap()).unwrap()).collect();
        names.sort();
        names
    }
}

#[track_caller]
pub fn cause_of<T>(outcome: io::Result<T>) -> Cause {
    error::cause(&outcome.map(drop).expect_err("this should have failed"))
}
