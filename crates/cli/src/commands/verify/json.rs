//! The report of `verify` as JSON.

use serde_json::{Value, json};
use tercet_archive::{
    FileReport, Health, LeftOutEntry, LeftOutReason, NotRead, PieceReport, PieceState, VerifyReport,
};

use crate::commands::verify::text::Scope;
use crate::words;

pub fn to_json(report: &VerifyReport, scope: Scope) -> Value {
    let mut value = words::description_json(&report.set);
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
    value["pieces"] = pieces(report);
    value["manifests"] = files(&report.manifests);
    value["recovery_files"] = files(&report.recovery_files);
    value["unrecognised"] = files(&report.unrecognised);
    value["missing_copies"] = files(&report.missing_copies);
    value["unfinished"] = json!(report.unfinished);
    value
}

pub fn pieces(report: &VerifyReport) -> Value {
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
