//! `tercet list`.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;

use clap::Args;
use serde_json::{Value, json};
use tercet_archive::{Archive, Entry, EntryKind, ListOptions, SeriesSet};
use tercet_text::show;

use crate::all::{AllArgs, Patterns, Sweep, identity_json};
use crate::args::{SourceArgs, ViewArgs};
use crate::context::Context;
use crate::json::{compact, set_path};
use crate::open;
use crate::outcome::{Outcome, Status};

const BUFFER_LEN: usize = 64 << 10;

const EXAMPLES: &str = "\
Examples:
  # Any two of the three places are enough
  tercet list drive1 drive3
  tercet list drive1/photos.manifest --long --only \"*.jpg\"
  # Which set has this file?
  tercet list --all drive1 drive3 --only cat.jpg
  # For sha256sum -c, in the folder that the set is restored into
  tercet list drive1 drive3 --checksums > SHA256SUMS";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct ListArgs {
    /// Show mode, owner, size and time (UTC)
    #[arg(short, long)]
    pub long: bool,
    /// List only what matches, such as '*.jpg' or 'photos/2025'. May be repeated
    #[arg(long, value_name = "GLOB")]
    pub only: Vec<String>,
    /// Read the files, and print their SHA-256 as sha256sum does
    #[arg(long, conflicts_with_all = ["long", "volumes"])]
    pub checksums: bool,
    /// After each path, name the media or volumes that hold its data
    #[arg(long = "where")]
    pub volumes: bool,
    /// List every version that a series has of each path, with the set that added it
    #[arg(long, conflicts_with_all = ["checksums", "at", "is_given"])]
    pub versions: bool,
    /// Print the list as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub view: ViewArgs,
    #[command(flatten)]
    pub all: AllArgs,
    #[command(flatten)]
    pub source: SourceArgs,
}

pub fn run(args: &ListArgs, context: &Context) -> Outcome {
    let patterns = Patterns::new(&args.only);
    if !args.all.is_given {
        return list(args, &patterns, context);
    }
    let sweep = Sweep { has_data_output: true, ..Sweep::new(&args.source, args.json) };
    let status = sweep.run(context, |it| list(args, &patterns, it))?;
    patterns.require_matches().map(|()| status)
}

fn list(args: &ListArgs, patterns: &Patterns<'_>, context: &Context) -> Outcome {
    let set = open::open_checked(&args.source, args.view.at.unwrap_or_default(), context)?;
    let (mut options, only) = (ListOptions::default(), patterns.for_set(&set, context)?);
    (options.checksums, options.volumes, options.versions) =
        (args.checksums, args.volumes, args.versions);
    let sets = if let Archive::Series(series) = &set { series.sets() } else { Vec::new() };
    if io::stdout().is_terminal() {
        context.hide_progress();
    }
    // One of many sets is one object, on one line.
    let [start, separator, end] = match context.member() {
        Some(member) => {
            let identity = compact(&identity_json(member));
            [
                format!("{},\"entries\":[", &identity[..identity.len() - 1]),
                String::new(),
                "]}\n".into(),
            ]
        }
        None => ["[", "\n", "]\n"].map(String::from),
    };
    let folder = context.member().map(|member| Path::new(&member.folder));
    let (mut out, mut listed) = (BufWriter::with_capacity(BUFFER_LEN, io::stdout()), 0_u64);
    let write = |entry: &Entry| {
        listed += 1;
        if args.json {
            let before = if listed == 1 { &start } else { "," };
            write!(out, "{before}{separator}{}", compact(&to_json(entry, args)))
        } else if args.checksums {
            out.write_all(&checksum_line(entry, folder))
        } else {
            let set = folder.map(|folder| show(folder) + ": ").unwrap_or_default();
            let line = if args.long { long_line(entry) } else { show(&entry.path) };
            let line = if args.versions { version_line(entry, &sets, &line, args) } else { line };
            let is_lost = entry.history.is_some_and(|it| it.is_lost)
                && (args.long || args.versions || args.volumes);
            let line = if is_lost { line + " (its set is lost)" } else { line };
            let volumes = if entry.volumes.is_empty() { "" } else { "\t" };
            writeln!(out, "{set}{line}{volumes}{}", entry.volumes.join(" "))
        }
    };
    let has_matches = only.is_some();
    options.only = only.unwrap_or_default();
    let outcome = if has_matches { set.list_with(&options, write) } else { Ok(()) };
    // An array that has begun is closed even after a failure, so that what was listed can be read.
    if args.json && (listed > 0 || outcome.is_ok()) {
        context.note_reported();
        write!(out, "{}{end}", if listed == 0 { &start } else { &separator })?;
    }
    out.flush()?;
    outcome?;
    if has_matches {
        context.set_result([format!("{listed} listed")]);
    }
    Ok(Status::Done)
}

/// "set 3  2026-03-01  1204  photos/cat.jpg (gone in set 7)". A set by itself is the first of a series.
fn version_line(entry: &Entry, sets: &[SeriesSet], line: &str, args: &ListArgs) -> String {
    let added = entry.history.map_or(1, |it| it.added);
    let day = sets
        .get(added as usize - 1)
        .and_then(|it| it.written.as_deref()?.get(..10))
        .unwrap_or_default();
    let size = if args.long { String::new() } else { format!("{:>12}  ", entry.size) };
    let end = entry.history.and_then(|it| {
        Some(format!(" ({} in set {})", if it.moved { "moved" } else { "gone" }, it.gone?))
    });
    let changed = if entry.changed && !args.long { " (changed while packed)" } else { "" };
    format!("set {added:<4} {day:10}  {size}{line}{changed}{}", end.unwrap_or_default())
}

fn hex(sum: [u8; 32]) -> String {
    sum.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// As GNU sha256sum writes it: a name with a backslash or a line end is escaped, and its line marked.
/// Empty for an entry without contents. A terminal gets the name as it does elsewhere.
fn checksum_line(entry: &Entry, folder: Option<&Path>) -> Vec<u8> {
    let Some(sum) = entry.sha256.map(hex) else { return Vec::new() };
    let names =
        folder.into_iter().chain([&*entry.path]).map(|it| it.as_os_str().as_encoded_bytes());
    let path = names.collect::<Vec<_>>().join(&b'/');
    if io::stdout().is_terminal() {
        return format!("{sum}  {}\n", tercet_archive::escape(&path)).into();
    }
    let escaped = path.iter().flat_map(|byte| match byte {
        b'\\' => br"\\",
        b'\n' => br"\n",
        b'\r' => br"\r",
        _ => std::slice::from_ref(byte),
    });
    let escaped = Vec::from_iter(escaped.copied());
    // To sha256sum, a bare dash is standard input.
    let [mark, dot] =
        [if escaped == path { "" } else { "\\" }, if path == b"-" { "./" } else { "" }];
    [format!("{mark}{sum}  {dot}").as_bytes(), &escaped, b"\n"].concat()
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

fn to_json(entry: &Entry, args: &ListArgs) -> Value {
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
    if args.checksums {
        value["sha256"] = entry.sha256.map(hex).into();
    } else if args.volumes {
        value["volumes"] = json!(entry.volumes);
    }
    if let Some(history) = entry.history {
        (value["added"], value["gone"]) = (history.added.into(), history.gone.into());
        (value["moved"], value["held_by"]) = (history.moved.into(), history.held_by.into());
        value["lost"] = history.is_lost.into();
    }
    if let Some(target) = &entry.target {
        set_path(&mut value, "target", target);
    }
    value
}
