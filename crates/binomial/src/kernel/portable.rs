//! Tiles as eight 64-bit words, in safe code that needs only shifts, masks and multiplication.

use std::array;

use super::{Lanes, TileBytes};

const EACH_BYTE: u64 = 0x0101_0101_0101_0101;

/// How to pack the marked bytes of a word at its low end.
///
/// A byte falls by the number of unmarked bytes below it. Falling by 1, then 2, then 4 places, as
/// the binary digits of that number say, it never lands on another marked byte.
#[derive(Clone, Copy)]
struct Route {
    marked: u64,
    /// Where bytes land in each of the three steps.
    landings: [u64; 3],
}

/// The route for each byte of a plane.
static ROUTES: [Route; 256] = {
    let mut routes = [Route { marked: 0, landings: [0; 3] }; 256];
    let mut entry = 0;
    while entry < 256 * 8 {
        let (marks, mut place) = (entry / 8, entry % 8);
        if marks >> place & 1 == 1 {
            routes[marks].marked |= 0xff << (8 * place);
            let fall = (!marks & ((1 << place) - 1)).count_ones();
            let mut step = 0;
            while step < 3 {
                if fall >> step & 1 == 1 {
                    place -= 1 << step;
                    routes[marks].landings[step] |= 0xff << (8 * place);
                }
                step += 1;
            }
        }
        entry += 1;
    }
    routes
};

/// The ones in each byte. Not every processor has an instruction that counts them.
static COUNTS: [u8; 256] = {
    let mut counts = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        counts[byte] = byte.count_ones() as u8;
        byte += 1;
    }
    counts
};

/// Packs the bytes that `marks` selects at the low end; the rest is unspecified.
#[inline(always)]
fn compress(mut word: u64, marks: u8) -> u64 {
    for (step, landing) in ROUTES[usize::from(marks)].landings.iter().enumerate() {
        word ^= (word ^ word >> (8 << step)) & landing;
    }
    word
}

/// Undoes [`compress`], with zero in the unmarked bytes.
#[inline(always)]
fn expand(mut word: u64, marks: u8) -> u64 {
    let route = &ROUTES[usize::from(marks)];
    for (step, landing) in route.landings.iter().enumerate().rev() {
        let rising = word & landing;
        word = word & !(landing << (8 << step)) | rising << (8 << step);
    }
    word & route.marked
}

#[inline(always)]
fn look_up(table: &[u8; 256], bytes: [u8; 8]) -> u64 {
    u64::from_le_bytes(bytes.map(|byte| table[usize::from(byte)]))
}

#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Lanes for Portable {
    type Tile = [u64; 8];
    /// A byte from 128 up has the entry of its complement.
    type Table = [u8; 256];

    #[inline(always)]
    fn load(self, bytes: &TileBytes) -> Self::Tile {
        array::from_fn(|index| u64::from_le_bytes(bytes.as_chunks().0[index]))
    }

    #[inline(always)]
    fn store(self, tile: Self::Tile) -> TileBytes {
        let mut bytes = [0; _];
        for (bytes, word) in bytes.as_chunks_mut().0.iter_mut().zip(tile) {
            *bytes = word.to_le_bytes();
        }
        bytes
    }

    #[inline(always)]
    fn splat(self, byte: u8) -> Self::Tile {
        [u64::from(byte) * EACH_BYTE; 8]
    }

    #[inline(always)]
    fn table(self, entries: &[u8; 128]) -> Self::Table {
        array::from_fn(|byte| entries[byte.min(255 - byte)])
    }

    #[inline(always)]
    fn encode(self, table: &Self::Table, bytes: &TileBytes) -> Self::Tile {
        let mut tile = [0; 8];
        for (word, &bytes) in tile.iter_mut().zip(bytes.as_chunks().0) {
            *word = look_up(table, bytes);
        }
        tile
    }

    #[inline(always)]
    fn decode(self, table: &Self::Table, mut codes: Self::Tile, p: u64) -> TileBytes {
        for (word, marks) in codes.iter_mut().zip(p.to_le_bytes()) {
            *word = look_up(table, word.to_le_bytes()) ^ ROUTES[usize::from(marks)].marked;
        }
        self.store(codes)
    }

    #[inline(always)]
    fn plane(self, tile: Self::Tile, bit: u32) -> u64 {
        // The product has the bit of byte `i` at position `56 + i`, and no carries.
        const GATHER: u64 = 0x0102_0408_1020_4080;
        let gather =
            |word: u64| ((word & EACH_BYTE << bit).wrapping_mul(GATHER >> bit) >> 56) as u8;
        u64::from_le_bytes(tile.map(gather))
    }

    #[inline(always)]
    fn push_plane(self, mut tile: Self::Tile, plane: u64) -> Self::Tile {
        for (word, marks) in tile.iter_mut().zip(plane.to_le_bytes()) {
            *word = *word << 1 | ROUTES[usize::from(marks)].marked & EACH_BYTE;
        }
        tile
    }

    #[inline(always)]
    fn partition(self, tile: Self::Tile, plane: u64, zeros: &mut TileBytes, ones: &mut TileBytes) {
        let mut marked = 0;
        for (index, marks) in plane.to_le_bytes().into_iter().enumerate() {
            let (word, unmarked) = (tile[index], 8 * index - marked);
            zeros[unmarked..unmarked + 8].copy_from_slice(&compress(word, !marks).to_le_bytes());
            ones[marked..marked + 8].copy_from_slice(&compress(word, marks).to_le_bytes());
            marked += usize::from(COUNTS[usize::from(marks)]);
        }
    }

    #[inline(always)]
    fn merge(self, plane: u64, zeros: &TileBytes, ones: &TileBytes) -> Self::Tile {
        let word_at =
            |bytes: &TileBytes, at: usize| u64::from_le_bytes(bytes[at..at + 8].as_chunks().0[0]);
        let (mut tile, mut marked) = ([0; 8], 0);
        for (index, marks) in plane.to_le_bytes().into_iter().enumerate() {
            let unmarked = 8 * index - marked;
            tile[index] =
                expand(word_at(zeros, unmarked), !marks) | expand(word_at(ones, marked), marks);
            marked += usize::from(COUNTS[usize::from(marks)]);
        }
        tile
    }
}
