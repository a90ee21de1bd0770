//! The writer and the corrector together, on files in memory.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use tercet_codec::{Corrector, RecoveryFile, StoredFile, find_header};
use tercet_format::SetId;
use tercet_format::recovery::{Code, RecoveryLayout, SECTOR_LEN, VolumeId};
use tercet_store::Writer;

use crate::volume::recovery::RecoveryWriter;

#[derive(Clone, Default)]
struct MemoryFile(Arc<Mutex<Vec<u8>>>);

impl MemoryFile {
    fn of(bytes: Vec<u8>) -> Self {
        Self(Arc::new(Mutex::new(bytes)))
    }
}

impl Writer for MemoryFile {
    fn write_with(
        &self,
        offset: u64,
        len: usize,
        fill: &mut dyn FnMut(&mut [u8]),
    ) -> tercet_store::Result<()> {
        let mut bytes = self.0.lock();
        assert_eq!(bytes.len() as u64, offset, "a recovery file is written in order");
        let mut added = vec![0; len];
        fill(&mut added);
        bytes.extend_from_slice(&added);
        Ok(())
    }

    fn finish(self: Box<Self>) -> tercet_store::Result<u64> {
        Ok(self.stored_len())
    }
}

impl StoredFile for MemoryFile {
    fn stored_len(&self) -> u64 {
        self.0.lock().len() as u64
    }

    fn read_stored(&self, offset: u64, buffer: &mut [u8]) -> tercet_codec::Result<usize> {
        let bytes = self.0.lock();
        let rest = bytes.get(offset as usize..).unwrap_or_default();
        let count = rest.len().min(buffer.len());
        buffer[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    fn prefetch(&self, _range: Range<u64>) {}

    fn forget_before(&self, _offset: u64) {}
}

fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new().finalize_xof().fill(&mut bytes);
    bytes
}

/// Writes the volume in pieces of `write_len`, each pair of them in reverse.
fn recovery_of(volume: &[u8], percent: u8, write_len: usize) -> Vec<u8> {
    let (file, id) = (MemoryFile::default(), VolumeId { set: SetId([1; 32]), piece: 0, volume: 1 });
    let writer = Box::new(RecoveryWriter::new(None, Box::new(file.clone()), id, percent).unwrap());
    let writes: Vec<(usize, &[u8])> = volume.chunks(write_len).enumerate().collect();
    for (index, bytes) in writes.chunks(2).flat_map(|pair| pair.iter().rev()) {
        let offset = (index * write_len) as u64;
        writer.write_with(offset, bytes.len(), &mut |out| out.copy_from_slice(bytes)).unwrap();
    }
    writer.finish().unwrap();
    let code = Code::for_percent(percent).unwrap();
    assert_eq!(
        file.stored_len(),
        RecoveryLayout { code, volume_len: volume.len() as u64 }.file_len()
    );
    file.0.lock().clone()
}

fn corrected(volume: Vec<u8>, recovery: Vec<u8>) -> Vec<u8> {
    let (volume, recovery) = (MemoryFile::of(volume), MemoryFile::of(recovery));
    let header = find_header(&recovery, u64::MAX).unwrap().unwrap().unwrap();
    let recovery = RecoveryFile::new(Arc::new(recovery), &header, volume.stored_len()).unwrap();
    let corrector = Corrector::new(&volume, recovery).unwrap();
    let mut bytes = vec![0; corrector.volume_len() as usize];
    for (index, chunk) in bytes.chunks_mut(100_003).enumerate() {
        assert_eq!(corrector.read(&volume, index as u64 * 100_003, chunk).unwrap(), chunk.len());
    }
    bytes
}

fn wiped(bytes: &[u8], ranges: impl IntoIterator<Item = Range<usize>>) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for range in ranges {
        bytes[range.clone()].copy_from_slice(&vec![0; range.len()]);
    }
    bytes
}

fn without_ends(bytes: &[u8]) -> Vec<u8> {
    wiped(bytes, [0..65_536, bytes.len() - 65_536..bytes.len()])
}

#[test]
fn small_volumes_survive_a_burst_across_a_sector_border() {
    for len in [1, 4095, 4096, 4097, 64_000, 161 * 4096, 161 * 4096 + 1] {
        let volume = noise(len);
        let recovery = recovery_of(&volume, 5, 1000);
        assert!(recovery == recovery_of(&volume, 5, len));
        let start = 4090.min(len / 2);
        let damaged = wiped(&volume, Some(start..len.min(start + len / 50 + 10)));
        assert!(corrected(damaged, recovery) == volume, "{len}");
    }
}

#[test]
fn both_ends_come_back_even_if_the_recovery_file_lost_its_own() {
    let volume = noise(8_000_000);
    let recovery = recovery_of(&volume, 5, 1 << 20);
    assert!(corrected(without_ends(&volume), without_ends(&recovery)) == volume);
    assert!(corrected(volume[..7_800_000].to_vec(), recovery) == volume);
}

#[test]
fn half_a_recovery_file_still_corrects() {
    let volume = noise(8_000_000);
    let recovery = recovery_of(&volume, 5, 1 << 20);
    let (damaged, middle) = (wiped(&volume, Some(70_000..130_000)), recovery.len() / 2);
    assert!(corrected(damaged.clone(), recovery[..middle].to_vec()) == volume);
    assert!(corrected(damaged, wiped(&recovery, Some(0..middle))) == volume);
}

#[test]
fn too_much_damage_leaves_the_stored_bytes() {
    let volume = noise(1_000_000);
    let recovery = recovery_of(&volume, 5, 1 << 20);
    let damaged = wiped(&volume, Some(100_000..300_000));
    assert!(corrected(damaged.clone(), recovery.clone()) == damaged);
    let shifted = [&volume[..1000], &volume[1100..]].concat();
    assert!(corrected(shifted.clone(), recovery) == shifted);
}

/// At 50% a section is 19 MB, which keeps this quick.
#[test]
fn the_longest_burst_is_corrected_in_every_section_and_across_their_borders() {
    let section = Code::for_percent(50).unwrap().section_len() as usize * SECTOR_LEN;
    let burst = 8 << 20;
    for len in [section + 1, 2 * section + 3_000_000] {
        let volume = noise(len);
        let recovery = recovery_of(&volume, 50, 1_400_001);
        assert!(corrected(without_ends(&volume), without_ends(&recovery)) == volume);
        for start in [1, (section - burst / 2).min(len - burst), len - burst] {
            let damaged = wiped(&volume, Some(start..start + burst));
            assert!(corrected(damaged, recovery.clone()) == volume, "{len} {start}");
        }
    }
}
