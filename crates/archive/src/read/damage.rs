//! Adds up the damage that reading meets, to tell it once for each file.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;

use crate::file_names::volume_name;
use crate::notice::NoticeKind;
use crate::read::inventory::Inventory;
use crate::runtime::control::Control;
use crate::text::{count, escape, show};

/// Units of one record that a volume should have had. No volume means that none covers them.
pub(crate) struct MissingBlocks {
    pub piece: usize,
    pub volume: Option<usize>,
    pub units: usize,
}

#[derive(Default)]
struct Tally {
    mended: u64,
    lost: u64,
}

#[derive(Default)]
pub(crate) struct DamageLog {
    tallies: Mutex<BTreeMap<(usize, Option<usize>), Tally>>,
    altered: Mutex<BTreeSet<(usize, usize)>>,
}

impl DamageLog {
    pub fn add(&self, lacks: Vec<MissingBlocks>, was_mended: bool) {
        for MissingBlocks { piece, volume, units } in lacks {
            let mut tallies = self.tallies.lock();
            let tally = tallies.entry((piece, volume)).or_default();
            *(if was_mended { &mut tally.mended } else { &mut tally.lost }) += units as u64;
        }
    }

    pub fn add_altered(&self, piece: usize, volume: usize) {
        self.altered.lock().insert((piece, volume));
    }

    /// Tells all, and returns the number of notices.
    pub fn tell(&self, inventory: &Inventory, control: &Control) -> u64 {
        let (tallies, altered) = (self.tallies.lock(), self.altered.lock());
        let mut messages = Vec::new();
        for (index, piece) in inventory.pieces.iter().enumerate() {
            let name = show(volume_name(&inventory.layout.params, index, 1));
            if !piece.is_found() {
                let place = inventory.recorded_place(index).map(|p| format!(" from {}", escape(p)));
                let place = place.unwrap_or_default();
                messages.push(format!("{name} is missing{place}"));
            }
            if let Some(tally) = tallies.get(&(index, None)) {
                messages.push(format!("{name} lacks a volume: {}", tally.describe()));
            }
            for (number, volume) in
                piece.volumes.iter().enumerate().filter(|(_, volume)| !volume.is_redundant_copy)
            {
                let was_altered =
                    "a record in it was altered, checksums and all, and fails its MAC";
                let damage: Vec<String> = [
                    altered.contains(&(index, number)).then(|| was_altered.to_owned()),
                    volume.framing_fault(inventory.macs()).map(str::to_owned),
                    tallies.get(&(index, Some(number))).map(Tally::describe),
                    volume.file.failure().map(ToString::to_string),
                ]
                .into_iter()
                .flatten()
                .collect();
                if !damage.is_empty() {
                    messages.push(format!(
                        "{} is damaged: {}",
                        volume.file.shown(),
                        damage.join("; ")
                    ));
                }
            }
        }
        messages.iter().for_each(|message| control.notice(NoticeKind::Damage, message));
        messages.len() as u64
    }
}

impl Tally {
    fn describe(&self) -> String {
        let mended = format!("mended {} from other pieces", count(self.mended, "block"));
        let lost = format!("{} could not be mended", count(self.lost, "block"));
        match (self.mended, self.lost) {
            (_, 0) => mended,
            (0, _) => lost,
            _ => format!("{mended}, and {lost}"),
        }
    }
}
