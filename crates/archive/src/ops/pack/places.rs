//! The places of a new set: ready, locked, and checked for poor choices.

use std::os::unix::fs::MetadataExt;

use tercet_format::Params;

use crate::error::Result;
use crate::notice::NoticeKind;
use crate::ops::pack::options::PackOptions;
use crate::runtime::connect::parse_address;
use crate::runtime::control::Control;
use crate::text::join_and;
use crate::write::locked_place::LockedPlace;

pub(super) struct Places {
    /// Each place once, however often it was named.
    pub targets: Vec<LockedPlace>,
    target_of_piece: Vec<usize>,
}

impl Places {
    pub fn take(options: &PackOptions, params: &Params, control: &Control) -> Result<Self> {
        let addresses = options.places.iter().map(|text| parse_address(text));
        let addresses = addresses.collect::<Result<Vec<_>>>()?;
        let mut places = Self { targets: Vec::new(), target_of_piece: Vec::new() };
        for address in addresses {
            let absolute = address.absolute();
            let known = places.targets.iter().position(|target| target.absolute == absolute);
            places.target_of_piece.push(known.unwrap_or(places.targets.len()));
            if known.is_none() {
                let place = control.connect(&address, !options.mmap)?;
                places.targets.push(LockedPlace::take(place, &params.name)?);
            }
        }
        places.target_of_piece.resize(params.pieces(), 0);
        Ok(places)
    }

    pub fn of_piece(&self, piece: usize) -> &LockedPlace {
        &self.targets[self.target_of_piece[piece]]
    }

    /// Warns where several places give less safety than the user will think.
    pub fn warn(
        &self,
        need: usize,
        has_passphrase: bool,
        input_devices: &[u64],
        control: &Control,
    ) {
        let warn = |message: String| control.notice(NoticeKind::Layout, message);
        let system_device = std::fs::metadata("/").ok().map(|root| root.dev());
        let mut devices: Vec<u64> = self.targets.iter().filter_map(|t| t.medium.device).collect();
        devices.sort_unstable();
        devices.dedup();
        for device in devices {
            let on_it = self.targets.iter().filter(|target| target.medium.device == Some(device));
            let on_it: Vec<String> = on_it.map(LockedPlace::shown).collect();
            let (is_shared, names) = (on_it.len() > 1, join_and(on_it));
            if is_shared {
                warn(format!("{names} are on the same device, so one failure takes them together"));
            }
            let disk = match (input_devices.contains(&device), system_device == Some(device)) {
                (true, true) => "the system's disk, with the input",
                (true, false) => "the same disk as the input",
                (false, true) => "the system's disk",
                (false, false) => continue,
            };
            let verb = if is_shared { "are" } else { "is" };
            warn(format!("{names} {verb} on {disk}; if you meant another drive, is it mounted?"));
        }
        let held = |target: usize| self.target_of_piece.iter().filter(|t| **t == target).count();
        let openers = self.targets.iter().enumerate().filter(|(index, _)| held(*index) >= need);
        let openers: Vec<String> = openers.map(|(_, target)| target.shown()).collect();
        if !openers.is_empty() && !has_passphrase {
            let each = if openers.len() > 1 { "each " } else { "" };
            let names = join_and(openers);
            warn(format!("{names} can {each}open the set alone; add --passphrase if that matters"));
        }
    }
}
