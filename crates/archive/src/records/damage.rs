//! Adds up the damage that reading meets, to report it once for each file.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering;

use parking_lot::Mutex;
use tercet_text::count;

use crate::diagnostics::advice::SetAdvice;
use crate::diagnostics::notice::{Notice, NoticeKind};
use crate::discover::inventory::Inventory;
use crate::discover::whereabouts::{Absence, Whereabouts};
use crate::records::headers::covers_every_record;
use crate::records::set::Set;
use crate::volume::piece::{MissingUnits, is_complete};

/// What became of a record that had missing blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RecordFate {
    Rebuilt,
    Lost,
}

#[derive(Default)]
struct BlockCounts {
    rebuilt: u64,
    lost: u64,
}

#[derive(Default)]
pub(crate) struct DamageLog {
    /// By piece and index of volume.
    counts: Mutex<BTreeMap<(usize, Option<usize>), BlockCounts>>,
    altered: Mutex<BTreeSet<(usize, usize)>>,
}

impl DamageLog {
    pub fn add(&self, missing: Vec<MissingUnits>, fate: RecordFate) {
        for MissingUnits { piece, volume, count } in missing {
            let mut all = self.counts.lock();
            let counts = all.entry((piece, volume)).or_default();
            match fate {
                RecordFate::Rebuilt => counts.rebuilt += count as u64,
                RecordFate::Lost => counts.lost += count as u64,
            }
        }
    }

    pub fn add_altered(&self, piece: usize, volume: usize) {
        self.altered.lock().insert((piece, volume));
    }

    #[cfg(target_family = "wasm")]
    pub fn is_empty(&self) -> bool {
        self.counts.lock().is_empty() && self.altered.lock().is_empty()
    }

    /// Sends a notice for each piece or file that is missing, damaged or unread. Returns how many of
    /// them call for a repair, which an unread piece does not.
    pub fn report(&self, set @ Set { inventory, control, .. }: &Set) -> u64 {
        let whereabouts = Whereabouts::of(inventory);
        let (mut notices, mut damaged) = (Vec::new(), BTreeSet::new());
        for piece in inventory.layout.pieces() {
            let name = inventory.shown_name(piece, 1);
            if let Some(absence) = &whereabouts.absences[piece] {
                let message = format!("{name} {}", inventory.describe_absence(piece, absence));
                match absence {
                    Absence::Failed(error) => {
                        control.warn(Notice::of_error(NoticeKind::Source, error).reworded(message));
                    }
                    Absence::NotContacted => {
                        let advice = SetAdvice::AddSources(inventory.unnamed_places(&whereabouts));
                        control.warn(Notice::new(NoticeKind::Source, message).with_advice(advice));
                    }
                    _ if absence.is_missing() => {
                        notices.push(Notice::new(NoticeKind::Damage, message))
                    }
                    _ => control.notice(NoticeKind::NotRead, message),
                }
                continue;
            }
            if let Some(error) = inventory.access_failure(piece) {
                let message = format!("{name} was not read in full: {error}");
                control.warn(Notice::of_error(NoticeKind::Source, error).reworded(message));
            }
            let found = self.damage_of(inventory, piece);
            damaged.extend((!found.is_empty()).then_some(piece));
            notices.extend(found);
        }
        let count = notices.len() as u64;
        if !set.learnt.has_lost_records.load(Ordering::Relaxed)
            && let Some(last) = notices.pop()
        {
            let advice = advise_after_reading(set, &whereabouts, &damaged);
            notices.push(advice.into_iter().fold(last, Notice::with_advice));
        }
        notices.into_iter().for_each(|notice| control.warn(notice));
        count
    }

    fn damage_of(&self, inventory: &Inventory, piece: usize) -> Vec<Notice> {
        let (counts, altered) = (self.counts.lock(), self.altered.lock());
        let mut notices = Vec::new();
        if inventory.access_failure(piece).is_none() {
            let uncovered = counts.get(&(piece, None)).map(|counts| {
                format!("{} is incomplete: {}", inventory.shown_name(piece, 1), counts.describe())
            });
            let message = inventory.describe_incomplete(piece).or(uncovered);
            notices.extend(message.map(|message| Notice::new(NoticeKind::Damage, message)));
        }
        for (index, volume) in inventory.pieces[piece].own_volumes() {
            let was_altered = "a record in it was altered, and its checksums were made to match";
            let problems = [
                altered.contains(&(piece, index)).then(|| was_altered.to_owned()),
                volume.framing_fault(inventory.macs()).map(str::to_owned),
                counts.get(&(piece, Some(index))).map(BlockCounts::describe),
                volume.file.sector_damage(),
                volume.file.failure().map(ToString::to_string),
            ];
            let problems: Vec<String> = problems.into_iter().flatten().collect();
            if !problems.is_empty() && volume.file.access_failure().is_none() {
                let message =
                    format!("{} is damaged: {}", volume.file.shown(), problems.join("; "));
                let notice = match volume.file.failure() {
                    Some(error) => Notice::of_error(NoticeKind::Damage, error).reworded(message),
                    None => Notice::new(NoticeKind::Damage, message),
                };
                notices.push(notice.with_path(volume.file.path()));
            }
        }
        notices
    }
}

impl BlockCounts {
    fn describe(&self) -> String {
        let rebuilt = format!("rebuilt {} from other pieces", count(self.rebuilt, "block"));
        let lost = format!("{} could not be rebuilt", count(self.lost, "block"));
        match (self.rebuilt, self.lost) {
            (_, 0) => rebuilt,
            (0, _) => lost,
            _ => format!("{rebuilt}, and {lost}"),
        }
    }
}

/// A repair needs every record, also those that this run had no need to read. `None` if no
/// known place can supply them.
fn advise_after_reading(
    set @ Set { inventory, .. }: &Set,
    whereabouts: &Whereabouts,
    damaged: &BTreeSet<usize>,
) -> Option<SetAdvice> {
    let mut advice = inventory.advise_repair(whereabouts, damaged);
    let whole = inventory.pieces.iter().filter(|piece| is_complete(&piece.volumes)).count();
    if whole >= inventory.layout.need() || covers_every_record(set).unwrap_or(false) {
        return Some(SetAdvice::Repair(advice));
    }
    let unnamed =
        Some(inventory.unnamed_places(whereabouts)).filter(|places| !places.is_empty())?;
    advice.more_sources.extend(unnamed);
    Some(SetAdvice::RepairWithUnread(advice))
}
