//! `tercet info`.

use std::collections::HashSet;
use std::io::{self, Write};

use clap::Args;
use serde_json::{Value, json};
use tercet_archive::{Info, PieceFile, PieceInfo, Secrecy};
use tercet_text::{count, escape_lines, join_and, labelled, show};

use crate::all::{AllArgs, Sweep};
use crate::args::SourceArgs;
use crate::context::Context;
use crate::open;
use crate::outcome::{Outcome, Status};
use crate::words::{self, size};

const EXAMPLES: &str = "\
Examples:
  # One medium is enough to tell what it is, and where the rest was put
  tercet info drive2
  # Every set on these drives, and whether it can be restored from them
  tercet info --all drive1 drive2";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct InfoArgs {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub all: AllArgs,
    #[command(flatten)]
    pub source: SourceArgs,
}

pub fn run(args: &InfoArgs, context: &Context) -> Outcome {
    let overview = Some(&["contents", "stored", "pieces", "restores"][..]);
    Sweep { overview, ..Sweep::new(&args.source, args.json) }.run_as_meant(
        &args.all,
        context,
        |it| describe(args, it),
    )
}

fn describe(args: &InfoArgs, context: &Context) -> Outcome {
    let info = open::open(&args.source, context)?.info()?;
    if args.json {
        context.report_json(&to_json(&info));
    } else if context.member().is_none() {
        io::stdout().write_all(to_text(&info, context).as_bytes())?;
    }
    let stored = info.pieces.iter().filter_map(|piece| piece.recorded_len.or(found_len(piece)));
    context.set_result([
        info.contents.map_or("?".into(), |contents| size(contents.bytes)),
        size(stored.fold(0, u64::saturating_add)),
        format!("{} of {}", found(&info), info.set.total),
        match (info.is_restorable, info.set.secrecy) {
            (true, Secrecy::Passphrase) => "yes, with its passphrase".into(),
            (true, _) => "yes".into(),
            (false, _) if found(&info) < info.set.need => format!("no, it needs {}", info.set.need),
            (false, _) => "no, volumes are not at hand".into(),
        },
    ]);
    Ok(Status::Done)
}

fn found(info: &Info) -> usize {
    info.pieces.iter().filter(|piece| !piece.files.is_empty()).count()
}

/// One file of each volume, and the others, which are copies.
fn without_copies(piece: &PieceInfo) -> (Vec<&PieceFile>, Vec<&PieceFile>) {
    let mut seen = HashSet::new();
    piece.files.iter().partition(|file| seen.insert(file.volume))
}

fn found_len(piece: &PieceInfo) -> Option<u64> {
    (!piece.files.is_empty()).then(|| without_copies(piece).0.iter().map(|file| file.len).sum())
}

fn piece_rows(piece: &PieceInfo) -> Vec<Vec<String>> {
    let (files, copies) = without_copies(piece);
    let recorded = || join_and(piece.recorded_place.iter().chain(&piece.recorded_copies).map(show));
    let at = |place: Option<String>| labelled(piece.label.as_ref(), place);
    let location = match &files[..] {
        [] => at(piece.recorded_place.is_some().then(recorded))
            .map_or("not in the sources".into(), |it| {
                format!("not in the sources; it was put in {it}")
            }),
        [file] => at(Some(show(&file.path))).unwrap_or_default(),
        [first, rest @ ..] => {
            at(Some(format!("{} and {}", show(&first.path), count(rest.len(), "more file"))))
                .unwrap_or_default()
        }
    };
    let remark = if piece.complete || files.is_empty() { "" } else { " (incomplete)" };
    let len = found_len(piece).or(piece.recorded_len).map(size).unwrap_or_default();
    let first = files.first().map(|file| file.volume);
    let copies = copies.iter().filter(|file| Some(file.volume) == first);
    let mut copies: Vec<String> = copies.map(|file| show(&file.path)).collect();
    if first.is_some() && copies.len() < piece.recorded_copies.len() {
        copies.push(format!("not in the sources; the copies were put in {}", recorded()));
    }
    let copies = copies.into_iter().map(|copy| vec!["  copy".into(), String::new(), copy]);
    [vec![piece.role.clone(), format!("{len:>10}"), location + remark]]
        .into_iter()
        .chain(copies)
        .collect()
}

fn to_text(info: &Info, context: &Context) -> String {
    let (set, rows) = (&info.set, info.pieces.iter().flat_map(piece_rows));
    let copied = info.pieces.iter().filter(|piece| !piece.recorded_copies.is_empty());
    let check =
        context.run.on_this_set("verify").args((found(info) < set.total).then_some("--partial"));
    let message = info
        .message
        .as_ref()
        .map(|it| format!("Message: {}\n", escape_lines(it).replace('\n', "\n         ")));
    let contents =
        info.contents.map(|contents| format!("Contents: {}.\n", words::contents(contents)));
    format!(
        "Set {}, ID {}\n{}\n{}{}Found {} of {} and {}. Restoring needs \
             {}.\n{}Redundancy: {}.\nReadable by: {}.\nScheme: {}. Format {}.\n{}The \
             data was not checked. To check it, run: {}\n",
        show(&set.name),
        set.id,
        words::written(&info.dating),
        message.unwrap_or_default(),
        words::columns(&rows.collect::<Vec<_>>()),
        found(info),
        count(set.total, "piece"),
        count(info.manifests.len(), "manifest"),
        count(set.need, "piece"),
        contents.unwrap_or_default(),
        words::redundancy(set, copied.map(|piece| &*piece.role).collect()),
        words::readable_by(
            set,
            info.message.is_some(),
            info.pieces.iter().any(|it| it.label.is_some())
        ),
        words::scheme(&set.codec),
        set.format_version,
        words::leftovers(&info.leftovers, context).unwrap_or_default(),
        check,
    )
}

fn to_json(info: &Info) -> Value {
    let pieces = info.pieces.iter().map(|piece| {
        let files = piece
            .files
            .iter()
            .map(|file| json!({"path": file.path, "size": file.len, "volume": file.volume}));
        json!({
            "role": piece.role,
            "label": piece.label,
            "found": !piece.files.is_empty(),
            "complete": piece.complete,
            "size": piece.recorded_len.or(found_len(piece)),
            "recorded_place": piece.recorded_place.as_ref().map(|place| place.to_string_lossy()),
            "recorded_copies": piece.recorded_copies.iter().map(|place| place.to_string_lossy()).collect::<Value>(),
            "files": files.collect::<Vec<_>>(),
        })
    });
    let mut value = words::description_json(&info.set);
    words::add_dating(&mut value, &info.dating);
    value["message"] = info.message.clone().into();
    value["restorable"] = info.is_restorable.into();
    value["leftovers"] = words::leftovers_json(&info.leftovers);
    value["found"] = found(info).into();
    value["contents"] = info
        .contents
        .map(|c| json!({"entries": c.entries, "files": c.files, "bytes": c.bytes}))
        .into();
    value["pieces"] = pieces.collect();
    value["manifests"] = json!(info.manifests);
    value
}
