//! Adds up the damage that reading meets, to tell it once for each file.

use std::collections::{BTreeMap, BTreeSet};

use parking_lot::Mutex;

use super::Holdings;
use crate::names::volume_name;
use crate::text::{count, escape, show};
use crate::{Control, NoticeKind};

/// Units of one record that a volume should have had. No volume means that none covers them.
pub(super) struct Lack {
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
pub(super) struct Faults {
    tallies: Mutex<BTreeMap<(usize, Option<usize>), Tally>>,
    altered: Mutex<BTreeSet<(usize, usize)>>,
}

impl Faults {
    pub fn add(&self, lacks: Vec<Lack>, was_mended: bool) {
        for Lack { piece, volume, units } in lacks {
            let mut tallies = self.tallies.lock();
            let tally = tallies.entry((piece, volume)).or_default();
            *(if was_mended { &mut tally.mended } else { &mut tally.lost }) += units as u64;
        }
    }

    pub fn add_altered(&self, piece: usize, volume: usize) {
        self.altered.lock().insert((piece, volume));
    }

    /// Tells all, and returns the number of notices.
    pub fn tell(&self, holdings: &Holdings, control: &Control) -> u64 {
        let (tallies, altered) = (self.tallies.lock(), self.altered.lock());
        let mut messages = Vec::new();
        for (index, piece) in holdings.pieces.iter().enumerate() {
            let name = show(volume_name(&holdings.blueprint.params, index, 1));
            if !piece.is_found() {
                let place = holdings.recorded_place(index).map(|p| format!(" from {}", escape(p)));
                let place = place.unwrap_or_default();
                messages.push(format!("{name} is missing{place}"));
            }
            if let Some(tally) = tallies.get(&(index, None)) {
                messages.push(format!("{name} lacks a volume: {}", tally.describe()));
            }
            for (number, volume) in
                piece.volumes.iter().enumerate().filter(|(_, volume)| !volume.is_bystander)
            {
                let was_altered =
                    "a record in it was altered, checksums and all, and fails its MAC";
                let faults: Vec<String> = [
                    altered.contains(&(index, number)).then(|| was_altered.to_owned()),
                    volume.framing_fault(holdings.macs()).map(str::to_owned),
                    tallies.get(&(index, Some(number))).map(Tally::describe),
                    volume.file.failure().map(ToString::to_string),
                ]
                .into_iter()
                .flatten()
                .collect();
                if !faults.is_empty() {
                    messages.push(format!(
                        "{} is damaged: {}",
                        volume.file.shown(),
                        faults.join("; ")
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
