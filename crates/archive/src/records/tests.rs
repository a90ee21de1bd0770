//! Reads the records of a real set whose pieces are damaged in known spots.

use std::fs;
use std::path::PathBuf;

use tercet_format::limits::SHARD_LEN;
use tercet_format::{FRAMED_BLOCK_LEN, Position, RecordKind, Slot};

use crate::create::options::PackOptions;
use crate::discover::selection::Selection;
use crate::ops::pack::pack_stream;
use crate::records::headers::{RecordIter, Step};
use crate::records::set::Set;
use crate::runtime::control::Control;

const BLOCK: usize = FRAMED_BLOCK_LEN as usize;

/// A stream of two shards, packed 2-of-3.
struct Scene {
    folder: tempfile::TempDir,
    data: Vec<u8>,
    /// Where the first block of each shard lies in every piece's file.
    blocks: [usize; 2],
}

impl Scene {
    fn new() -> Self {
        let mut data = vec![0; SHARD_LEN + 200_000];
        blake3::Hasher::new().finalize_xof().fill(&mut data);
        let folder = tempfile::tempdir().unwrap();
        let mut options = PackOptions::new([folder.path()]);
        (options.need, options.parity) = (Some(2), Some(1));
        pack_stream(&data[..], &options, &Control::default()).unwrap();
        let mut scene = Self { folder, data, blocks: [0; 2] };
        let set = scene.open();
        let layout = &set.inventory.layout;
        let slots = slots(&set);
        scene.blocks = [0, 1]
            .map(|shard| (layout.mark_len + layout.span(&slots[shard], 0).unit_offset(1)) as usize);
        scene
    }

    fn path(&self, piece: usize) -> PathBuf {
        self.folder.path().join(format!("stdin.piece{}", piece + 1))
    }

    fn edit(&self, piece: usize, change: impl FnOnce(&mut Vec<u8>)) {
        let mut bytes = fs::read(self.path(piece)).unwrap();
        change(&mut bytes);
        fs::write(self.path(piece), bytes).unwrap();
    }

    fn open(&self) -> Set {
        let sources = [self.folder.path().as_os_str()];
        Set::search(&sources, &[], &Selection::default(), &Control::default()).unwrap()
    }

    /// For each shard whose header is found, whether it can be read. Wrong bytes fail the test.
    fn readable(&self, set: &Set) -> Vec<bool> {
        let reader = set.reader().unwrap();
        let shards = slots(set).into_iter().filter(|slot| slot.kind == RecordKind::Stream);
        let read = |slot: Slot| {
            let expected = self.data.chunks(SHARD_LEN).nth(slot.position.number as usize).unwrap();
            let plain = reader.read_plaintext(&slot).unwrap();
            plain.inspect(|plain| assert!(plain[..] == *expected)).is_some()
        };
        shards.map(read).collect()
    }
}

fn steps(set: &Set) -> Vec<Step> {
    let mut records = RecordIter::new(set, Position::default());
    std::iter::from_fn(|| records.next().unwrap()).collect()
}

fn slots(set: &Set) -> Vec<Slot> {
    let slot = |step| if let Step::Record(slot) = step { Some(slot) } else { None };
    steps(set).into_iter().filter_map(slot).collect()
}

#[test]
fn each_block_comes_from_whichever_pieces_have_it() {
    let scene = Scene::new();
    for piece in 0..3 {
        scene.edit(piece, |bytes| bytes[scene.blocks[1] + piece * BLOCK] ^= 1);
    }
    assert_eq!(scene.readable(&scene.open()), [true, true]);
    scene.edit(1, |bytes| bytes[scene.blocks[1]] ^= 1);
    assert_eq!(scene.readable(&scene.open()), [true, false]);
}

#[test]
fn reading_resynchronises_after_inserted_and_deleted_bytes() {
    let scene = Scene::new();
    // Only the edited blocks may be lost, as no two pieces are whole anywhere after them.
    scene.edit(0, |bytes| drop(bytes.splice(scene.blocks[0]..scene.blocks[0], vec![7; 300_000])));
    scene.edit(1, |bytes| {
        drop(bytes.drain(scene.blocks[0] + 3 * BLOCK..scene.blocks[0] + 3 * BLOCK + 9))
    });
    scene.edit(2, |bytes| bytes.truncate(scene.blocks[0] + 9 * BLOCK));
    assert_eq!(scene.readable(&scene.open()), [true, true]);
}

#[test]
fn a_header_that_is_lost_everywhere_is_a_gap() {
    let scene = Scene::new();
    (0..3).for_each(|piece| scene.edit(piece, |bytes| bytes[scene.blocks[0] - 30] ^= 1));
    let set = scene.open();
    assert!(
        matches!(&steps(&set)[..], [Step::Gap(gap), Step::Record(_), Step::Record(_)] if *gap == (0..1))
    );
    assert_eq!(scene.readable(&set), [true]);
}

#[test]
fn a_piece_that_was_swapped_out_is_read_only_when_another_fails() {
    let scene = Scene::new();
    scene.edit(0, |bytes| bytes[scene.blocks[0]] ^= 1);
    scene.edit(2, |bytes| bytes[scene.blocks[1]] ^= 1);
    let set = scene.open();
    set.swap_in_read_order(0, 2);
    assert_eq!(set.read_order(), [1, 2, 0]);
    let reader = set.reader().unwrap();
    let damage_after = |slot: &Slot| {
        assert!(reader.read_plaintext(slot).unwrap().is_some());
        reader.fetcher.report_damage()
    };
    assert_eq!(slots(&set)[..2].iter().map(damage_after).collect::<Vec<_>>(), [0, 1]);
}

#[test]
fn pieces_that_are_long_enough_for_prefetch_threads_are_read_right() {
    let mut data = vec![0; 9 * SHARD_LEN];
    blake3::Hasher::new().finalize_xof().fill(&mut data);
    let scene = Scene { folder: tempfile::tempdir().unwrap(), data, blocks: [0; 2] };
    let mut options = PackOptions::new([scene.folder.path()]);
    (options.need, options.parity, options.volume_size) = (Some(2), Some(1), Some(5_000_000));
    pack_stream(&scene.data[..], &options, &Control::default()).unwrap();
    scene.edit(0, |bytes| bytes.truncate(3_000_000));
    let set = scene.open();
    let reader = set.reader().unwrap();
    let mut records = RecordIter::new(&set, Position::default()).reading_ahead(2);
    let mut restored = Vec::new();
    while let Some(Step::Record(slot)) = records.next().unwrap() {
        if slot.kind == RecordKind::Stream {
            restored.extend_from_slice(&reader.read_plaintext(&slot).unwrap().unwrap());
        }
    }
    assert!(restored == scene.data);
}
