//! `tercet list`.

use std::io::{self, BufWriter, Write};

use clap::Args;
use serde_json::{Value, json};
use tercet_archive::{Entry, EntryKind, ListOptions};
use tercet_text::show;

use crate::args::SourceArgs;
use crate::context::Context;
use crate::json::{compact, set_path};
use crate::open;
use crate::outcome::{Outcome, Status};

const BUFFER_LEN: usize = 64 << 10;

const EXAMPLES: &str = "\
Examples:
  # Any two of the three places are enough
  tercet list drive1 drive3
  tercet list drive1/photos.manifest --long --only \"*.jpg\"";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct ListArgs {
    /// Show mode, owner, size and time (UTC)
    #[arg(short, long)]
    pub long: bool,
    /// List only what matches, such as '*.jpg' or 'photos/2025'. May be repeated
    #[arg(long, value_name = "GLOB")]
    pub only: Vec<String>,
    /// Print the list as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub source: SourceArgs,
}

pub fn run(args: &ListArgs, context: &Context) -> Outcome {
    let set = open::open_checked(&args.source, context)?;
    let mut options = ListOptions::default();
    options.only.clone_from(&args.only);
    let mut out = BufWriter::with_capacity(BUFFER_LEN, io::stdout());
    let mut is_first = true;
    let listed = set.list_with(&options, |entry| {
        if args.json {
            let before = if std::mem::take(&mut is_first) { '[' } else { ',' };
            write!(out, "{before}\n{}", compact(&to_json(entry)))
        } else if args.long {
            writeln!(out, "{}", long_line(entry))
        } else {
            writeln!(out, "{}", show(&entry.path))
        }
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

/// As `ls -l` shows them.
fn permissions(mode: u32) -> String {
    let mut letters = *b"rwxrwxrwx";
    for (index, letter) in letters.iter_mut().enumerate() {
        if mode & (0o400 >> index) == 0 {
            *letter = b'-';
        }
    }
    for (bit, index, letter) in [(0o4000, 2, b's'), (0o2000, 5, b's'), (0o1000, 8, b't')] {
        if mode & bit != 0 {
            letters[index] =
                if letters[index] == b'x' { letter } else { letter.to_ascii_uppercase() };
        }
    }
    letters.map(char::from).iter().collect()
}

fn long_line(entry: &Entry) -> String {
    let (size, path) = (entry.size, show(&entry.path));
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
        .map(|target| format!(" {arrow} {}", show(target)))
        .unwrap_or_default();
    let remark = if entry.incomplete {
        " (partly unreadable when packed)"
    } else if entry.changed {
        " (changed while packed)"
    } else {
        ""
    };
    format!(
        "{}{} {owner:11} {size:>12} {time} {path}{target}{remark}",
        kind_names(entry.kind).0,
        permissions(entry.mode)
    )
}

fn to_json(entry: &Entry) -> Value {
    let mut value = json!({
        "path": null,
        "type": kind_names(entry.kind).1,
        "size": entry.size,
        "mode": entry.mode,
        "uid": entry.uid,
        "gid": entry.gid,
        "mtime": entry.mtime,
        "mtime_nanos": entry.mtime_nanos,
        "target": null,
        "changed": entry.changed,
        "incomplete": entry.incomplete,
    });
    set_path(&mut value, "path", &entry.path);
    if let Some(target) = &entry.target {
        set_path(&mut value, "target", target);
    }
    value
}
