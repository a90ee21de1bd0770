//! What the file system under a folder can hold, found by trying.

use std::io;

use tercet_text::{Charset, NameLimit, NameRules};

use crate::dir::Dir;
use crate::error;
use crate::file;
use crate::metadata::Node;
use crate::sys;
use crate::types::{Cause, FileKind, FsCapabilities};

impl FsCapabilities {
    /// Tries things out on empty files in `dir`, and removes them.
    ///
    /// Their names start with `scratch_name`, which must be the caller's own, short, plain ASCII
    /// and have a lower-case letter. What a killed run left under it is replaced.
    pub fn probe(dir: &Dir, scratch_name: &[u8]) -> io::Result<Self> {
        let probe = Probe { dir, scratch_name };
        let _ = dir.remove_file(scratch_name);
        let file = dir.create_file(scratch_name, 0o600)?;
        let unusual_mode = 0o610;
        let has_modes = Node::Open(&file).set_mode(unusual_mode).is_ok()
            && file::stat(&file).is_ok_and(|stat| stat.mode == unusual_mode);
        let sequential_writes_only = sys::may_refuse_seeks(&file)
            && file::write_all_at(&file, b"x", 1).is_err_and(|refusal| {
                matches!(error::cause(&refusal), Cause::NotSeekable | Cause::Unsupported)
            });
        let _ = file::close_empty(file);
        let ignores_case = cfg!(windows) || dir.stat(&scratch_name.to_ascii_uppercase()).is_ok();
        let _ = dir.remove_file(scratch_name);
        Ok(Self {
            names: NameRules { charset: probe.charset(), max_len: probe.max_name_len() },
            ignores_case,
            ignores_normalization: probe.ignores_normalization(),
            has_modes,
            sequential_writes_only,
        })
    }
}

struct Probe<'a> {
    dir: &'a Dir,
    scratch_name: &'a [u8],
}

impl Probe<'_> {
    fn charset(&self) -> Charset {
        if cfg!(windows) {
            Charset::WindowsNative
        } else if !self.takes_ending(b"\"*:<>?|\x01.") {
            Charset::Windows
        } else if !self.takes_ending(b"\\x") {
            Charset::NoBackslash
        } else if !self.takes_ending(b"\xff") {
            Charset::Utf8
        } else {
            Charset::Bytes
        }
    }

    /// Even on Windows it can be in bytes: on a share that a Unix server keeps.
    fn max_name_len(&self) -> NameLimit {
        // Over 255 bytes, but well under 255 characters.
        let long = "\u{8a9e}".repeat(90).into_bytes();
        // Wine takes a name that is too long, and drops its end.
        let longer = [self.scratch_name, &long, b"x"].concat();
        if self.with_file(&long, || self.dir.stat(&longer).is_err()) {
            return NameLimit::Utf16(255);
        }
        // eCryptfs, for one, takes only 143. Some FUSE file systems report nonsense.
        let reported = self.dir.0.max_name_len().filter(|len| *len >= 64);
        NameLimit::Bytes(reported.unwrap_or(255).min(255))
    }

    fn ignores_normalization(&self) -> bool {
        let decomposed = [self.scratch_name, "e\u{301}".as_bytes()].concat();
        self.with_file("\u{e9}".as_bytes(), || self.dir.stat(&decomposed).is_ok())
    }

    fn takes_ending(&self, ending: &[u8]) -> bool {
        self.with_file(ending, || true)
    }

    /// Runs `check` while a file with this ending exists. False if there can be no such file.
    fn with_file(&self, ending: &[u8], check: impl FnOnce() -> bool) -> bool {
        let name = [self.scratch_name, ending].concat();
        // A killed run may have left it.
        let is_there = self.dir.create_file(&name, 0o600).map(file::close_empty).is_ok()
            || self.dir.stat(&name).is_ok_and(|stat| stat.kind == FileKind::File);
        let answer = is_there && check();
        if is_there {
            let _ = self.dir.remove_file(&name);
        }
        answer
    }
}
