//! A section's table of sector checksums, and the parity that protects the table itself.

use tercet_format::recovery::{CHECKSUMS_LEN, Section, sector_checksum};

use crate::recovery::reed_solomon::{Data, Syndrome, add_sectors, encode_sectors, solve_sectors};

/// The checksums of a section's data sectors, and then of its parity sectors.
pub struct ChecksumTable {
    section: Section,
    checksums: Vec<u32>,
}

impl ChecksumTable {
    /// The contents of all the section's checksum sectors, end to end.
    pub fn encode(section: &Section, checksums: impl Iterator<Item = u32>) -> Vec<u8> {
        let mut bytes: Vec<u8> = checksums.flat_map(u32::to_le_bytes).collect();
        bytes.resize(section.checksum_count() * CHECKSUMS_LEN, 0);
        let (table, parity) = bytes.split_at_mut(section.table_count() * CHECKSUMS_LEN);
        let shares = (0..=u8::MAX).zip(table.chunks_exact(CHECKSUMS_LEN));
        let data: Vec<Data<'_>> = shares.map(|(column, bytes)| Data { column, bytes }).collect();
        encode_sectors(&data, parity);
        bytes
    }

    /// Rebuilds the table from the contents of the checksum sectors, by index. `None` stands for a
    /// damaged sector, and is returned if too many are.
    pub fn decode(section: &Section, shares: &[Option<Vec<u8>>]) -> Option<Self> {
        let (table, parity) = shares.split_at(section.table_count());
        let rebuilt = rebuild(table, parity)?;
        let mut rebuilt = rebuilt.chunks_exact(CHECKSUMS_LEN);
        let mut checksums = Vec::new();
        for share in table {
            let (words, _) = share.as_deref().or_else(|| rebuilt.next())?.as_chunks();
            checksums.extend(words.iter().copied().map(u32::from_le_bytes));
        }
        Some(Self { section: section.clone(), checksums })
    }

    /// Whether `bytes` are those of this sector of the volume, which is in the section.
    pub fn matches_data(&self, sector: u64, bytes: &[u8]) -> bool {
        self.checksums[(sector - self.section.data.start) as usize] == sector_checksum(bytes)
    }

    /// Whether `bytes` are those of the section's parity sector with this index.
    pub fn matches_parity(&self, index: usize, bytes: &[u8]) -> bool {
        self.checksums[self.section.data_count() + index] == sector_checksum(bytes)
    }
}

/// The missing shares of the table, end to end.
fn rebuild(table: &[Option<Vec<u8>>], parity: &[Option<Vec<u8>>]) -> Option<Vec<u8>> {
    let (mut known, mut missing) = (Vec::new(), Vec::new());
    for (column, share) in (0..=u8::MAX).zip(table) {
        match share {
            Some(bytes) => known.push(Data { column, bytes }),
            None => missing.push(column),
        }
    }
    if missing.is_empty() {
        return Some(Vec::new());
    }
    let mut sums = vec![0; parity.len() * CHECKSUMS_LEN];
    if !known.is_empty() {
        encode_sectors(&known, &mut sums);
    }
    let mut syndromes = Vec::new();
    for (row, sum) in sums.chunks_exact_mut(CHECKSUMS_LEN).enumerate() {
        if let Some(stored) = &parity[row] {
            add_sectors(sum, stored);
            syndromes.push(Syndrome { row, bytes: sum });
        }
    }
    solve_sectors(&missing, &syndromes)
}
