//! The result of an unpack as JSON.

use std::path::Path;

use serde_json::{Value, json};
use tercet_archive::{Error, FailureReason, Set, UnpackFailure, UnpackReport};

use crate::json::set_path;
use crate::words;

pub fn to_json(set: &Set, folder: &Path, outcome: &Result<UnpackReport, Error>) -> Value {
    let nothing = UnpackReport::default();
    let report =
        outcome.as_ref().unwrap_or_else(|error| error.partial_report().unwrap_or(&nothing));
    let mut value = words::description_json(&set.description());
    set_path(&mut value, "target", folder);
    value["dry_run"] = false.into();
    value["status"] = if outcome.is_ok() { "done" } else { "failed" }.into();
    value["error"] = outcome.as_ref().err().map(Error::to_string).into();
    value["contents"] = json!({
        "entries": report.contents.entries,
        "files": report.contents.files,
        "folders": report.folders,
        "bytes": report.contents.bytes,
    });
    value["replaced"] = report.replaced.into();
    value["skipped"] = report.skipped.into();
    value["changed"] = report.changed.into();
    value["left_out"] = report.left_out.into();
    value["needs_repair"] = report.needs_repair.into();
    value["failed"] = report.failed.into();
    value["failures"] = report.failures.iter().map(failure_json).collect();
    value
}

fn failure_json(failure: &UnpackFailure) -> Value {
    let mut value = json!({});
    set_path(&mut value, "path", &failure.path);
    value["reason"] = match failure.reason {
        FailureReason::Lost => "lost",
        FailureReason::Exists => "exists",
        FailureReason::ChangedCopy => "changed_copy",
        _ => "refused",
    }
    .into();
    value
}
