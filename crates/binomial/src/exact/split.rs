//! One round of splitting, a row at a time, on any fast kernel.

use super::code::CODES;
use super::tiles::{GROUPS, Group, List, for_each_tile, padded, transpose};
use super::{BLOCK, Sink, reference};
use crate::kernel::{Job, Lanes, Marks, ROW, RowBytes};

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
        let [codes, members, rest] = &mut [List::EMPTY; 3];
        for block in input.chunks(BLOCK) {
            encode(lanes, &table, block, codes, sink.pflag);
            // Spelled out, so that each step is compiled for the constant shape of its group.
            let len = peel(lanes, GROUPS[0], codes, block.len(), members, rest, sink);
            let len = peel(lanes, GROUPS[1], rest, len, members, codes, sink);
            let len = peel(lanes, GROUPS[2], codes, len, members, rest, sink);
            let len = peel(lanes, GROUPS[3], rest, len, members, codes, sink);
            write_group(lanes, GROUPS[4], codes, len, sink);
        }
    }
}

/// Writes the block's P bits, and leaves its codes in `codes`.
#[inline(always)]
fn encode<L: Lanes>(
    lanes: L,
    table: &L::Table,
    block: &[u8],
    codes: &mut List,
    pflag: &mut Vec<u8>,
) {
    let (rows, rest) = block.as_chunks();
    for (bytes, codes) in rows.iter().zip(codes.0.as_chunks_mut().0) {
        pflag.extend_from_slice(&lanes.marks(bytes, 7));
        lanes.encode(table, bytes, codes);
    }
    if !rest.is_empty() {
        let bytes = padded(rest);
        pflag.extend_from_slice(&lanes.marks(&bytes, 7)[..rest.len().div_ceil(8)]);
        lanes.encode(table, &bytes, codes.row_mut(ROW * rows.len()));
    }
}

/// Writes which of the `len` codes are in `group`, and then that group. Leaves the other codes in
/// `rest` and gives their number.
#[inline(always)]
fn peel<L: Lanes>(
    lanes: L,
    group: Group,
    codes: &mut List,
    len: usize,
    members: &mut List,
    rest: &mut List,
    sink: &mut Sink<'_>,
) -> usize {
    // Zeros fill up the last row. They leave the selector's padding zero, and trail the members.
    codes.row_mut(len).fill(0);
    let rows = &codes.0.as_chunks().0[..len.div_ceil(ROW)];
    let selector = &mut [Marks::default(); BLOCK / ROW][..rows.len()];
    for (marks, row) in selector.iter_mut().zip(rows) {
        *marks = lanes.marks(row, group.stored_bits);
    }
    sink.flag.extend_from_slice(&selector.as_flattened()[..len.div_ceil(8)]);

    let (mut start, mut rest_len) = (0, 0);
    for (marks, row) in selector.iter().zip(rows) {
        rest_len +=
            lanes.partition(row, marks, members.row_mut(start - rest_len), rest.row_mut(rest_len));
        start += ROW;
    }
    write_group(lanes, group, members, len - rest_len, sink);
    rest_len
}

#[inline(always)]
fn write_group<L: Lanes>(
    lanes: L,
    group: Group,
    codes: &mut List,
    len: usize,
    sink: &mut Sink<'_>,
) {
    // These zeros become the padding of the last tile's planes.
    codes.row_mut(len).fill(0);
    for_each_tile(
        len,
        #[inline(always)]
        |start, size| {
            let plane_len = size.div_ceil(8);
            let mut rows = [[0; ROW]; 8];
            for (index, row) in rows.iter_mut().enumerate() {
                *row = *codes.row(start + index * plane_len);
            }
            transpose(lanes, &mut rows);
            write_planes(&rows[group.flag_planes()], plane_len, sink.flag);
            write_planes(&rows[group.core_planes()], plane_len, sink.core);
        },
    );
}

#[inline(always)]
fn write_planes(planes: &[RowBytes], plane_len: usize, channel: &mut Vec<u8>) {
    for plane in planes {
        channel.extend_from_slice(&plane[..plane_len]);
    }
}
