//! A scratch folder to run the command in, and ways to make and compare data.

pub mod forge;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "linux")]
pub mod pty;
mod ran;
pub mod records;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

#[cfg(target_os = "linux")]
pub use linux::Mounted;
pub use ran::Ran;

/// `.ci/cross` puts a launcher for another processor's binary in its place.
pub const TERCET: &str = match option_env!("TERCET_UNDER_TEST") {
    Some(launcher) => launcher,
    None => env!("CARGO_BIN_EXE_tercet"),
};
pub const SHARD: usize = 4 << 20;
pub const NOBODY: u32 = 65534;

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn is_root() -> bool {
    tercet_platform::process::user_id() == Some(0)
}

/// Bytes that do not compress, the same for the same seed.
pub fn noise(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

/// Bytes that compress to about half.
pub fn text(len: usize, seed: u64) -> Vec<u8> {
    noise(len, seed).iter().map(|byte| b"etaoin shrdlu.\nT"[usize::from(byte % 16)]).collect()
}

/// Seeded choices.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 += 1;
        (u64::from_le_bytes(noise(8, self.0).try_into().unwrap()) % limit as u64) as usize
    }
}

pub struct Sandbox {
    folder: tempfile::TempDir,
    pub environment: Vec<(String, String)>,
}

impl Sandbox {
    pub fn new() -> Self {
        Self { folder: tempfile::tempdir().unwrap(), environment: Vec::new() }
    }

    /// A small tree called `in`, with `len` bytes of noise in it.
    pub fn with_tree(len: usize) -> Self {
        let sandbox = Self::new();
        sandbox.write("in/a.txt", text(3000, 1));
        sandbox.write("in/deep/noise.bin", noise(len, 2));
        sandbox.write("in/z/empty", "");
        sandbox
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(path)
    }

    pub fn write(&self, path: impl AsRef<Path>, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(&path).parent().unwrap()).unwrap();
        fs::write(self.path(path), bytes).unwrap();
    }

    #[track_caller]
    pub fn read(&self, path: impl AsRef<Path>) -> Vec<u8> {
        fs::read(self.path(&path)).unwrap_or_else(|cause| panic!("{:?}: {cause}", path.as_ref()))
    }

    pub fn edit(&self, path: impl AsRef<Path>, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = self.read(&path);
        change(&mut bytes);
        self.write(path, bytes);
    }

    pub fn exists(&self, path: &str) -> bool {
        self.path(path).symlink_metadata().is_ok()
    }

    pub fn remove(&self, path: &str) {
        let path = self.path(path);
        let _ = fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path));
    }

    /// The names in a folder, sorted. None if it is not there.
    pub fn names(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten();
        let mut names: Vec<String> =
            entries.map(|e| e.unwrap().file_name().to_string_lossy().into()).collect();
        names.sort();
        names
    }

    /// The hash of every regular file below a folder.
    pub fn files(&self, folder: &str) -> BTreeMap<String, blake3::Hash> {
        let mut files = BTreeMap::new();
        for name in self.names(folder) {
            let path = format!("{folder}/{name}");
            let metadata = self.path(&path).symlink_metadata().unwrap();
            if metadata.is_dir() {
                files.extend(
                    self.files(&path)
                        .into_iter()
                        .map(|(below, hash)| (format!("{name}/{below}"), hash)),
                );
            } else if metadata.is_file() {
                files.insert(name, blake3::hash(&self.read(path)));
            }
        }
        files
    }

    /// The note names the place that it is in.
    pub fn files_but_note(&self, folder: &str) -> BTreeMap<String, blake3::Hash> {
        self.files(folder).into_iter().filter(|(name, _)| !name.ends_with("README.txt")).collect()
    }

    pub fn len(&self, path: &str) -> u64 {
        self.path(path).metadata().unwrap().len()
    }

    /// The bytes in a folder's files, without the restore page, which is the same for a set of any size.
    pub fn len_but_page(&self, folder: &str) -> u64 {
        let names =
            self.names(folder).into_iter().filter(|name| name != tercet_format::names::PAGE);
        names.map(|name| self.len(&format!("{folder}/{name}"))).sum()
    }

    fn prepare(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        let mut search = vec![Path::new(TERCET).parent().unwrap().to_owned()];
        search.extend(env::split_paths(&env::var_os("PATH").unwrap()));
        command.current_dir(self.folder.path()).stdin(Stdio::null());
        // Nothing of the user's may steer a test, least of all to a real bucket.
        command.env_clear().env("PATH", env::join_paths(search).unwrap());
        command.env("HOME", self.folder.path());
        if cfg!(windows) {
            command.env("USERPROFILE", self.folder.path());
            for name in ["ComSpec", "SystemRoot", "TEMP"] {
                command.envs(env::var_os(name).map(|value| (name, value)));
            }
        }
        command.envs(self.environment.iter().cloned());
        command
    }

    /// `tercet` with arguments that are separated by spaces.
    pub fn command(&self, args: &str) -> Command {
        let mut command = self.prepare(TERCET);
        command.args(args.split_whitespace());
        command
    }

    pub fn run(&self, args: &str) -> Ran {
        Ran::of(args, self.command(args).output().unwrap())
    }

    /// Runs with the file `input` as standard input.
    pub fn run_with_input(&self, args: &str, input: &str) -> Ran {
        let input = fs::File::open(self.path(input)).unwrap();
        Ran::of(args, self.command(args).stdin(input).output().unwrap())
    }

    #[track_caller]
    pub fn ok(&self, args: &str) -> Ran {
        self.run(args).exits(0)
    }

    /// bash, with `tercet` on its path.
    pub fn script(&self, script: &str) -> Command {
        let mut command = self.prepare("bash");
        command.args(["-eo", "pipefail", "-c", script]);
        command
    }

    /// Unpacks into a fresh `out`, and compares that with `in`.
    #[track_caller]
    pub fn restores(&self, sources: &str) -> Ran {
        self.remove("out");
        let ran = self.ok(&format!("unpack {sources} -o out"));
        assert_eq!(self.files("out/in"), self.files("in"), "{sources}");
        ran
    }
}
