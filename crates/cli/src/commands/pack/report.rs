//! What `pack` and `repack` print about a new set or a dry run, as text and as JSON.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;

use serde_json::{Value, json};
use tercet_archive::{
    Contents, MissingPlace, PackPlan, PackReport, PackedPiece, PlannedPlace, ReplacedSet, Secrecy,
    SectorLoss,
};
use tercet_text::{count, join_and, labelled, show};

use crate::commands::pack::OutputArgs;
use crate::context::Context;
use crate::outcome::{Outcome, Status};
use crate::shell::ShellCommand;
use crate::words::{self, description_json, old_set, size};

/// "Packed 3 files and 1 folder, 4.8 MiB, into 7.2 MiB in 0.1 s."
pub fn headline(verb: &str, report: &PackReport, context: &Context) -> String {
    let contents = words::contents_with_folders(report.contents, report.folders);
    format!("{verb} {contents}, into {} in {}.\n", size(stored_len(report)), context.elapsed())
}

/// The pieces, and what the set survives and reveals.
pub fn details(report: &PackReport, output: &OutputArgs) -> String {
    let set = &report.set;
    let mut text = format!(
        "Set {}, ID {}\n{}Redundancy: {}.\n{}Bad sectors: {}.\nReadable by: {}.\n",
        show(&set.name),
        set.id,
        piece_table(report),
        redundancy(report),
        shared_places(report).map(|line| line + "\n").unwrap_or_default(),
        bad_sectors(report),
        words::readable_by(
            set,
            report.message.is_some(),
            report.pieces.iter().any(|it| it.label.is_some())
        ),
    );
    if set.by_channel && set.total > set.need {
        text += &format!(
            "Parity makes the core optional: any {} of the other pieces restore the set without it.\n",
            set.need
        );
    }
    if set.codec.rounds() > 1 {
        text += &format!("Scheme: {}.\n", words::scheme(&set.codec));
    }
    if report.verified {
        text += "Read back from the media: no damage found.\n";
    } else if !report.pieces[0].labels.is_empty() {
        text += "Only the folder was read back, not the media made from it. Check those \
             with verify --one-by-one.\n";
    }
    for old in &report.replaced {
        text += &format!("Replaced {}.\n", old_set(old));
    }
    if !report.old_volumes_left.is_empty() {
        let left: Vec<String> = report.old_volumes_left.iter().map(show).collect();
        text += &format!("Not deleted, and still part of an old set: {}.\n", left.join(", "));
    }
    let data_len: u64 = report.pieces[..set.need].iter().map(|piece| piece.len).sum();
    let with_equal_pieces = data_len / set.need as u64 * set.total as u64;
    let wants_channels = set.codec.rounds() > 1 || output.has_named_places();
    if set.by_channel && !wants_channels && with_equal_pieces < stored_len(report) / 100 * 99 {
        text += &format!(
            "With --need {} the same protection would take about {}.\n",
            set.need,
            size(with_equal_pieces)
        );
    }
    text
}

pub fn stored_len(report: &PackReport) -> u64 {
    let written = |piece: &PackedPiece| {
        piece.copies.iter().chain([&piece.path]).filter(|it| !is_missing(it, report)).count()
    };
    report.pieces.iter().map(|piece| piece.len * written(piece) as u64).sum()
}

fn is_missing(path: &String, report: &PackReport) -> bool {
    report.missing.iter().any(|place| place.paths.contains(path))
}

pub fn missing_places(missing: &[MissingPlace]) -> String {
    join_and(missing.iter().map(|it| show(&it.place)))
}

/// For a set that lacks some of its places.
pub fn survives(report: &PackReport) -> String {
    match report.spare_places {
        0 => "cannot be restored if one more place is lost".to_owned(),
        spare => format!("survives the loss of {}", count(spare, "more place")),
    }
}

/// The command that writes what the missing places were to get.
pub fn completing_repair(report: &PackReport, output: &OutputArgs) -> Option<ShellCommand> {
    let is_for_pieces = |place: &&OsString| {
        [&output.core, &output.flag, &output.pflag, &output.places]
            .iter()
            .any(|it| it.contains(place))
    };
    report.missing.iter().map(|it| &it.place).find(is_for_pieces)?;
    let mut seen = HashSet::new();
    let places = output.all_places().filter(is_for_pieces).filter(|place| seen.insert(*place));
    Some(
        ShellCommand::new("repair")
            .paths(places)
            .args(["--set", &format!("{:.16}", report.set.id)]),
    )
}

fn redundancy(report: &PackReport) -> String {
    if !report.missing.is_empty() {
        return format!(
            "without {}, the set {}",
            missing_places(&report.missing),
            survives(report)
        );
    }
    let copied = report.pieces.iter().filter(|piece| !piece.copies.is_empty());
    words::redundancy(&report.set, copied.map(|piece| &*piece.role).collect())
}

/// How many pieces each place or labelled medium holds.
fn pieces_per_place(report: &PackReport) -> Vec<usize> {
    let mut counts = HashMap::new();
    for piece in &report.pieces {
        *counts.entry((&piece.place, &piece.labels)).or_default() += 1;
    }
    counts.into_values().collect()
}

fn piece_table(report: &PackReport) -> String {
    let is_spread = pieces_per_place(report).len() > 1;
    let rows = |piece: &PackedPiece| {
        let whereabouts = match &piece.labels[..] {
            [] => written_to(&piece.path, report),
            [label] => format!("on the medium labelled {label}"),
            [first, .., last] => format!("on the media labelled {first} to {last}"),
        };
        let mut row = vec![piece.role.clone(), format!("{:>10}", size(piece.len)), whereabouts];
        row.extend(labelled(piece.label.as_ref(), None));
        row.extend((piece.volumes > 1).then(|| format!("in {} volumes", piece.volumes)));
        let mount_point = piece.mount_point.as_ref().filter(|_| is_spread);
        row.extend(mount_point.map(|path| format!("mounted at {}", show(path))));
        let copy = |path| vec!["  copy".into(), String::new(), written_to(path, report)];
        [row].into_iter().chain(piece.copies.iter().map(copy)).collect::<Vec<_>>()
    };
    let manifest = |path| vec!["manifest".into(), String::new(), written_to(path, report)];
    let rows =
        report.pieces.iter().flat_map(rows).chain(report.further_manifests.iter().map(manifest));
    words::columns(&rows.collect::<Vec<_>>())
}

fn written_to(path: &String, report: &PackReport) -> String {
    show(path) + if is_missing(path, report) { " (not written)" } else { "" }
}

/// Says so if pieces would be lost together, which the count of pieces does not show.
fn shared_places(report: &PackReport) -> Option<String> {
    let set = &report.set;
    let counts = pieces_per_place(report);
    let most = counts.iter().copied().max()?;
    if counts.len() == 1 && report.pieces.iter().all(|piece| piece.copies.is_empty()) {
        let readable = if set.secrecy == Secrecy::Sealed {
            ", and whoever has it can read the set"
        } else {
            ""
        };
        return Some(format!("All pieces are in one place: losing it loses everything{readable}."));
    }
    let spare_disks = report.spare_disks.filter(|spare| {
        *spare < if report.missing.is_empty() { set.total - set.need } else { report.spare_places }
    });
    match spare_disks {
        _ if most > 1 && set.total > set.need => {
            Some(format!("One place holds {most} pieces, and they would be lost together."))
        }
        Some(0) => {
            Some("Several pieces are on one disk: losing that disk loses everything.".to_owned())
        }
        Some(spare) => Some(format!(
            "Several pieces are on one disk, so only {} can be lost.",
            count(spare, "disk")
        )),
        None => None,
    }
}

/// Prints `text`, or the JSON. A set that was replaced is named even with `--quiet`.
pub fn print_report(report: &PackReport, text: &str, output: &OutputArgs, context: &Context) {
    context.end_progress();
    if output.json {
        context.report_json(&report_json(report, output));
    } else if context.quiet {
        report
            .replaced
            .iter()
            .for_each(|old| context.warn(format_args!("replaced {}", crate::words::old_set(old))));
    } else {
        context.summarise(text);
    }
}

pub fn dry_run(plan: &PackPlan, output: &OutputArgs, context: &Context) -> Outcome {
    context.end_progress();
    warn_of_space(plan, context);
    match output.json {
        true => context.report_json(&plan_json(plan)),
        false => context.summarise(&plan_text(plan)),
    }
    Ok(if plan.unreadable == 0 && plan.missing.is_empty() {
        Status::Done
    } else {
        Status::NeedsAttention
    })
}

pub fn warn_of_space(plan: &PackPlan, context: &Context) {
    for place in plan.places.iter().filter(|place| place.fits == Some(false)) {
        context.warn(format_args!(
            "there is not enough free space for {}, unless the data compresses well",
            show(&place.place)
        ));
    }
}

pub fn plan_text(plan: &PackPlan) -> String {
    let contents =
        plan.contents.map(|contents| words::contents_with_folders(contents, plan.folders));
    let mut text = format!(
        "Would pack {}, into the set {}: {}, of which restoring needs {}.\n{}",
        contents.as_deref().unwrap_or("a stream of unknown length"),
        show(&plan.name),
        count(plan.total, "piece"),
        plan.need,
        words::columns(&plan.places.iter().map(place_row).collect::<Vec<_>>()),
    );
    if let Some(volumes) = plan.max_volumes.filter(|volumes| *volumes > plan.total as u64) {
        text += &format!(
            "It takes at most {volumes} volumes, or as many discs with one on each. \
             Data that compresses takes fewer.\n"
        );
    }
    if !plan.missing.is_empty() {
        text += &format!("Would go on without {}.\n", missing_places(&plan.missing));
    }
    for old in &plan.replaced {
        text += &format!("Would replace {}.\n", words::old_set(old));
    }
    text + "This was a dry run: nothing was written.\n"
}

fn place_row(place: &PlannedPlace) -> Vec<String> {
    let files: Vec<String> = place.files.iter().map(show).collect();
    let mut row = vec![show(&place.place), files.join(", ")];
    row.extend(place.max_len.map(|len| format!("needs at most {}", size(len))));
    row.extend(place.available.map(|len| format!("{} free", size(len))));
    row
}

pub fn report_json(report: &PackReport, output: &OutputArgs) -> Value {
    let pieces = report.pieces.iter().map(|piece| {
        json!({
            "role": piece.role,
            "place": piece.place.to_string_lossy(),
            "label": piece.label,
            "path": piece.path,
            "copies": piece.copies,
            "size": piece.len,
            "volumes": piece.volumes,
            "labels": piece.labels,
        })
    });
    let mut json = description_json(&report.set);
    json["dry_run"] = false.into();
    json["contents"] = contents_json(report.contents, report.folders);
    json["unreadable"] = report.unreadable.into();
    json["changed"] = report.changed.into();
    json["verified"] = report.verified.into();
    json["recovery"] = report.recovery.into();
    json["core_recovery"] = report.core_recovery.into();
    json["sector_loss"] =
        json!({"bytes": report.sector_loss.bytes, "files": report.sector_loss.files});
    json["further_manifests"] = json!(report.further_manifests);
    json["pieces"] = pieces.collect();
    json["spare_places"] = report.spare_places.into();
    json["missing"] = missing_json(&report.missing);
    json["repair_command"] = completing_repair(report, output).map(|it| it.to_string()).into();
    json["replaced"] = replaced_json(&report.replaced);
    json["old_volumes_left"] = json!(report.old_volumes_left);
    json
}

pub fn plan_json(plan: &PackPlan) -> Value {
    let places = plan.places.iter().map(|place| {
        json!({
            "place": place.place.to_string_lossy(),
            "files": place.files.iter().map(|name| name.to_string_lossy()).collect::<Value>(),
            "max_size": place.max_len,
            "available": place.available,
            "fits": place.fits,
        })
    });
    json!({
        "name": plan.name.to_string_lossy(),
        "need": plan.need,
        "total": plan.total,
        "dry_run": true,
        "contents": plan.contents.map(|known| contents_json(known, plan.folders)),
        "unreadable": plan.unreadable,
        "max_volumes": plan.max_volumes,
        "places": places.collect::<Value>(),
        "missing": missing_json(&plan.missing),
        "replaced": replaced_json(&plan.replaced),
    })
}

fn contents_json(contents: Contents, folders: u64) -> Value {
    json!({ "entries": contents.entries, "files": contents.files, "folders": folders, "bytes": contents.bytes })
}

fn missing_json(places: &[MissingPlace]) -> Value {
    let place = |it: &MissingPlace| json!({ "place": it.place.to_string_lossy(), "paths": it.paths, "error": it.cause.to_string() });
    places.iter().map(place).collect()
}

fn replaced_json(sets: &[ReplacedSet]) -> Value {
    sets.iter().map(|old| json!({ "id": old.id, "date": old.date, "size": old.len })).collect()
}

/// What follows "Bad sectors: " in the summary of a new set.
fn bad_sectors(report: &PackReport) -> String {
    const REMEDY: &str = "with --recovery 5% each medium repairs itself";
    let (set, loss) = (&report.set, report.sector_loss);
    let rest = match report.recovery {
        Some(percent) => format!(
            "each medium repairs itself, with no other piece, from {percent}% of recovery data"
        ),
        None if set.total > set.need => {
            format!(
                "they are repaired only with more than {} at hand; {REMEDY}",
                count(set.need, "piece")
            )
        }
        None if loss == SectorLoss::default()
            && report.pieces.iter().any(|it| !it.copies.is_empty()) =>
        {
            format!("they are repaired from the other copy; {REMEDY}")
        }
        None => format!(
            "one bad sector loses up to {} MiB, from up to {}; {REMEDY}",
            loss.bytes.div_ceil(1 << 20).max(1),
            count(loss.files, "file")
        ),
    };
    match report.core_recovery {
        Some(percent) => format!(
            "the core repairs itself from {percent}% of recovery data.\nIn the other pieces, {rest}"
        ),
        None => rest,
    }
}
