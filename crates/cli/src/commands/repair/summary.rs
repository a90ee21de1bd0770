//! The report of `repair`, as text and as JSON.

use serde_json::{Value, json};
use tercet_archive::{RepairReport, WrittenFile};

use crate::commands::verify::json::pieces;
use crate::words::{self, count, shown, size};

/// How many files are named, unless this is a dry run. The JSON has them all.
const MAX_LINES: usize = 40;

/// How the run went.
pub struct Run {
    pub is_dry: bool,
    pub is_complete: bool,
    /// The time taken, in words.
    pub elapsed: String,
}

pub fn to_text(report: &RepairReport, run: &Run) -> String {
    let [rename, write, replace] = match run.is_dry {
        true => ["would rename a temporary file to", "would write", "would replace"],
        false => ["renamed a temporary file to", "wrote", "replaced"],
    };
    let mut lines: Vec<String> =
        report.renamed.iter().map(|path| format!("{rename} {}", shown(path))).collect();
    lines.extend(report.written.iter().map(|file| {
        let verb = if file.replaces { replace } else { write };
        format!("{verb} {} ({})", shown(&file.path), size(file.len))
    }));
    if lines.len() > MAX_LINES && !run.is_dry {
        let more = lines.split_off(MAX_LINES).len();
        lines.push(format!("and {}", count(more, "more file")));
    }
    let read = || report.before.pieces.iter().flat_map(|piece| &piece.files);
    let written: u64 = report.written.iter().map(|file| file.len).sum();
    format!(
        "Set {}, ID {}\n{}Read {} from {}, and {write} {}, in {}.\n{}",
        shown(&report.set.name),
        report.set.id,
        lines.iter().map(|line| format!("  {line}\n")).collect::<String>(),
        size(read().map(|file| file.len).sum()),
        count(read().count(), "file"),
        if written == 0 { "nothing".into() } else { size(written) },
        run.elapsed,
        verdict(report, run),
    )
}

fn verdict(report: &RepairReport, run: &Run) -> &'static str {
    let has_changes = !report.written.is_empty() || !report.renamed.is_empty();
    if run.is_dry && (has_changes || !run.is_complete) {
        "This was a dry run. Nothing was changed.\n"
    } else if !run.is_complete {
        ""
    } else if !report.is_intact {
        "The pieces that were repaired or checked are intact.\n"
    } else if has_changes {
        "The set is repaired. All its pieces are intact.\n"
    } else {
        "No damage found; nothing needed repair.\n"
    }
}

pub fn written_json(files: &[WrittenFile]) -> Value {
    files
        .iter()
        .map(|it| json!({"path": it.path, "size": it.len, "replaces": it.replaces}))
        .collect()
}

pub fn to_json(report: &RepairReport, run: &Run) -> Value {
    let mut value = words::description_json(&report.set);
    value["dry_run"] = run.is_dry.into();
    value["complete"] = run.is_complete.into();
    value["intact"] = report.is_intact.into();
    value["pieces"] = pieces(&report.before);
    value["written"] = written_json(&report.written);
    value["renamed"] = json!(report.renamed);
    value
}
