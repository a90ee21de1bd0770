//! What the command line names as input: paths, list files, or a stream.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use tercet_archive::is_descriptor_path;
use tercet_platform::disk::is_mount_point;
use tercet_platform::path::canonicalize;
use tercet_platform::stdio::{InterruptibleReader, is_stdin, raw_stdin};
use tercet_text::show;

use crate::choice::STANDARD_INPUT;
use crate::commands::pack::PackArgs;
use crate::context::Context;
use crate::outcome::Failure;
use crate::shell::ShellCommand;

pub enum Inputs {
    Paths(Vec<PathBuf>),
    /// Standard input, or a descriptor such as the shell's `<(command)`.
    Stream(PathBuf),
    /// The output of this shell command.
    Command(OsString),
}

impl Inputs {
    pub fn of(args: &PackArgs) -> Result<Self, Failure> {
        args.choice.check_one_reader(args.paths.iter().chain(&args.secret.passphrase_file))?;
        match &args.from_command {
            Some(_) if args.choice.names_or_excludes() => {
                return Err(Failure::usage(
                    "--from-command packs only what the command prints, so it takes no \
                     --files-from or --exclude",
                ));
            }
            Some(line) => return Ok(Self::Command(line.clone())),
            None => {}
        }
        match &args.paths[..] {
            [path] if !args.choice.names_or_excludes() && is_stream(path) => {
                return Ok(Self::Stream(path.clone()));
            }
            paths if paths.iter().any(|path| path == Path::new(STANDARD_INPUT)) => {
                return Err(Failure::usage(
                    "standard input (-) is packed alone, without other paths or --exclude",
                ));
            }
            _ => {}
        }
        args.choice.paths(&args.paths).map(Self::Paths)
    }

    /// None for a stream.
    pub fn paths(&self) -> &[PathBuf] {
        match self {
            Self::Paths(paths) => paths,
            Self::Stream(_) | Self::Command(_) => &[],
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

pub fn open_stream<'a>(path: &Path, context: &'a Context) -> Result<impl Read + 'a, Failure> {
    let is_standard = path == Path::new(STANDARD_INPUT) || is_stdin(path);
    let name = if is_standard { "standard input".to_owned() } else { show(path) };
    let input = if is_standard { raw_stdin() } else { File::open(path) };
    let input = input.map_err(|cause| Failure::Failed(format!("cannot read {name}: {cause}")))?;
    if input.is_terminal() {
        context.warn("packing what you type; end it with Ctrl-D");
    }
    let len = input.metadata().ok().filter(|input| input.is_file()).map(|input| input.len());
    Ok(Stream { input: InterruptibleReader::new(input), len, context })
}

/// Gives the progress bar a redirected file's length at the first read, when the bar is there.
struct Stream<'a> {
    input: InterruptibleReader,
    len: Option<u64>,
    context: &'a Context,
}

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.len.take().inspect(|len| self.context.expect_bytes(*len));
        self.input.read(buffer)
    }
}

/// Catches `-o /mnt/usb*`: the shell gives `-o` the first drive, and makes inputs of the others.
/// Returns a warning with the corrected command, if some of `inputs` were probably meant as places.
pub fn misplaced_places(
    words: &[OsString],
    inputs: &[PathBuf],
    places: &[OsString],
) -> Option<String> {
    let suspects = suspects(words, inputs, places);
    let names: Vec<String> = suspects.iter().map(|index| show(&words[*index])).collect();
    let what = match names.len() {
        0 => return None,
        1 => "is packed as an input, and gets no piece",
        _ => "are packed as inputs, and get no piece",
    };
    let mut corrected = words.to_vec();
    suspects.iter().rev().for_each(|index| corrected.insert(*index, "-o".into()));
    Some(format!(
        "{} {what}: each -o takes only one place\nhint: you probably meant: {}",
        names.join(", "),
        ShellCommand(corrected)
    ))
}

/// The indices of the words that directly follow a place, are inputs, and look like places.
fn suspects(words: &[OsString], inputs: &[PathBuf], places: &[OsString]) -> Vec<usize> {
    let is_input = |word: &OsString| inputs.iter().any(|input| input.as_os_str() == word);
    let mut suspects = Vec::new();
    for (index, word) in words.iter().enumerate().skip(1) {
        let is_value = |place: &&OsString| {
            *place == word && matches!(words[index - 1].to_str(), Some("-o" | "--output"))
        };
        let Some(place) = places.iter().find(is_value) else { continue };
        let following: Vec<usize> =
            (index + 1..words.len()).take_while(|next| is_input(&words[*next])).collect();
        // With inputs before -o, more of them after it are rarely intended.
        let has_earlier_input =
            inputs.first().is_some_and(|first| words[..index].contains(&first.into()));
        let is_like_place = |next: &&usize| {
            let path = Path::new(&words[**next]);
            let is_folder_or_url = path.is_dir() || words[**next].to_string_lossy().contains("://");
            is_folder_or_url && (has_earlier_input || resembles(path, Path::new(place)))
        };
        suspects.extend(following.iter().take_while(is_like_place));
    }
    // Something must be left to pack.
    if suspects.len() < inputs.len() { suspects } else { Vec::new() }
}

/// Whether one wildcard is likely to have given both: they differ only in digits, or are drives
/// mounted side by side.
fn resembles(path: &Path, place: &Path) -> bool {
    let without_digits =
        |text: &OsStr| text.to_string_lossy().replace(|c: char| c.is_ascii_digit(), "");
    let is_drive = |path| is_mount_point(path).unwrap_or(false);
    without_digits(path.as_ref()) == without_digits(place.as_ref())
        || (path.parent() == place.parent() && is_drive(path) && is_drive(place))
}
