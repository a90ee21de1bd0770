//! `tercet list`.

use std::io::{BufWriter, Write};
use std::path::Path;

use clap::Args;
use serde_json::{Value, json};
use tercet_archive::{Entry, EntryKind};

use crate::args::SourceArgs;
use crate::open;
use crate::outcome::{Outcome, Status};
use crate::terminal::Terminal;
use crate::words::shown;

const EXAMPLES: &str = "\
Examples:
  tercet list --long drive1/photos.manifest
  tercet list --json drive1 drive2 drive3";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct ListArgs {
    /// Show mode, owner, size and time (UTC)
    #[arg(short, long)]
    pub long: bool,
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub source: SourceArgs,
}

pub fn run(args: &ListArgs, terminal: &Terminal) -> Outcome {
    let set = open::open_unlocked(&args.source, &terminal.control)?;
    let mut out = BufWriter::with_capacity(64 << 10, tercet_platform::stdio::raw_stdout()?);
    let mut is_first = true;
    let listed = set.list(|entry| match (args.json, args.long) {
        (true, _) => write!(
            out,
            "{}\n{}",
            if std::mem::take(&mut is_first) { '[' } else { ',' },
            crate::json::compact(&to_json(entry))
        ),
        (false, true) => writeln!(out, "{}", long_line(entry)),
        (false, false) => writeln!(out, "{}", shown(&entry.path)),
    });
    // An array that has begun is closed even after a failure, so that what was listed can be read.
    if args.json && (!is_first || listed.is_ok()) {
        out.write_all(if is_first { b"[]\n" } else { b"\n]\n" })?;
    }
    out.flush()?;
    listed?;
    Ok(Status::Done)
}

/// The letter of `ls -l`, and the name in JSON.
fn kind_names(kind: EntryKind) -> (char, &'static str) {
    match kind {
        EntryKind::File => ('-', "file"),
        EntryKind::Stream => ('-', "stream"),
        EntryKind::Directory => ('d', "directory"),
        EntryKind::Symlink => ('l', "symlink"),
        EntryKind::HardLink => ('h', "hardlink"),
        EntryKind::Fifo => ('p', "fifo"),
        EntryKind::CharDevice => ('c', "chardev"),
        EntryKind::BlockDevice => ('b', "blockdev"),
        _ => ('?', "other"),
    }
}

fn permissions(mode: u32) -> String {
    let triple = |(shift, special, letters): (u32, u32, [char; 2])| {
        let has = |bit: u32| mode >> shift & bit != 0;
        let plain = if has(1) { 'x' } else { '-' };
        let last = if mode & special == 0 { plain } else { letters[usize::from(has(1))] };
        [if has(4) { 'r' } else { '-' }, if has(2) { 'w' } else { '-' }, last]
    };
    [(6, 0o4000, ['S', 's']), (3, 0o2000, ['S', 's']), (0, 0o1000, ['T', 't'])]
        .into_iter()
        .flat_map(triple)
        .collect()
}

fn long_line(entry: &Entry) -> String {
    let (size, path) = (entry.size, shown(&entry.path));
    if entry.kind == EntryKind::Stream {
        return format!("{:22} {size:>12} {:19} {path}", "stream", "");
    }
    let time = jiff::Timestamp::from_second(entry.mtime).map_or_else(
        |_| format!("@{}", entry.mtime),
        |time| time.strftime("%Y-%m-%d %H:%M:%S").to_string(),
    );
    let owner = format!("{}/{}", entry.uid, entry.gid);
    let arrow = if entry.kind == EntryKind::Symlink { "->" } else { "link to" };
    let target = entry
        .target
        .as_ref()
        .map(|target| format!(" {arrow} {}", shown(target)))
        .unwrap_or_default();
    let remark = match (entry.incomplete, entry.changed) {
        (true, _) => " (partly unreadable when packed)",
        (false, true) => " (changed while packed)",
        (false, false) => "",
    };
    format!(
        "{}{} {owner:11} {size:>12} {time} {path}{target}{remark}",
        kind_names(entry.kind).0,
        permissions(entry.mode)
    )
}

fn to_json(entry: &Entry) -> Value {
    let mut value = json!({
        "path": entry.path.to_string_lossy(),
        "type": kind_names(entry.kind).1,
        "size": entry.size,
        "mode": entry.mode,
        "uid": entry.uid,
        "gid": entry.gid,
        "mtime": entry.mtime,
        "mtime_nanos": entry.mtime_nanos,
        "target": entry.target.as_deref().map(Path::to_string_lossy),
        "changed": entry.changed,
        "incomplete": entry.incomplete,
    });
    // JSON strings cannot hold arbitrary bytes.
    for (key, path) in [("path_hex", Some(&entry.path)), ("target_hex", entry.target.as_ref())] {
        if let Some(path) = path.filter(|path| path.to_str().is_none()) {
            value[key] = path
                .as_os_str()
                .as_encoded_bytes()
                .iter()
                .map(|b| format!("{b:02x}"))
                .collect::<String>()
                .into();
        }
    }
    value
}
