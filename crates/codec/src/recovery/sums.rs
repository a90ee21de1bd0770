//! Adds up the parity of a volume's sectors, which may arrive in any order and from any thread.

use std::cell::RefCell;
use std::collections::BTreeMap;

use parking_lot::Mutex;
use tercet_format::recovery::{Code, SECTOR_LEN};

use crate::recovery::reed_solomon::{Data, add_sectors, encode_sectors};

/// Sectors of one codeword that are encoded together. The sums do not fit the processor's cache,
/// so updating them for each sector alone would wait on memory.
const BATCH: usize = 8;

/// The parity of one section.
pub struct SectionParity {
    code: Code,
    /// The rows of each codeword, end to end. An empty one is all zeros.
    codewords: Vec<Vec<u8>>,
}

impl SectionParity {
    pub fn zero(code: Code, depth: usize) -> Self {
        Self { code, codewords: vec![Vec::new(); depth] }
    }

    /// The parity sector with this index.
    pub fn sector(&self, index: usize) -> &[u8] {
        let (row, codeword) = (index / self.codewords.len(), index % self.codewords.len());
        let range = row * SECTOR_LEN..(row + 1) * SECTOR_LEN;
        self.codewords[codeword].get(range).unwrap_or(&[0; SECTOR_LEN])
    }

    /// Adds a parity whose depth is a multiple of this one's.
    pub fn add(&mut self, other: &Self) {
        let depth = self.codewords.len();
        for (index, rows) in other.codewords.iter().enumerate() {
            add_rows(&mut self.codewords[index % depth], rows);
        }
    }

    /// The same parity at a depth that divides its own.
    pub fn fold(mut self, depth: usize) -> Self {
        let rest = Self { code: self.code, codewords: self.codewords.split_off(depth) };
        self.add(&rest);
        self
    }

    /// Adds one data sector.
    pub fn add_sector(&mut self, sector: u64, bytes: &[u8]) {
        let codeword = (sector % self.codewords.len() as u64) as usize;
        let data = [Data { column: self.code.column(sector), bytes }];
        add_data(&mut self.codewords[codeword], self.code, &data);
    }
}

fn add_rows(sum: &mut Vec<u8>, rows: &[u8]) {
    if sum.is_empty() {
        sum.extend_from_slice(rows);
    } else if !rows.is_empty() {
        add_sectors(sum, rows);
    }
}

fn add_data(sum: &mut Vec<u8>, code: Code, data: &[Data<'_>]) {
    thread_local! {
        static ROWS: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
    }
    if !data.is_empty() {
        ROWS.with_borrow_mut(|rows| {
            rows.resize(code.rows * SECTOR_LEN, 0);
            encode_sectors(data, rows);
            add_rows(sum, rows);
        });
    }
}

/// One codeword at the code's full depth.
#[derive(Default)]
struct Codeword {
    /// The rows so far, by section.
    sums: BTreeMap<u64, Vec<u8>>,
    /// Sectors that wait for a full batch, with their columns. All are of `batch_section`.
    batch: Vec<(u8, Vec<u8>)>,
    batch_section: u64,
    /// The emptied buffer of a section that has been written.
    spare: Vec<u8>,
}

impl Codeword {
    /// Empties the batch into `sum`, together with `last`, which then needs no copy.
    fn encode_batch(&mut self, all: &Sums, last: Option<Data<'_>>, sum: &mut Vec<u8>) {
        let waiting = self.batch.iter().map(|(column, bytes)| Data { column: *column, bytes });
        add_data(sum, all.code, &waiting.chain(last).collect::<Vec<_>>());
        all.spare_sectors.lock().extend(self.batch.drain(..).map(|(_, bytes)| bytes));
    }

    fn flush(&mut self, all: &Sums, last: Option<Data<'_>>) {
        let sum = self.sums.remove(&self.batch_section);
        let mut sum = sum.unwrap_or_else(|| std::mem::take(&mut self.spare));
        self.encode_batch(all, last, &mut sum);
        self.sums.insert(self.batch_section, sum);
    }
}

/// The running parity of every section that has been started and not yet taken.
pub struct Sums {
    code: Code,
    codewords: Vec<Mutex<Codeword>>,
    spare_sectors: Mutex<Vec<Vec<u8>>>,
}

impl Sums {
    pub fn new(code: Code) -> Self {
        let codewords = (0..code.depth).map(|_| Mutex::default()).collect();
        Self { code, codewords, spare_sectors: Mutex::default() }
    }

    /// Adds one whole data sector.
    pub fn add(&self, sector: u64, bytes: &[u8]) {
        let (section, column) = (sector / self.code.section_len(), self.code.column(sector));
        let mut codeword = self.codewords[(sector % self.code.depth as u64) as usize].lock();
        if section < codeword.batch_section {
            // A late sector. Flushing the batch for it would start the next section's sum before
            // an earlier section has been written and has freed its own.
            let sum = codeword.sums.entry(section).or_default();
            return add_data(sum, self.code, &[Data { column, bytes }]);
        }
        if codeword.batch_section != section && !codeword.batch.is_empty() {
            codeword.flush(self, None);
        }
        codeword.batch_section = section;
        // Neighbouring codewords end their batches in different turns. So only half of the sectors
        // wait at a time, and each takes the memory that another has just left in the cache.
        let (turn, index) = (sector / self.code.depth as u64, sector % self.code.depth as u64);
        // A third section's sum can wait until the first has been written.
        let has_sum = codeword.sums.len() < 2 || codeword.sums.contains_key(&section);
        if codeword.batch.len() + 1 == BATCH
            || (has_sum && (turn + index).is_multiple_of(BATCH as u64))
        {
            codeword.flush(self, Some(Data { column, bytes }));
        } else {
            let mut copy = self.spare_sectors.lock().pop().unwrap_or_default();
            bytes.clone_into(&mut copy);
            codeword.batch.push((column, copy));
        }
    }

    /// Keeps the buffers of a full section for a later one. Freed, they would often stay with one
    /// thread's heap while another thread's heap grew.
    pub fn recycle(&self, parity: SectionParity) {
        for (codeword, mut buffer) in self.codewords.iter().zip(parity.codewords) {
            buffer.clear();
            codeword.lock().spare = buffer;
        }
    }

    /// Removes a section's parity, folded to `depth`, which divides the code's depth.
    pub fn take(&self, section: u64, depth: usize) -> SectionParity {
        let mut parity = SectionParity::zero(self.code, depth);
        for (index, codeword) in self.codewords.iter().enumerate() {
            let (mut codeword, sum) = (codeword.lock(), &mut parity.codewords[index % depth]);
            match codeword.sums.remove(&section) {
                Some(rows) if sum.is_empty() => *sum = rows,
                Some(rows) => add_rows(sum, &rows),
                None => {}
            }
            if codeword.batch_section == section {
                codeword.encode_batch(self, None, sum);
            }
        }
        parity
    }
}
