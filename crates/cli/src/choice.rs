//! The options that choose live files, for `pack` and `verify` alike.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use clap::Args;
use tercet_archive::{is_descriptor_path, list_file_lines};
use tercet_platform::path::{expand_wildcards, from_bytes};
use tercet_platform::stdio::is_stdin;
use tercet_text::show;

use crate::context::Context;
use crate::outcome::Failure;

pub const STANDARD_INPUT: &str = "-";

#[derive(Args)]
pub struct ChoiceArgs {
    /// Leave out what matches, such as '*.tmp' or 'photos/cache'
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<String>,
    /// Leave out what matches a pattern in this file, which has one on each line
    #[arg(long, value_name = "FILE")]
    pub exclude_from: Vec<PathBuf>,
    /// Leave out the contents of folders that hold a CACHEDIR.TAG
    #[arg(long)]
    pub exclude_caches: bool,
    /// Leave out the contents of other file systems that are mounted below an input
    #[arg(long)]
    pub one_file_system: bool,
    /// Take the paths in this file, which has one on each line; - reads them from standard input
    #[arg(long, value_name = "FILE")]
    pub files_from: Vec<PathBuf>,
}

impl ChoiceArgs {
    pub fn names_or_excludes(&self) -> bool {
        !(self.exclude.is_empty() && self.exclude_from.is_empty() && self.files_from.is_empty())
    }

    /// `others` are the further files that the command reads.
    pub fn check_one_reader<'a>(
        &'a self,
        others: impl Iterator<Item = &'a PathBuf>,
    ) -> Result<(), Failure> {
        let readers = self.files_from.iter().chain(&self.exclude_from).chain(others);
        // Looking at any other path could wait for a mount that never answers.
        let reads_stdin = |path: &&PathBuf| {
            *path == Path::new(STANDARD_INPUT) || (is_descriptor_path(path) && is_stdin(path))
        };
        if readers.filter(reads_stdin).count() > 1 {
            return Err(Failure::usage(
                "standard input can be read only once; use a file for the rest",
            ));
        }
        Ok(())
    }

    /// The `named` paths, and those in the lists.
    pub fn paths(&self, named: &[PathBuf]) -> Result<Vec<PathBuf>, Failure> {
        let mut paths: Vec<PathBuf> =
            named.iter().flat_map(|path| expand_wildcards(path)).collect();
        for list in &self.files_from {
            let lines = read_list(list)?;
            if lines.is_empty() {
                return Err(Failure::Failed(format!(
                    "the list {} names no file, so nothing was done",
                    show(list)
                )));
            }
            paths.extend(lines.into_iter().filter_map(|line| listed_path(&line)));
        }
        if paths.is_empty() {
            return Err(Failure::Failed(
                "the list holds only comments, so nothing was done".into(),
            ));
        }
        Ok(paths)
    }

    /// The patterns of `--exclude` and `--exclude-from`.
    pub fn exclusions(&self, context: &Context) -> Result<Vec<String>, Failure> {
        let mut patterns = self.exclude.clone();
        for list in &self.exclude_from {
            let mut lines = read_list(list)?;
            lines.retain(|line| !line.starts_with(b"#"));
            if lines.is_empty() {
                context.warn(format_args!(
                    "the list {} has no pattern, so it excludes nothing",
                    show(list)
                ));
            }
            for line in lines {
                patterns.push(String::from_utf8(line).map_err(|line| {
                    let pattern = tercet_archive::escape(line.as_bytes());
                    Failure::usage(format!(
                        "{}: the pattern '{pattern}' is not UTF-8; save the list as UTF-8",
                        show(list)
                    ))
                })?);
            }
        }
        Ok(patterns)
    }
}

/// The line as it is, if a file has that name. Otherwise spaces and quotes around it do not count,
/// as Windows copies paths with quotes, and `#` starts a comment.
fn listed_path(line: &[u8]) -> Option<PathBuf> {
    let (literal, trimmed) = (PathBuf::from(from_bytes(line)), line.trim_ascii());
    // A plain line is not looked up here, as its mount may never answer.
    let is_plain = trimmed == line && !matches!(line, [b'#' | b'"', ..]);
    if is_plain || literal.symlink_metadata().is_ok() {
        return Some(literal);
    }
    let unquoted = trimmed.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\""));
    (!trimmed.starts_with(b"#")).then(|| from_bytes(unquoted.unwrap_or(trimmed)).into())
}

fn read_list(path: &Path) -> Result<Vec<Vec<u8>>, Failure> {
    let mut bytes = Vec::new();
    let read = match path == Path::new(STANDARD_INPUT) {
        true => io::stdin().read_to_end(&mut bytes).map(drop),
        false => fs::read(path).map(|contents| bytes = contents),
    };
    read.map_err(|cause| Failure::Failed(format!("cannot read the list {}: {cause}", show(path))))?;
    list_file_lines(&bytes).map_err(|cause| Failure::usage(format!("{}: {cause}", show(path))))
}
