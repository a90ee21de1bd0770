//! What the command line names as input: paths, list files, or a stream.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use tercet_archive::{is_descriptor_path, list_file_lines};
use tercet_platform::path::{canonicalize, expand_wildcards, from_bytes};
use tercet_platform::stdio::{InterruptibleReader, is_stdin, raw_stdin};

use crate::commands::pack::args::PackArgs;
use crate::outcome::Failure;
use crate::terminal::Terminal;
use crate::words::shown;

const STANDARD_INPUT: &str = "-";

pub enum Inputs {
    Paths(Vec<PathBuf>),
    /// Standard input, or a descriptor such as the shell's `<(command)`.
    Stream(PathBuf),
}

impl Inputs {
    pub fn of(args: &PackArgs) -> Result<Self, Failure> {
        let selects = !(args.exclude.is_empty()
            && args.exclude_from.is_empty()
            && args.files_from.is_empty());
        let lists = args.files_from.iter().chain(&args.exclude_from);
        let readers = args.paths.iter().chain(lists).chain(&args.secret.passphrase_file);
        if readers.filter(|path| *path == Path::new(STANDARD_INPUT) || is_stdin(path)).count() > 1 {
            return Err(Failure::usage(
                "standard input can be read only once; use a file for the rest",
            ));
        }
        match &args.paths[..] {
            [path] if !selects && is_stream(path) => return Ok(Self::Stream(path.clone())),
            paths if paths.iter().any(|path| path == Path::new(STANDARD_INPUT)) => {
                return Err(Failure::usage(
                    "standard input (-) is packed alone, without other paths or --exclude",
                ));
            }
            _ => {}
        }
        let mut paths: Vec<PathBuf> =
            args.paths.iter().flat_map(|path| expand_wildcards(path)).collect();
        for list in &args.files_from {
            let lines = read_list(list)?;
            if lines.is_empty() {
                return Err(Failure::Failed(format!(
                    "the list {} names no file, so nothing was packed",
                    shown(list)
                )));
            }
            paths.extend(lines.iter().filter_map(|line| listed_path(line)));
        }
        if paths.is_empty() {
            return Err(Failure::Failed(
                "the list holds only comments, so nothing was packed".into(),
            ));
        }
        Ok(Self::Paths(paths))
    }

    /// None for a stream.
    pub fn paths(&self) -> &[PathBuf] {
        match self {
            Self::Paths(paths) => paths,
            Self::Stream(_) => &[],
        }
    }
}

/// The regular file that the shell has redirected to this stream, where the system tells.
pub fn file_behind(stream: &Path) -> Option<PathBuf> {
    let path = if stream == Path::new(STANDARD_INPUT) { Path::new("/dev/stdin") } else { stream };
    canonicalize(path).ok().filter(|file| file.is_file() && !is_descriptor_path(file))
}

fn is_stream(path: &Path) -> bool {
    path == Path::new(STANDARD_INPUT) || (is_descriptor_path(path) && !path.is_dir())
}

/// The line as it is, if a file has that name. Otherwise spaces and quotes around it do not count,
/// as Windows copies paths with quotes, and `#` starts a comment.
fn listed_path(line: &[u8]) -> Option<PathBuf> {
    let exists = |path: &PathBuf| path.symlink_metadata().is_ok();
    let literal = PathBuf::from(from_bytes(line));
    if exists(&literal) {
        return Some(literal);
    }
    let trimmed = line.trim_ascii();
    let unquoted = trimmed.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\""));
    (!trimmed.starts_with(b"#")).then(|| from_bytes(unquoted.unwrap_or(trimmed)).into())
}

/// The patterns of `--exclude` and `--exclude-from`.
pub fn exclusions(
    exclude: &[String],
    exclude_from: &[PathBuf],
    terminal: &Terminal,
) -> Result<Vec<String>, Failure> {
    let mut patterns = exclude.to_vec();
    for list in exclude_from {
        let mut lines = read_list(list)?;
        lines.retain(|line| !line.starts_with(b"#"));
        if lines.is_empty() {
            terminal.warn(format_args!(
                "the list {} has no pattern, so it excludes nothing",
                shown(list)
            ));
        }
        for line in lines {
            patterns.push(String::from_utf8(line).map_err(|line| {
                let pattern = tercet_archive::escape(line.as_bytes());
                Failure::usage(format!(
                    "{}: the pattern '{pattern}' is not UTF-8; save the list as UTF-8",
                    shown(list)
                ))
            })?);
        }
    }
    Ok(patterns)
}

fn read_list(path: &Path) -> Result<Vec<Vec<u8>>, Failure> {
    let mut bytes = Vec::new();
    let read = match path == Path::new(STANDARD_INPUT) {
        true => io::stdin().read_to_end(&mut bytes).map(drop),
        false => fs::read(path).map(|contents| bytes = contents),
    };
    read.map_err(|cause| {
        Failure::Failed(format!("cannot read the list {}: {cause}", shown(path)))
    })?;
    list_file_lines(&bytes).map_err(|cause| Failure::usage(format!("{}: {cause}", shown(path))))
}

pub fn open_stream<'a>(path: &Path, terminal: &'a Terminal) -> Result<impl Read + 'a, Failure> {
    let is_standard = path == Path::new(STANDARD_INPUT) || is_stdin(path);
    let name = if is_standard { "standard input".to_owned() } else { shown(path) };
    let input = if is_standard { raw_stdin() } else { File::open(path) };
    let input = input.map_err(|cause| Failure::Failed(format!("cannot read {name}: {cause}")))?;
    if input.is_terminal() {
        terminal.warn("packing what you type; end it with Ctrl-D");
    }
    let len = input.metadata().ok().filter(|input| input.is_file()).map(|input| input.len());
    Ok(Stream { input: InterruptibleReader::new(input), len, terminal })
}

/// Gives the progress bar a redirected file's length at the first read, when the bar is there.
struct Stream<'a> {
    input: InterruptibleReader,
    len: Option<u64>,
    terminal: &'a Terminal,
}

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.len.take().inspect(|len| self.terminal.expect_bytes(*len));
        self.input.read(buffer)
    }
}
