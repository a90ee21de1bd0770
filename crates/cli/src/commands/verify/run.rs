//! `tercet verify`.

use serde_json::{Value, json};
use tercet_archive::{FileReport, Health, PieceState, VerifyReport};

use crate::commands::verify::args::VerifyArgs;
use crate::open;
use crate::outcome::{Outcome, Status};
use crate::terminal::Terminal;
use crate::words::{self, count, shown};

pub fn run(args: &VerifyArgs, terminal: &Terminal) -> Outcome {
    let mut selection = args.source.selection();
    selection.sources_only = args.partial;
    let set = open::open_selected(&args.source, &selection, &terminal.control)?;
    let report = if args.partial { set.verify_partial()? } else { set.verify()? };
    if args.json {
        terminal.report(&crate::json::pretty(&to_json(&report, args.partial)));
    } else if !terminal.quiet || report.health != Health::Sound {
        terminal.report(&to_text(&report, args.partial));
    }
    Ok(match report.health {
        Health::Sound => Status::Done,
        Health::Damaged if !args.partial => Status::NeedsAttention,
        _ => Status::Failed,
    })
}

fn state_name(state: PieceState) -> &'static str {
    match state {
        PieceState::Sound => "sound",
        PieceState::Altered => "altered",
        PieceState::Missing => "missing",
        _ => "damaged",
    }
}

fn file_state(file: &FileReport) -> &'static str {
    if file.problem.is_none() { "sound" } else { "damaged" }
}

fn describe(file: &FileReport) -> String {
    shown(&file.path)
        + &file.problem.as_ref().map(|problem| format!(": {problem}")).unwrap_or_default()
}

fn to_text(report: &VerifyReport, is_partial: bool) -> String {
    let mut rows = Vec::new();
    for piece in
        report.pieces.iter().filter(|piece| !is_partial || piece.state != PieceState::Missing)
    {
        let (sound, damaged): (Vec<&FileReport>, Vec<&FileReport>) =
            piece.files.iter().partition(|f| f.problem.is_none());
        let mut lines: Vec<String> = damaged.into_iter().map(describe).collect();
        lines.extend(
            piece.missing_volumes.as_ref().map(|volumes| format!("volumes not found: {volumes}")),
        );
        lines.extend(sound.split_first().map(|(first, rest)| match (rest.len(), piece.state) {
            (0, PieceState::Sound) => shown(&first.path),
            (0, _) => format!("{} is sound", shown(&first.path)),
            (more, _) => {
                format!("{} and {} are sound", shown(&first.path), count(more, "more file"))
            }
        }));
        let mut lines = lines.into_iter();
        rows.push(vec![
            piece.role.clone(),
            state_name(piece.state).into(),
            lines.next().unwrap_or_default(),
        ]);
        rows.extend(lines.map(|line| vec![String::new(), String::new(), line]));
    }
    for (label, files) in [("manifest", &report.manifests), ("?", &report.unrecognised)] {
        rows.extend(
            files.iter().map(|file| vec![label.into(), file_state(file).into(), describe(file)]),
        );
    }
    let verdict = if is_partial { partial_verdict(report) } else { verdict(report) };
    format!(
        "Set {}, ID {}\n{}{verdict}\n",
        shown(&report.set.name),
        report.set.id,
        words::columns(&rows)
    )
}

fn found(report: &VerifyReport) -> usize {
    report.pieces.iter().filter(|piece| piece.state != PieceState::Missing).count()
}

fn verdict(report: &VerifyReport) -> String {
    let margin = match report.margin {
        Some(0) => "It can take no more losses.".to_owned(),
        Some(margin) => format!("It can take the loss of any {}.", count(margin, "more piece")),
        None if found(report) < report.set.need => {
            return format!(
                "The set cannot be restored from here: it takes {}, and has {}. Name the other places, or \
                 check this one alone with --partial.",
                count(report.set.need, "piece"),
                found(report)
            );
        }
        None => return "Data is lost: the damage is beyond mending. `tercet unpack` salvages what is whole.".into(),
    };
    match report.health {
        Health::Sound => format!("The set is sound. {margin}"),
        _ => format!(
            "The set is damaged, and all of it can be restored. {margin} Run `tercet repair`."
        ),
    }
}

fn partial_verdict(report: &VerifyReport) -> String {
    let others = report.set.total - found(report);
    match report.health {
        Health::Sound if others == 0 => "What is here is sound.".into(),
        Health::Sound => {
            format!("What is here is sound. {} not checked.", count(others, "other piece"))
        }
        _ if others == report.set.total => "There is no piece of the set here.".into(),
        _ => "What is here is damaged. Run `tercet repair` with the other places.".into(),
    }
}

fn to_json(report: &VerifyReport, is_partial: bool) -> Value {
    let files = |files: &[FileReport]| -> Value {
        let file = |f: &FileReport| json!({"path": f.path, "size": f.len, "status": file_state(f), "problem": f.problem});
        files.iter().map(file).collect()
    };
    let pieces = report.pieces.iter().map(|piece| {
        json!({
            "role": piece.role,
            "status": state_name(piece.state),
            "bad_blocks": piece.bad_blocks,
            "missing_volumes": piece.missing_volumes,
            "files": files(&piece.files),
        })
    });
    let mut value = words::description_json(&report.set);
    value["partial"] = is_partial.into();
    value["status"] = match report.health {
        Health::Sound => "sound",
        Health::Damaged => "damaged",
        _ => "unrestorable",
    }
    .into();
    value["restorable"] = report.margin.is_some().into();
    value["margin"] = report.margin.into();
    value["pieces"] = pieces.collect();
    value["manifests"] = files(&report.manifests);
    value["unrecognised"] = files(&report.unrecognised);
    value
}
