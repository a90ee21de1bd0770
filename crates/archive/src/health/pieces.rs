//! The verdict on each piece, each volume and each recovery file.

use tercet_format::names::volume_name;
use tercet_format::{Envelope, FRAMED_BLOCK_LEN, Span};
use tercet_text::{count, join_and, show};

use crate::diagnostics::error::{Error, IoKind, Result};
use crate::discover::inventory::Inventory;
use crate::discover::recovery_files::RecoverySource;
use crate::discover::whereabouts::Absence;
use crate::health::report::{FileReport, NotRead, PieceReport, PieceState, RecoveryReport, Scope};
use crate::health::scrub::{BadUnits, Findings};
use crate::records::set::Set;
use crate::runtime::control::Control;
use crate::temporary::recovery_name;
use crate::volume::marks::Volume;
use crate::volume::piece::is_complete;
use crate::volume::reader::Lookup;
use crate::volume::recovery::percent_for;

/// There are no `findings` where there are too few pieces to compare.
pub(crate) fn judge_piece(
    set: &Set,
    piece: usize,
    absence: Option<&Absence>,
    findings: Option<&Findings>,
    scope: Scope,
) -> Result<PieceReport> {
    let inventory = &set.inventory;
    let mut report = PieceReport {
        role: inventory.layout.role(piece),
        label: inventory.owner_label(piece).cloned(),
        state: PieceState::Missing,
        not_read: absence.and_then(reason_not_read),
        remark: absence.map(|absence| inventory.reason_for_absence(piece, absence)),
        was_expected: scope == Scope::WholeSet
            || inventory.abouts().keys().any(|place| inventory.belongs_in(piece, *place))
            || match absence {
                Some(Absence::MissingFrom(place)) => !inventory.holds_a_piece(*place),
                Some(Absence::NotNamed | Absence::NotContacted) => false,
                _ => true,
            },
        bad_blocks: 0,
        missing_volumes: None,
        missing_files: Vec::new(),
        files: Vec::new(),
    };
    if absence.is_some() {
        return Ok(report);
    }
    report.bad_blocks = findings.and_then(|found| found.lacking.get(&piece).copied()).unwrap_or(0);
    // A comparison skips the records whose headers are lost everywhere.
    let is_compared = findings.is_some_and(|found| found.lost_records == 0);
    let mut is_altered = false;
    for (index, volume) in inventory.pieces[piece].own_volumes() {
        let bad = findings.and_then(|found| found.of_volume.get(&(piece, index)).copied());
        let mut bad = bad.or(is_compared.then(BadUnits::default));
        let was_compared = bad.is_some();
        report.files.push(judge_volume(inventory, volume, &mut bad, &set.control)?);
        report.bad_blocks += u64::from(bad.is_some() && !was_compared);
        is_altered |= bad.is_some_and(|bad| bad.altered > 0);
    }
    let has_problem = report.files.iter().any(|file| file.problem.is_some());
    let mut is_whole = add_missing_volumes(set, piece, &mut report);
    if !is_whole && has_all_that_belongs_here(inventory, piece) {
        if scope == Scope::AtHand {
            is_whole = true;
            report.missing_files.clear();
        } else if let Some(numbers) = report.missing_volumes.as_ref().filter(|_| !has_problem) {
            report.not_read = Some(NotRead::NotNamed);
            report.remark =
                Some(format!("volumes on other media, which are not at hand: {numbers}"));
        }
        report.bad_blocks *= u64::from(report.files.iter().any(|file| !file.reads_intact));
    }
    if let Some(error) = inventory.access_failure(piece) {
        (report.not_read, report.remark) =
            (Some(NotRead::of_error(error)), Some(error.to_string()));
    }
    report.state = if is_altered {
        PieceState::Altered
    } else if is_whole && !has_problem && report.bad_blocks == 0 && report.not_read.is_none() {
        PieceState::Sound
    } else {
        PieceState::Damaged
    };
    Ok(report)
}

/// Judges a volume with no other piece, by its checksums.
pub(crate) fn judge_alone(set: &Set, volume: &Volume, control: &Control) -> Result<FileReport> {
    judge_volume(&set.inventory, volume, &mut None, control)
}

/// `bad` is what a comparison found. Without one, checksums decide, and any damage sets it.
fn judge_volume(
    inventory: &Inventory,
    volume: &Volume,
    bad: &mut Option<BadUnits>,
    control: &Control,
) -> Result<FileReport> {
    let mut problems = Vec::from_iter(volume.framing_fault(inventory.macs()).map(str::to_owned));
    if problems.is_empty() && !volume.file.is_remote() && !volume.has_same_marks_now()? {
        problems.push("its start or its end is damaged".to_owned());
    }
    if let Some(BadUnits { damaged, altered }) = *bad {
        problems.extend((damaged > 0).then(|| count(damaged, "bad block")));
        let forged =
            || format!("{} altered, with checksums made to match", count(altered, "block"));
        problems.extend((altered > 0).then(forged));
    } else if problems.is_empty()
        && let Some(at) = first_damage(inventory, volume, control)?
    {
        problems.push(format!("damage begins at byte {at}"));
        *bad = Some(BadUnits { damaged: 1, altered: 0 });
    }
    let reads_intact = problems.is_empty();
    problems.extend(volume.file.sector_damage());
    problems.extend(volume.file.failure().map(ToString::to_string));
    let report = FileReport::of(&volume.file, (!problems.is_empty()).then(|| problems.join("; ")));
    Ok(FileReport {
        reads_intact,
        recovery: judge_recovery(inventory, volume)?.map(Box::new),
        ..report
    })
}

/// `None` if the volume has no recovery file, and is not expected to.
fn judge_recovery(inventory: &Inventory, volume: &Volume) -> Result<Option<RecoveryReport>> {
    let (file, search) = (&volume.file, &inventory.search);
    if let (Some(corrector), Some(found)) = (file.corrector(), search.recovery_file_of(file)) {
        let damage = (!corrector.recovery.is_intact()?).then(|| "it is damaged".to_owned());
        let file =
            FileReport::of(&found.file, found.file.failure().map(ToString::to_string).or(damage));
        let (name, percent) = (found.file.listed.name.clone(), corrector.recovery.percent);
        return Ok(Some(RecoveryReport { name, percent, file }));
    }
    let in_place = inventory.recovery_in(file.place_index);
    let percent = percent_for(volume.piece, in_place, inventory.core_recovery());
    let Some(percent) = percent.filter(|_| !volume.is_embedded) else {
        return Ok(None);
    };
    let name = recovery_name(&file.listed.name);
    let is_named = |it: &&RecoverySource| {
        it.file.place_index == file.place_index && it.file.listed.name == name
    };
    let file = match search.recovery_files.iter().find(is_named) {
        None => FileReport::missing(file.place.address().child_display(&name)),
        Some(RecoverySource { header, file, .. }) => {
            let problem = header
                .as_ref()
                .map_or_else(ToString::to_string, |_| "it was made for another volume".into());
            FileReport::of(file, Some(file.failure().map_or(problem, ToString::to_string)))
        }
    };
    Ok(Some(RecoveryReport { name, percent, file }))
}

/// Whether the volumes that are not at hand all belong on other media.
fn has_all_that_belongs_here(inventory: &Inventory, piece: usize) -> bool {
    let mut holders = inventory.pieces_in_place.iter().filter(|(_, held)| held.contains(&piece));
    holders.all(|(place, _)| {
        let is_here = |number| inventory.volumes_in(*place).any(|it| it.key() == (piece, number));
        inventory.volumes_due_in(*place, piece).is_some_and(|due| due.into_iter().all(is_here))
    })
}

/// Returns whether every copy of the piece is complete.
fn add_missing_volumes(set: &Set, piece: usize, report: &mut PieceReport) -> bool {
    let inventory = &set.inventory;
    let groups = inventory.volume_groups(piece);
    let mut numbers = Vec::new();
    for group in &groups {
        let place = group[0].file.place.address();
        let is_one_place = group.iter().all(|v| v.file.place_index == group[0].file.place_index);
        let path = |number| {
            let name = volume_name(&inventory.layout.params, piece, number);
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

/// The offset in the file of the first damage between the marks, if there is any.
fn first_damage(inventory: &Inventory, volume: &Volume, control: &Control) -> Result<Option<u64>> {
    let (layout, range) = (&inventory.layout, volume.range());
    let mut offset = range.start;
    while offset < range.end {
        let at = volume.file_offset(offset);
        let bytes = volume.file.read_vec(at, FRAMED_BLOCK_LEN as usize + Envelope::MAGIC.len())?;
        let next = match layout.accept_header(&bytes, volume.piece, offset, inventory.macs()) {
            Some(header) => {
                let span = layout.span(&header.slot, volume.piece);
                if let Some(damage) = check_record(inventory, volume, &span, header.part_mac)? {
                    return Ok(Some(volume.file_offset(damage)));
                }
                Some(span.end().min(range.end))
            }
            None => lone_block_end(inventory, volume, offset, &bytes),
        };
        let Some(next) = next else { return Ok(Some(at)) };
        control.advance(next - offset);
        offset = next;
    }
    Ok(None)
}

/// The offset in the piece of the first bad unit. A set that is not encrypted or needs only one piece
/// has its keys at hand, and then the MAC counts too.
fn check_record(
    inventory: &Inventory,
    volume: &Volume,
    span: &Span,
    mac: tercet_format::Mac,
) -> Result<Option<u64>> {
    let units = span.units_within(volume.range());
    let mut wanted: Vec<bool> =
        (0..span.unit_count()).map(|unit| unit > 0 && units.contains(&unit)).collect();
    let (macs, mut part) = (inventory.macs(), Vec::new());
    volume.read_units(span, &mut wanted, Lookup::Direct, &mut |unit, framed| {
        let data = span.unframe(unit - 1, framed);
        if let Some(data) = data.filter(|_| macs.is_some()) {
            part.extend_from_slice(data);
        }
        data.is_some()
    })?;
    volume.file.forget_before(volume.file_offset(span.end()));
    let is_false =
        part.len() == span.part_len && macs.is_some_and(|macs| macs.part_mac(&part) != mac);
    let first_bad = wanted.iter().position(|wanted| *wanted).or(is_false.then_some(0));
    Ok(first_bad.map(|unit| span.unit_offset(unit)))
}

/// A block whose header is in an earlier volume is full, or ends at the next marker.
fn lone_block_end(
    inventory: &Inventory,
    volume: &Volume,
    offset: u64,
    bytes: &[u8],
) -> Option<u64> {
    let markers = memchr::memmem::find_iter(bytes, Envelope::MAGIC).map(|at| at as u64);
    let lens = [FRAMED_BLOCK_LEN].into_iter().chain(markers);
    lens.filter(|len| (5..=FRAMED_BLOCK_LEN.min(volume.range().end - offset)).contains(len))
        .find(|len| {
            let span =
                Span::of_blocks(inventory.layout.id, volume.piece as u8, offset..offset + len);
            bytes.get(..*len as usize).is_some_and(|framed| span.unframe(0, framed).is_some())
        })
        .map(|len| offset + len)
}
