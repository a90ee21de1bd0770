//! Turns the findings of a comparison into a verdict on each piece.

use crate::check::compare::Findings;
use crate::check::report::{FileReport, NotRead, PieceReport, PieceState};
use crate::detail::IoKind;
use crate::discover::piece::is_complete;
use crate::discover::volume::Volume;
use crate::error::{Error, Result};
use crate::read::absence::Absence;
use crate::read::checksums::first_damage;
use crate::read::open_set::OpenSet;
use crate::text::{count, join_and, show};

/// There are no `findings` where there are too few pieces to compare.
pub(super) fn judge_piece(
    set: &OpenSet,
    piece: usize,
    absence: Option<&Absence>,
    findings: Option<&Findings>,
) -> Result<PieceReport> {
    let inventory = &set.inventory;
    let mut report = PieceReport {
        role: inventory.layout.role(piece),
        state: PieceState::Missing,
        not_read: absence.and_then(reason_not_read),
        remark: absence.map(|absence| inventory.reason_for_absence(piece, absence)),
        was_expected: true,
        bad_blocks: 0,
        missing_volumes: None,
        missing_files: Vec::new(),
        files: Vec::new(),
    };
    if absence.is_some() {
        return Ok(report);
    }
    report.bad_blocks = findings.and_then(|found| found.lacking.get(&piece).copied()).unwrap_or(0);
    let mut is_altered = false;
    for (index, volume) in inventory.pieces[piece].own_volumes() {
        let bad = findings.and_then(|found| found.of_volume.get(&(piece, index)).copied());
        let bad = bad.unwrap_or_default();
        let mut problems = Vec::new();
        problems.extend(framing_problem(set, volume)?.map(str::to_owned));
        problems.extend((bad.damaged > 0).then(|| count(bad.damaged, "bad block")));
        problems.extend((bad.altered > 0).then(|| {
            format!("{} altered, with checksums made to match", count(bad.altered, "block"))
        }));
        // A comparison skips the records whose headers are lost everywhere.
        if problems.is_empty()
            && findings.is_none_or(|found| found.lost_records > 0)
            && let Some(at) = first_damage(inventory, volume, &set.control)?
        {
            problems.push(format!("damage begins at byte {at}"));
            report.bad_blocks += 1;
        }
        problems.extend(volume.file.sector_damage());
        if volume.file.access_failure().is_some() {
            problems.clear();
        }
        problems.extend(volume.file.failure().map(ToString::to_string));
        is_altered |= bad.altered > 0;
        let problem = (!problems.is_empty()).then(|| problems.join("; "));
        report.files.push(FileReport::of(&volume.file, problem));
    }
    let is_whole = add_missing_volumes(set, piece, &mut report);
    if let Some(error) = inventory.access_failure(piece) {
        (report.not_read, report.remark) =
            (Some(NotRead::of_error(error)), Some(error.to_string()));
    }
    let has_problem = report.files.iter().any(|file| file.problem.is_some());
    report.state = if is_altered {
        PieceState::Altered
    } else if is_whole && !has_problem && report.bad_blocks == 0 && report.not_read.is_none() {
        PieceState::Sound
    } else {
        PieceState::Damaged
    };
    Ok(report)
}

fn framing_problem(set: &OpenSet, volume: &Volume) -> Result<Option<&'static str>> {
    let fault = volume.framing_fault(set.inventory.macs());
    if fault.is_none() && !volume.file.is_remote() && !volume.has_same_marks_now()? {
        return Ok(Some("its start or its end is damaged"));
    }
    Ok(fault)
}

/// Returns whether every copy of the piece is complete.
fn add_missing_volumes(set: &OpenSet, piece: usize, report: &mut PieceReport) -> bool {
    let inventory = &set.inventory;
    let groups = inventory.volume_groups(piece);
    let mut numbers = Vec::new();
    for group in &groups {
        let place = group[0].file.place.address();
        let is_one_place = group.iter().all(|v| v.file.place_index == group[0].file.place_index);
        let path = |number| {
            let name = crate::file_names::volume_name(&inventory.layout.params, piece, number);
            if is_one_place { show(place.child_display(&name)) } else { show(name) }
        };
        for run in inventory.missing_volumes(group) {
            numbers.push(run.describe(|number| number.to_string()));
            report.missing_files.push(run.describe(path));
        }
    }
    report.missing_volumes = (!numbers.is_empty()).then(|| join_and(numbers));
    groups.into_iter().all(is_complete)
}

fn reason_not_read(absence: &Absence) -> Option<NotRead> {
    match absence {
        Absence::MissingFrom(_) | Absence::PlaceGone(_) => None,
        Absence::NotNamed => Some(NotRead::NotNamed),
        Absence::NotContacted => Some(NotRead::NotContacted),
        Absence::Failed(error) => Some(NotRead::of_error(error)),
    }
}

impl NotRead {
    fn of_error(error: &Error) -> Self {
        match error.io_kind() {
            Some(IoKind::PermissionDenied) => Self::PermissionDenied,
            Some(IoKind::Unreachable) => Self::Unreachable,
            Some(IoKind::Archived) => Self::Archived,
            _ => Self::Failed,
        }
    }
}
