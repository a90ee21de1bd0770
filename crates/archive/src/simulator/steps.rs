//! The steps of a sequence, and how they are drawn. A new command joins as one more [`Command`].

use proptest::prelude::*;
use proptest::sample::subsequence;

use super::drives::{DRIVES, Fault, Kind, TURN};

/// The lengths of the inputs. The last needs several volumes.
pub const INPUT_LENS: [usize; 4] = [900, 1100, 40, 130_000];

#[derive(Clone, Debug)]
pub struct Sequence {
    pub kinds: [Kind; DRIVES],
    pub steps: Vec<Step>,
    /// Whether its commands write the restore page, which takes longer than all else.
    pub has_pages: bool,
}

#[derive(Clone, Debug)]
pub enum Step {
    Run(Command, Option<(usize, Fault)>),
    Act(Act),
}

/// The options of a new set.
#[derive(Clone, Debug)]
pub struct Layout {
    pub need: usize,
    pub has_recovery: bool,
    pub has_kit: bool,
    pub has_passphrase: bool,
    pub force: bool,
    pub verify: bool,
    pub allows_missing: bool,
    pub placing: Placing,
}

/// What the places of a new set are for, where it has several.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Placing {
    EqualPieces,
    /// A small core, the other channels, a copy of the core, and a manifest.
    CoreCopied,
    /// A small core, the other channels, a manifest, and a copy of the flag.
    ManifestApart,
}

/// Places are given by slot, and the media that take turns by drive. `set` picks among the sets
/// that the sources hold.
#[derive(Clone, Debug)]
pub enum Command {
    Pack {
        input: usize,
        layout: Layout,
        places: Vec<usize>,
    },
    /// From a producer that may fail half-way, and over a limited line.
    PackStream {
        input: usize,
        fails: bool,
        layout: Layout,
        places: Vec<usize>,
    },
    PackOneByOne {
        input: usize,
        layout: Layout,
        media: Vec<usize>,
    },
    Repack {
        set: usize,
        layout: Layout,
        sources: Vec<usize>,
        places: Vec<usize>,
    },
    Copy {
        set: usize,
        source: usize,
        place: usize,
    },
    Repair {
        set: usize,
        sources: Vec<usize>,
        places: Vec<usize>,
        adds_recovery: bool,
    },
    RepairPartial {
        set: usize,
        source: usize,
        adds_recovery: bool,
    },
    RepairOneByOne {
        set: usize,
        media: Vec<usize>,
    },
    Verify {
        set: usize,
        sources: Vec<usize>,
    },
    VerifyOneByOne {
        set: usize,
        media: Vec<usize>,
    },
    RepairAll {
        sources: Vec<usize>,
        places: Vec<usize>,
    },
    Remove {
        what: Removed,
        sources: Vec<usize>,
    },
}

#[derive(Clone, Debug)]
pub enum Removed {
    Set(usize),
    AllButTheNewest,
    Leftovers,
}

/// What people and time do. `file` picks among the files of the drive, and `at` among its bytes.
#[derive(Clone, Debug)]
pub enum Act {
    Rename {
        drive: usize,
        file: usize,
        name: usize,
    },
    Delete {
        drive: usize,
        file: usize,
    },
    Rot {
        drive: usize,
        file: usize,
        at: usize,
    },
    Truncate {
        drive: usize,
        file: usize,
        at: usize,
    },
    /// The start of one file is written over the start of another.
    Misdirect {
        drive: usize,
        file: usize,
        from_drive: usize,
        from_file: usize,
        at: usize,
    },
    AddStrangersFile {
        drive: usize,
        name: usize,
    },
    CopyDrive {
        from: usize,
        to: usize,
    },
    LoseDrive {
        drive: usize,
    },
    Attach {
        slot: usize,
        drive: Option<usize>,
    },
}

fn layout() -> impl Strategy<Value = Layout> {
    let often = |share| prop::bool::weighted(share);
    let placing = prop_oneof![4 => Just(Placing::EqualPieces), 1 => Just(Placing::CoreCopied), 1 => Just(Placing::ManifestApart)];
    (1..=3_usize, often(0.3), often(0.15), often(0.15), often(0.8), often(0.4), often(0.3), placing)
        .prop_map(
            |(
                need,
                has_recovery,
                has_kit,
                has_passphrase,
                force,
                verify,
                allows_missing,
                placing,
            )| Layout {
                allows_missing,
                placing,
                need,
                has_recovery,
                has_kit,
                has_passphrase,
                force,
                verify,
            },
        )
}

fn slots() -> impl Strategy<Value = Vec<usize>> {
    prop_oneof![3 => Just(vec![0, 1, 2]), 2 => subsequence(Vec::from_iter(0..TURN), 1..=TURN)]
}

fn media() -> impl Strategy<Value = Vec<usize>> {
    let some = subsequence(Vec::from_iter(0..TURN), 1..=TURN).prop_shuffle();
    prop_oneof![Just(vec![0, 1, 2]), some]
}

fn input() -> impl Strategy<Value = usize> {
    prop_oneof![9 => 0..INPUT_LENS.len() - 1, 1 => Just(INPUT_LENS.len() - 1)]
}

fn pack() -> impl Strategy<Value = Command> {
    prop_oneof![
        3 => (input(), layout(), slots())
            .prop_map(|(input, layout, places)| Command::Pack { input, layout, places }),
        1 => (input(), layout(), media())
            .prop_map(|(input, layout, media)| Command::PackOneByOne { input, layout, media }),
    ]
}

fn command() -> impl Strategy<Value = Command> {
    let (set, adds) = (|| 0..3_usize, || prop::bool::weighted(0.15));
    let outputs = || subsequence(Vec::from_iter(0..TURN), 0..=1);
    let removed = prop_oneof![
        set().prop_map(Removed::Set),
        Just(Removed::AllButTheNewest),
        Just(Removed::Leftovers)
    ];
    prop_oneof![
        5 => pack(),
        1 => (input(), any::<bool>(), layout(), slots()).prop_map(|(input, fails, layout, places)| {
            Command::PackStream { input, fails, layout, places }
        }),
        1 => (slots(), outputs()).prop_map(|(sources, places)| Command::RepairAll { sources, places }),
        3 => (removed, slots()).prop_map(|(what, sources)| Command::Remove { what, sources }),
        2 => (set(), layout(), slots(), slots()).prop_map(|(set, layout, sources, places)| {
            Command::Repack { set, layout, sources, places }
        }),
        2 => (set(), 0..TURN, 0..TURN)
            .prop_map(|(set, source, place)| Command::Copy { set, source, place }),
        5 => (set(), slots(), outputs(), adds()).prop_map(|(set, sources, places, adds_recovery)| {
            Command::Repair { set, sources, places, adds_recovery }
        }),
        2 => (set(), 0..TURN, adds()).prop_map(|(set, source, adds_recovery)| {
            Command::RepairPartial { set, source, adds_recovery }
        }),
        2 => (set(), media()).prop_map(|(set, media)| Command::RepairOneByOne { set, media }),
        1 => (set(), slots()).prop_map(|(set, sources)| Command::Verify { set, sources }),
        1 => (set(), media()).prop_map(|(set, media)| Command::VerifyOneByOne { set, media }),
    ]
}

pub fn fault() -> impl Strategy<Value = Option<(usize, Fault)>> {
    let fault = prop_oneof![
        Just(Fault::Error),
        Just(Fault::LostReply),
        Just(Fault::Kill),
        any::<u64>().prop_map(Fault::PowerCut),
        Just(Fault::Tear),
        Just(Fault::Full),
        (TURN..DRIVES).prop_map(Fault::Swap),
        Just(Fault::Takeover),
        Just(Fault::Stranger),
    ];
    // A repair makes a few dozen calls, and a pack to three places about a hundred.
    prop::option::of((prop_oneof![0..30_usize, 0..130_usize], fault))
}

fn act() -> impl Strategy<Value = Act> {
    let (drive, any) = (|| 0..TURN, || 0..200_000_usize);
    prop_oneof![
        2 => (drive(), any(), any()).prop_map(|(drive, file, name)| Act::Rename { drive, file, name }),
        4 => (drive(), any()).prop_map(|(drive, file)| Act::Delete { drive, file }),
        4 => (drive(), any(), any()).prop_map(|(drive, file, at)| Act::Rot { drive, file, at }),
        1 => (drive(), any(), any()).prop_map(|(drive, file, at)| Act::Truncate { drive, file, at }),
        1 => (drive(), any(), drive(), any(), any()).prop_map(
            |(drive, file, from_drive, from_file, at)| {
                Act::Misdirect { drive, file, from_drive, from_file, at }
            }
        ),
        2 => (drive(), any()).prop_map(|(drive, name)| Act::AddStrangersFile { drive, name }),
        1 => (drive(), 0..DRIVES).prop_map(|(from, to)| Act::CopyDrive { from, to }),
        2 => drive().prop_map(|drive| Act::LoseDrive { drive }),
        1 => (drive(), prop::option::of(0..DRIVES)).prop_map(|(slot, drive)| Act::Attach { slot, drive }),
    ]
}

/// A pack, and then commands and acts in any order.
pub fn sequence() -> impl Strategy<Value = Sequence> {
    let kind = prop_oneof![7 => Just(Kind::Disk), 4 => Just(Kind::Fat), 1 => Just(Kind::Bucket), 2 => Just(Kind::Cloud)];
    let step = prop_oneof![
        (command(), fault()).prop_map(|(command, fault)| Step::Run(command, fault)),
        act().prop_map(Step::Act),
    ];
    (
        prop::array::uniform(kind),
        pack(),
        prop::collection::vec(step, 1..8),
        prop::bool::weighted(0.25),
    )
        .prop_map(|(kinds, first, rest, has_pages)| Sequence {
            kinds,
            has_pages,
            steps: [Step::Run(first, None)].into_iter().chain(rest).collect(),
        })
}
