//! Sequences that once broke an invariant, and that are too rare for a short search to meet.

use super::drives::DRIVES;
use super::drives::Fault::*;
use super::drives::Kind::{Bucket, Disk};
use super::sequences::{root_with_inputs, run_sequence};
use super::steps::Act::*;
use super::steps::Command::*;
use super::steps::Step::{self, Run};
use super::steps::{Layout, Placing, Sequence};

fn layout(need: usize, options: &str) -> Layout {
    let [has_recovery, has_kit, has_passphrase, force, verify] =
        ["recovery", "kit", "passphrase", "force", "verify"].map(|word| options.contains(word));
    let placing = match (options.contains("copied"), options.contains("apart")) {
        (true, _) => Placing::CoreCopied,
        (_, true) => Placing::ManifestApart,
        _ => Placing::EqualPieces,
    };
    Layout {
        need,
        has_recovery,
        has_kit,
        has_passphrase,
        force,
        verify,
        allows_missing: false,
        placing,
    }
}

#[test]
#[rustfmt::skip]
fn rare_sequences_break_no_invariant() {
    let sequences = [
        ([Disk; DRIVES], vec![
            Run(Pack { input: 0, layout: layout(1, "kit copied"), places: vec![0, 1, 2, 3] }, None),
            Run(Copy { set: 0, source: 0, place: 3 }, None),
        ]),
        ([Disk; DRIVES], vec![
            Run(PackOneByOne { input: 3, layout: layout(3, "kit force"), media: vec![0, 1, 2] }, Some((19, Swap(5)))),
            Run(Copy { set: 2, source: 1, place: 0 }, Some((25, Swap(4)))),
        ]),
        ([Disk; DRIVES], vec![
            Run(Pack { input: 1, layout: layout(2, "force verify"), places: vec![0, 1, 2] }, None),
            Run(Pack { input: 0, layout: layout(3, "force"), places: vec![1] }, None),
            Run(Repair { set: 2, sources: vec![0, 2, 3], places: vec![0], adds_recovery: true }, None),
            Run(Pack { input: 1, layout: layout(3, "recovery force verify"), places: vec![0, 1, 2] }, Some((18, Stranger))),
        ]),
        ([Disk; DRIVES], vec![
            Run(Pack { input: 0, layout: layout(1, "kit passphrase force"), places: vec![0] }, None),
            Run(PackOneByOne { input: 3, layout: layout(2, "recovery force"), media: vec![2, 1, 3, 0] }, Some((26, LostReply))),
            Run(Repair { set: 1, sources: vec![2], places: vec![0], adds_recovery: false }, Some((18, Tear))),
        ]),
        ([Disk; DRIVES], vec![
            Run(Pack { input: 0, layout: layout(2, "recovery force verify"), places: vec![0, 1, 2] }, None),
            Step::Act(Rename { drive: 2, file: 31268, name: 152611 }),
            Step::Act(AddStrangersFile { drive: 2, name: 100018 }),
            Run(Repair { set: 1, sources: vec![0, 1, 2, 3], places: vec![], adds_recovery: false }, None),
        ]),
        ([Disk; DRIVES], vec![
            Run(Pack { input: 1, layout: layout(1, "kit force"), places: vec![0, 1, 2] }, None),
            Run(Repack { set: 1, layout: layout(3, "force"), sources: vec![0, 1, 2], places: vec![0, 1, 2] }, Some((94, PowerCut(1283402018086913441)))),
            Run(RepairOneByOne { set: 0, media: vec![0, 1, 2] }, None),
        ]),
        ([Disk; DRIVES], vec![
            Run(Pack { input: 2, layout: layout(2, "recovery force verify"), places: vec![0, 1, 2] }, None),
            Step::Act(Delete { drive: 2, file: 137378 }),
            Step::Act(AddStrangersFile { drive: 2, name: 105994 }),
            Run(RepairPartial { set: 0, source: 2, adds_recovery: false }, Some((124, Error))),
        ]),
        ([Disk; DRIVES], vec![
            Run(Pack { input: 2, layout: layout(3, "recovery kit passphrase force"), places: vec![0, 1, 2] }, None),
            Step::Act(Rot { drive: 1, file: 109961, at: 4608 }),
            Run(Copy { set: 0, source: 1, place: 3 }, None),
        ]),
        ([Disk; DRIVES], vec![
            Run(Pack { input: 2, layout: layout(1, "force verify"), places: vec![0, 1, 2] }, None),
            Run(Pack { input: 2, layout: layout(2, "force verify"), places: vec![0, 3] }, None),
            Run(Repair { set: 1, sources: vec![0, 1, 2], places: vec![1], adds_recovery: false }, Some((20, Stranger))),
            Run(Pack { input: 1, layout: layout(3, "recovery force"), places: vec![0, 1, 2] }, None),
        ]),
        ([Disk, Bucket, Disk, Disk, Disk, Disk], vec![
            Run(Pack { input: 2, layout: layout(3, "force verify"), places: vec![0, 2] }, Some((33, PowerCut(16530355460916933230)))),
            Run(PackOneByOne { input: 2, layout: layout(2, "recovery force"), media: vec![0, 1, 2] }, Some((15, Error))),
        ]),
        ([Disk; DRIVES], vec![
            Run(PackOneByOne { input: 1, layout: layout(1, "recovery passphrase"), media: vec![0, 1, 2] }, None),
            Run(Pack { input: 2, layout: layout(2, "force"), places: vec![1, 2] }, Some((61, LostReply))),
            Run(Repack { set: 1, layout: layout(3, "passphrase force"), sources: vec![0, 1, 2], places: vec![0, 1, 2, 3] }, None),
        ]),
        ([Bucket, Disk, Disk, Disk, Disk, Disk], vec![
            Run(Pack { input: 0, layout: layout(3, "kit passphrase force"), places: vec![0, 1, 2] }, None),
            Step::Act(Rot { drive: 0, file: 154947, at: 56451 }),
            Run(Repair { set: 1, sources: vec![0, 1, 2], places: vec![2], adds_recovery: false }, Some((4, Error))),
        ]),
        ([Disk; DRIVES], vec![
            Run(Pack { input: 0, layout: layout(2, "recovery"), places: vec![0, 1, 2, 3] }, None),
            Step::Act(Rename { drive: 2, file: 3468, name: 76047 }),
            Step::Act(AddStrangersFile { drive: 2, name: 112290 }),
            Run(Repair { set: 2, sources: vec![0, 1, 2], places: vec![0], adds_recovery: false }, None),
        ]),
        ([Disk; DRIVES], vec![
            Run(Pack { input: 0, layout: layout(1, "recovery"), places: vec![0, 1, 2] }, None),
            Step::Act(Misdirect { drive: 2, file: 106930, from_drive: 0, from_file: 13743, at: 4595 }),
            Run(Copy { set: 0, source: 2, place: 1 }, None),
        ]),
        ([Disk; DRIVES], vec![
            Run(PackOneByOne { input: 0, layout: layout(1, ""), media: vec![0, 1, 2] }, None),
            Step::Act(Rot { drive: 1, file: 169527, at: 147108 }),
            Run(Repack { set: 0, layout: layout(1, "force verify"), sources: vec![1, 3], places: vec![0, 1, 2, 3] }, None),
        ]),
    ];
    let root = root_with_inputs();
    let breaches = sequences.into_iter().enumerate().filter_map(|(number, (kinds, steps))| {
        Some((number, run_sequence(root.path(), &Sequence { kinds, steps, has_pages: false }, None).err()?))
    });
    assert_eq!(breaches.collect::<Vec<_>>(), []);
}
