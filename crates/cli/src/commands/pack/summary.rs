//! What is printed about a new set.

use std::collections::HashMap;

use tercet_archive::{PackReport, PackedPiece, Secrecy};

use crate::media::words::rot;
use crate::terminal::Terminal;
use crate::words::{self, count, old_set, shown, size};

/// "Packed 3 files and 1 folder, 4.8 MiB, into 7.2 MiB in 0.1 s."
pub fn headline(verb: &str, report: &PackReport, terminal: &Terminal) -> String {
    let contents = words::contents_with_folders(report.contents, report.folders);
    format!("{verb} {contents}, into {} in {}.\n", size(stored_len(report)), terminal.elapsed())
}

/// The pieces, and what the set survives and reveals.
pub fn details(report: &PackReport) -> String {
    let set = &report.set;
    let mut text = format!(
        "Set {}, ID {}\n{}Redundancy: {}.\n{}Rot: {}.\nReadable by: {}.\n",
        shown(&set.name),
        set.id,
        piece_table(report),
        words::redundancy(set),
        shared_places(report).map(|line| line + "\n").unwrap_or_default(),
        rot(set, report.recovery),
        words::readable_by(set),
    );
    if report.verified {
        text += "Read back from the media: no damage found.\n";
    } else if !report.pieces[0].labels.is_empty() {
        text += "Only the folder was read back, not the media made from it. Check those with verify --one-by-one.\n";
    }
    for old in &report.replaced {
        text += &format!("Replaced {}.\n", old_set(old));
    }
    if !report.old_volumes_left.is_empty() {
        let left: Vec<String> = report.old_volumes_left.iter().map(shown).collect();
        text += &format!("Not deleted, and still part of an old set: {}.\n", left.join(", "));
    }
    let data_len: u64 = report.pieces[..set.need].iter().map(|piece| piece.len).sum();
    let with_equal_pieces = data_len / set.need as u64 * set.total as u64;
    if set.by_channel && with_equal_pieces < stored_len(report) / 100 * 99 {
        text += &format!(
            "With --need {} the same protection would take about {}.\n",
            set.need,
            size(with_equal_pieces)
        );
    }
    text
}

fn stored_len(report: &PackReport) -> u64 {
    report.pieces.iter().map(|piece| piece.len).sum()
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
    let row = |piece: &PackedPiece| {
        let whereabouts = match &piece.labels[..] {
            [] => shown(&piece.path),
            [label] => format!("on the medium labelled {label}"),
            [first, .., last] => format!("on the media labelled {first} to {last}"),
        };
        let mut row = vec![piece.role.clone(), format!("{:>10}", size(piece.len)), whereabouts];
        row.extend((piece.volumes > 1).then(|| format!("in {} volumes", piece.volumes)));
        let mount_point = piece.mount_point.as_ref().filter(|_| is_spread);
        row.extend(mount_point.map(|path| format!("mounted at {}", shown(path))));
        row
    };
    words::columns(&report.pieces.iter().map(row).collect::<Vec<_>>())
}

/// Says so if pieces would be lost together, which the count of pieces does not show.
fn shared_places(report: &PackReport) -> Option<String> {
    let set = &report.set;
    let counts = pieces_per_place(report);
    let most = counts.iter().copied().max()?;
    if counts.len() == 1 {
        let readable = if set.secrecy == Secrecy::Sealed {
            ", and whoever has it can read the set"
        } else {
            ""
        };
        return Some(format!("All pieces are in one place: losing it loses everything{readable}."));
    }
    let spare_disks = report.spare_disks.filter(|spare| *spare < set.total - set.need);
    match spare_disks {
        _ if most > 1 => {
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
