//! One round of splitting, a tile at a time, on any fast kernel.

use std::ops::Range;

use super::code::CODES;
use super::tiles::{GROUPS, Group, List, for_each_tile, padded, trim};
use super::{BLOCK, Sink, reference};
use crate::kernel::{Job, Lanes, TILE};

pub(super) struct Split<'a, 'b> {
    pub input: &'a [u8],
    pub sink: &'a mut Sink<'b>,
}

impl Job for Split<'_, '_> {
    type Output = ();

    fn run_reference(self) {
        for block in self.input.chunks(BLOCK) {
            reference::split(block, self.sink);
        }
    }

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) {
        let Self { input, sink } = self;
        let table = lanes.table(&CODES.code_of);
        let [members, rest, other] = &mut [List::EMPTY; 3];
        for block in input.chunks(BLOCK) {
            // Spelled out, so that each step is compiled for the constant shape of its group.
            let len = peel_first(lanes, &table, block, members, rest, sink);
            let len = peel(lanes, GROUPS[1], rest, len, members, other, sink);
            let len = peel(lanes, GROUPS[2], other, len, members, rest, sink);
            let len = peel(lanes, GROUPS[3], rest, len, members, other, sink);
            write_group(lanes, GROUPS[4], other, len, sink);
        }
    }
}

/// [`peel`] for the first group, straight from the bytes. Also writes their P bits.
#[inline(always)]
fn peel_first<L: Lanes>(
    lanes: L,
    table: &L::Table,
    block: &[u8],
    members: &mut List,
    rest: &mut List,
    sink: &mut Sink<'_>,
) -> usize {
    let mut sorter = Sorter { group: GROUPS[0], members, rest, rest_len: 0 };
    for_each_tile(
        block.len(),
        #[inline(always)]
        |start, size| {
            let bytes = &block[start..start + size];
            let bytes = match bytes.first_chunk() {
                Some(whole) => whole,
                None => &padded(bytes),
            };
            write_planes(lanes, lanes.load(bytes), size, 7..8, sink.pflag);
            sorter.sort(lanes, lanes.encode(table, bytes), start, size, sink.flag);
        },
    );
    write_group(lanes, GROUPS[0], sorter.members, block.len() - sorter.rest_len, sink);
    sorter.rest_len
}

/// Writes which of the `len` codes are in `group`, and then that group. Leaves the other codes in
/// `rest` and gives their number.
#[inline(always)]
fn peel<L: Lanes>(
    lanes: L,
    group: Group,
    codes: &List,
    len: usize,
    members: &mut List,
    rest: &mut List,
    sink: &mut Sink<'_>,
) -> usize {
    let mut sorter = Sorter { group, members, rest, rest_len: 0 };
    for_each_tile(
        len,
        #[inline(always)]
        |start, size| sorter.sort(lanes, lanes.load(codes.at(start)), start, size, sink.flag),
    );
    write_group(lanes, group, sorter.members, len - sorter.rest_len, sink);
    sorter.rest_len
}

/// Parts the members of a group from the codes of later groups.
struct Sorter<'a> {
    group: Group,
    members: &'a mut List,
    rest: &'a mut List,
    rest_len: usize,
}

impl Sorter<'_> {
    /// Takes the `size` codes that follow the first `start`, and writes their selector bits.
    #[inline(always)]
    fn sort<L: Lanes>(
        &mut self,
        lanes: L,
        codes: L::Tile,
        start: usize,
        size: usize,
        flag: &mut Vec<u8>,
    ) {
        let selector = trim(lanes.plane(codes, self.group.stored_bits), size);
        let members = self.members.at_mut(start - self.rest_len);
        lanes.partition(codes, selector, members, self.rest.at_mut(self.rest_len));
        self.rest_len += selector.count_ones() as usize;
        flag.extend_from_slice(&selector.to_le_bytes()[..size.div_ceil(8)]);
    }
}

#[inline(always)]
fn write_group<L: Lanes>(lanes: L, group: Group, codes: &List, len: usize, sink: &mut Sink<'_>) {
    for_each_tile(
        len,
        #[inline(always)]
        |start, size| {
            let tile = lanes.load(codes.at(start));
            write_planes(lanes, tile, size, group.flag_planes(), sink.flag);
            write_planes(lanes, tile, size, group.core_planes(), sink.core);
        },
    );
}

#[inline(always)]
fn write_planes<L: Lanes>(
    lanes: L,
    tile: L::Tile,
    size: usize,
    bits: Range<u32>,
    channel: &mut Vec<u8>,
) {
    let mut planes = [[0; 8]; 8];
    let planes = &mut planes[..bits.len()];
    for (plane, bit) in planes.iter_mut().zip(bits.rev()) {
        *plane = trim(lanes.plane(tile, bit), size).to_le_bytes();
    }
    if size == TILE {
        channel.extend_from_slice(planes.as_flattened());
    } else {
        for plane in planes {
            channel.extend_from_slice(&plane[..size.div_ceil(8)]);
        }
    }
}
