//! The report of `verify`, as text and as JSON.

use serde_json::{Value, json};
use tercet_archive::{
    FileReport, Health, LeftOutEntry, LeftOutReason, NotRead, PieceReport, PieceState, VerifyReport,
};
use tercet_text::{count, join_and, labelled, show};

use crate::context::Context;
use crate::hints::with_hints;
use crate::words;

/// How many damaged or missing files are named for one piece. The JSON has them all.
const MAX_LINES: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    WholeSet,
    /// Only the pieces in the sources.
    Partial,
}

pub fn to_text(report: &VerifyReport, scope: Scope, context: &Context) -> String {
    let mut rows = Vec::new();
    for piece in report.pieces.iter().filter(|piece| piece.was_expected) {
        let mut lines = piece_lines(piece);
        // The remark on a piece that was not read has the label already.
        lines.extend(
            labelled(piece.label.as_ref(), None)
                .filter(|it| lines.iter().all(|line| !line.contains(it)))
                .map(|it| format!("its medium is {it}")),
        );
        let mut lines = lines.into_iter();
        rows.push(vec![piece.role.clone(), state(piece).into(), lines.next().unwrap_or_default()]);
        rows.extend(lines.map(|line| vec![String::new(), String::new(), line]));
    }
    let mut recovery_files = report.recovery_files.clone();
    // A set may have thousands of volumes, and one intact recovery file can stand for the rest.
    if recovery_files.len() > report.pieces.len() {
        let first_intact = recovery_files.iter().find(|file| file.problem.is_none()).cloned();
        recovery_files.retain(|file| file.problem.is_some());
        recovery_files.extend(first_intact);
    }
    let bad_pages = Vec::from_iter(report.pages.iter().filter(|it| it.problem.is_some()).cloned());
    let lists = [
        ("recovery", &recovery_files),
        ("manifest", &report.manifests),
        ("page", &bad_pages),
        ("copy", &report.missing_copies),
        ("unknown", &report.unrecognised),
    ];
    for (label, files) in lists {
        rows.extend(
            files.iter().map(|file| vec![label.into(), file_state(file).into(), describe(file)]),
        );
    }
    let read: u64 = report.pieces.iter().flat_map(|piece| &piece.files).map(|file| file.len).sum();
    let mut lines = vec![format!("Read {} in {}.", words::size(read), context.elapsed())];
    lines.extend(unfinished(report));
    lines.extend(words::leftovers(&report.leftovers, context).map(|it| it.trim_end().to_owned()));
    lines.extend(left_out_lines(report));
    lines.extend(match scope {
        Scope::WholeSet => verdict(report),
        Scope::Partial => vec![partial_verdict(report)],
    });
    format!(
        "Set {}, ID {}\n{}\n{}{}\n",
        show(&report.set.name),
        report.set.id,
        words::written(&report.dating),
        words::columns(&rows),
        with_hints(&context.run, lines.join("\n"), &report.advice)
    )
}

fn state(piece: &PieceReport) -> &'static str {
    let is_only_incomplete =
        || !piece.missing_files.is_empty() && piece.files.iter().all(|file| file.problem.is_none());
    match (piece.not_read, piece.state) {
        (Some(NotRead::Archived), _) => "archived, not checked",
        (Some(_), _) => "not read",
        (None, PieceState::Sound) => "intact",
        (None, PieceState::Altered) => "altered",
        (None, PieceState::Missing) => "missing",
        (None, _) if is_only_incomplete() => "incomplete",
        (None, _) => "damaged",
    }
}

fn piece_lines(piece: &PieceReport) -> Vec<String> {
    let (intact, damaged): (Vec<&FileReport>, Vec<&FileReport>) =
        piece.files.iter().partition(|file| file.problem.is_none());
    let mut lines: Vec<String> = piece.remark.iter().cloned().collect();
    if piece.not_read.is_none() {
        lines.extend(damaged.into_iter().map(describe));
        lines.extend(piece.missing_files.iter().map(|files| format!("not found: {files}")));
    }
    if lines.len() > MAX_LINES {
        let more = lines.split_off(MAX_LINES).len();
        lines.push(format!("and {}", count(more, "more problem")));
    }
    if let Some((first, rest)) = intact.split_first() {
        let more = if rest.is_empty() {
            String::new()
        } else {
            format!(" and {}", count(rest.len(), "more file"))
        };
        let label = if lines.is_empty() { "" } else { "intact: " };
        lines.push(format!("{label}{}{more}", show(&first.path)));
    }
    lines
}

fn file_state(file: &FileReport) -> &'static str {
    match &file.problem {
        None => "intact",
        Some(_) if file.is_unread => "not read",
        Some(_) if file.is_missing => "missing",
        Some(_) => "damaged",
    }
}

fn describe(file: &FileReport) -> String {
    match &file.problem {
        Some(problem) => format!("{}: {problem}", show(&file.path)),
        None => show(&file.path),
    }
}

fn unfinished(report: &VerifyReport) -> Option<String> {
    let first = report.unfinished.first()?;
    Some(format!(
        "The pack of this set was interrupted. It left {} under hidden temporary names, such as {}, \
         and a copy of the folder may miss those.",
        count(report.unfinished.len(), "file"),
        show(first),
    ))
}

fn count_pieces(report: &VerifyReport, test: impl Fn(&PieceReport) -> bool) -> usize {
    report.pieces.iter().filter(|piece| test(piece)).count()
}

fn verdict(report: &VerifyReport) -> Vec<String> {
    let Some(margin) = report.margin else { return vec![not_restorable(report)] };
    let not_read = count_pieces(report, |piece| piece.not_read.is_some());
    let mut verdict = match (report.needs_repair(), not_read) {
        (true, _) => "The set needs repair. Everything in it can still be restored.".to_owned(),
        (false, 0) if report.health == Health::Sound => "No damage found.".to_owned(),
        (false, _) => {
            "No damage found in the pieces that were read. They can restore everything.".to_owned()
        }
    };
    if not_read > 0 {
        verdict += &format!(" Not checked: {}.", count(not_read, "piece"));
    }
    let counted = if not_read > 0 { " of the pieces that were read" } else { "" };
    vec![verdict, format!("Redundancy{counted}: {}", redundancy(report, margin))]
}

/// States the margin in pieces, and then wherever places or disks make it smaller.
fn redundancy(report: &VerifyReport, margin: usize) -> String {
    let places = report.margin_places.unwrap_or(0);
    let crowded = report.places.iter().max_by_key(|place| place.pieces.len());
    let crowded = crowded.filter(|place| place.pieces.len() > 1);
    let reason = crowded.map(|place| {
        format!(" {} holds {}.", show(&place.path), join_and(place.pieces.iter().cloned()))
    });
    let reason = reason.unwrap_or_default();
    let pieces = count(margin, "more piece");
    let text = match (margin, places) {
        (0, 0) => "none. If one more piece is lost, data is lost.".to_owned(),
        (0, _) => format!(
            "any {} can be lost, as each piece has a copy elsewhere.",
            count(places, "place")
        ),
        (_, 0) if report.places.len() == 1 => {
            format!(
                "any {pieces} can be lost, but all are in one place. If that is lost, everything is."
            )
        }
        (_, 0) => format!("none. Losing one place can lose data.{reason}"),
        _ if places < margin => format!("any {} can be lost.{reason}", count(places, "place")),
        _ => format!(
            "any {pieces} can be lost, or any {places} of the {} places.",
            report.places.len()
        ),
    };
    match report.margin_disks {
        Some(0) if places > 0 => {
            text + "\nBut places share a disk: losing that one disk can lose data."
        }
        Some(disks) if disks < places => {
            format!("{text}\nBut places share disks: only {} can be lost.", count(disks, "disk"))
        }
        _ => text,
    }
}

fn left_out_lines(report: &VerifyReport) -> Vec<String> {
    let mut lines: Vec<String> = report.left_out.iter().map(|entry| format!("{entry}.")).collect();
    let unnamed = report.left_out_count - lines.len() as u64;
    lines.extend(
        (unnamed > 0).then(|| format!("Further files or folders left out of the set: {unnamed}.")),
    );
    lines
}

fn not_restorable(report: &VerifyReport) -> String {
    let found = count_pieces(report, |piece| piece.state != PieceState::Missing);
    let lacks_files = |piece: &PieceReport| {
        piece.state == PieceState::Missing
            || piece.not_read.is_some()
            || !piece.missing_files.is_empty()
    };
    if found < report.set.need {
        format!(
            "Found {found} of {}. Restoring needs {}, so the set cannot be restored from these sources alone.",
            count(report.set.total, "piece"),
            report.set.need,
        )
    } else if report.pieces.iter().any(lacks_files) {
        "Part of the set cannot be restored from these sources. The files above that were not found \
         or not read may make up for that: fetch them and check again."
            .into()
    } else {
        "Data is lost: the pieces are damaged in the same spots. If you have another copy of any \
         piece, name it as a further source."
            .into()
    }
}

fn partial_verdict(report: &VerifyReport) -> String {
    let others = count_pieces(report, |piece| !piece.was_expected);
    let others = if others == 0 {
        String::new()
    } else {
        format!(" Not checked: {}.", count(others, "other piece"))
    };
    if report.health == Health::Sound {
        format!("No damage found in what is here.{others}")
    } else if report.needs_repair() {
        format!("What is here needs repair.{others}")
    } else if report.pieces.iter().all(|piece| !piece.was_expected) {
        "There is no piece of the set here.".into()
    } else {
        format!("Some of the sources could not be read. No damage found in the rest.{others}")
    }
}

pub fn to_json(report: &VerifyReport, scope: Scope) -> Value {
    let mut value = words::description_json(&report.set);
    words::add_check(&mut value, &report.dating);
    value["leftovers"] = words::leftovers_json(&report.leftovers);
    value["partial"] = (scope == Scope::Partial).into();
    value["status"] = match report.health {
        Health::Sound => "sound",
        Health::Damaged => "damaged",
        _ => "unrestorable",
    }
    .into();
    value["needs_repair"] = report.needs_repair().into();
    value["restorable"] = report.margin.is_some().into();
    value["margin"] = report.margin.into();
    value["margin_places"] = report.margin_places.into();
    value["margin_disks"] = report.margin_disks.into();
    let places =
        report.places.iter().map(|place| json!({"path": place.path, "pieces": place.pieces}));
    value["places"] = places.collect();
    value["left_out"] = report.left_out.iter().map(left_out).collect();
    value["left_out_count"] = report.left_out_count.into();
    value["pieces"] = pieces_json(report);
    value["manifests"] = files(&report.manifests);
    value["recovery_files"] = files(&report.recovery_files);
    value["pages"] = files(&report.pages);
    value["unrecognised"] = files(&report.unrecognised);
    value["missing_copies"] = files(&report.missing_copies);
    value["unfinished"] = json!(report.unfinished);
    value
}

pub fn pieces_json(report: &VerifyReport) -> Value {
    report.pieces.iter().map(piece).collect()
}

fn piece(piece: &PieceReport) -> Value {
    let status = match piece.state {
        PieceState::Sound => "sound",
        PieceState::Altered => "altered",
        PieceState::Missing => "missing",
        _ => "damaged",
    };
    let not_read = piece.not_read.map(|reason| match reason {
        NotRead::NotNamed => "not_named",
        NotRead::NotContacted => "not_contacted",
        NotRead::PermissionDenied => "permission_denied",
        NotRead::Unreachable => "unreachable",
        NotRead::Archived => "archived",
        _ => "failed",
    });
    json!({
        "role": piece.role,
        "label": piece.label,
        "status": status,
        "not_read": not_read,
        "remark": piece.remark,
        "bad_blocks": piece.bad_blocks,
        "missing_volumes": piece.missing_volumes,
        "files": files(&piece.files),
    })
}

fn left_out(entry: &LeftOutEntry) -> Value {
    let reason = match entry.reason {
        LeftOutReason::Vanished => "vanished",
        LeftOutReason::Unlisted => "unlisted",
        LeftOutReason::Attributes => "attributes",
        LeftOutReason::Changed => "changed",
        LeftOutReason::Incomplete => "incomplete",
        LeftOutReason::PathTooLong => "path_too_long",
        _ => "unreadable",
    };
    json!({"path": entry.path.to_string_lossy(), "reason": reason})
}

fn files(files: &[FileReport]) -> Value {
    let file = |file: &FileReport| {
        let status = if file.problem.is_none() { "sound" } else { "damaged" };
        json!({"path": file.path, "size": file.len, "status": status, "problem": file.problem, "not_read": file.is_unread})
    };
    files.iter().map(file).collect()
}
