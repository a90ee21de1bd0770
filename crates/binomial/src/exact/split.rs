//! One round of splitting, on any kernel but the reference.

use super::code::CODES;
use super::layout::{Appender, BLOCK, Buffer, GROUPS, Group, Sink, for_each_tile};
use crate::kernel::row_ops::{Mask, ROW, RowBytes, RowOps, STRIP, Task, row_at, row_at_mut};

const STRIP_LEN: usize = STRIP * ROW;

pub(super) struct Split<'a, 'b, 'c> {
    pub input: &'a [u8],
    pub sink: &'a mut Sink<'b, 'c>,
}

impl Task for Split<'_, '_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<K: RowOps>(self, ops: K) {
        let Self { input, sink } = self;
        let table = ops.table(&CODES.code_of);
        let [codes, members, rest] = &mut [Buffer::EMPTY; 3];
        for block in input.chunks(BLOCK) {
            // Not a loop, so that each step is compiled with its group's constants.
            let len =
                write_first_group(ops, &table, block, codes, Partition::new(members, rest), sink);
            let len = write_group(ops, GROUPS[1], rest, len, Partition::new(members, codes), sink);
            let len = write_group(ops, GROUPS[2], codes, len, Partition::new(members, rest), sink);
            let len = write_group(ops, GROUPS[3], rest, len, Partition::new(members, codes), sink);
            write_tiles(ops, GROUPS[4], codes, Order::Ascending, len, sink);
        }
    }
}

/// Writes the block's P bits, and then does as [`write_group`]. It encodes one strip at a time,
/// so that the codes are still in the L1 cache when they are partitioned.
#[inline(always)]
fn write_first_group<K: RowOps>(
    ops: K,
    table: &K::Table,
    block: &[u8],
    scratch: &mut Buffer,
    mut partition: Partition<'_>,
    sink: &mut Sink<'_, '_>,
) -> usize {
    let (mut core_ahead, mut flag_ahead) = (sink.core.next_address(), sink.flag.next_address());
    for strip in block.chunks(STRIP_LEN) {
        let (rows, tail) = strip.as_chunks();
        let p_bits = append_masks(sink.pflag, strip.len());
        let selector = append_masks(sink.flag, strip.len());
        let codes = scratch.rows_mut();
        for (number, bytes) in rows.iter().enumerate() {
            ops.prefetch(bytes.as_ptr().wrapping_add(BLOCK));
            // Each of these channels gets about half of the block.
            (core_ahead, flag_ahead) =
                (core_ahead.wrapping_add(ROW / 2), flag_ahead.wrapping_add(ROW / 2));
            ops.prefetch(core_ahead);
            ops.prefetch(flag_ahead);
            p_bits[number] = ops.mask(bytes, 7);
            ops.fold_and_look_up(table, bytes, &mut codes[number]);
            selector[number] = ops.mask(&codes[number], GROUPS[0].stored_bits);
        }
        if !tail.is_empty() {
            // Code 0 pads the last row, as in `write_group`.
            let (number, mut bytes) = (rows.len(), [CODES.byte_of[0]; ROW]);
            bytes[..tail.len()].copy_from_slice(tail);
            p_bits[number] = ops.mask(&bytes, 7);
            ops.fold_and_look_up(table, &bytes, &mut codes[number]);
            selector[number] = ops.mask(&codes[number], GROUPS[0].stored_bits);
        }
        partition.push(ops, &codes[..strip.len().div_ceil(ROW)], selector);
    }
    write_tiles(
        ops,
        GROUPS[0],
        partition.members,
        Order::of_members::<K>(),
        block.len() - partition.rest_len,
        sink,
    );
    partition.rest_len
}

/// Writes the selector of `len` codes, and then the members of `group`. Returns the number of
/// other codes, which are left in `partition.rest`.
#[inline(always)]
fn write_group<K: RowOps>(
    ops: K,
    group: Group,
    codes: &mut Buffer,
    len: usize,
    mut partition: Partition<'_>,
    sink: &mut Sink<'_, '_>,
) -> usize {
    // Zeros pad the last row. They give the selector zero padding, and sort after the members.
    row_at_mut(&mut codes.0, len).fill(0);
    for (number, rows) in codes.rows_mut()[..len.div_ceil(ROW)].chunks(STRIP).enumerate() {
        let selector = append_masks(sink.flag, STRIP_LEN.min(len - number * STRIP_LEN));
        for (mask, row) in selector.iter_mut().zip(rows) {
            *mask = ops.mask(row, group.stored_bits);
        }
        partition.push(ops, rows, selector);
    }
    write_tiles(
        ops,
        group,
        partition.members,
        Order::of_members::<K>(),
        len - partition.rest_len,
        sink,
    );
    partition.rest_len
}

/// Whether codes fill a buffer from its start, or backwards from its end.
#[derive(Clone, Copy)]
enum Order {
    Ascending,
    Descending,
}

impl Order {
    #[inline(always)]
    fn of_members<K: RowOps>() -> Self {
        if K::ZEROS_DESCEND { Self::Descending } else { Self::Ascending }
    }

    /// The offset in the buffer of the row whose first code is number `index`.
    #[inline(always)]
    fn row_offset(self, index: usize) -> usize {
        match self {
            Self::Ascending => index,
            Self::Descending => BLOCK - index,
        }
    }
}

/// The codes so far that belong to a group, and those that belong to later groups.
struct Partition<'a> {
    members: &'a mut Buffer,
    rest: &'a mut Buffer,
    members_len: usize,
    rest_len: usize,
}

impl<'a> Partition<'a> {
    #[inline(always)]
    fn new(members: &'a mut Buffer, rest: &'a mut Buffer) -> Self {
        Self { members, rest, members_len: 0, rest_len: 0 }
    }

    #[inline(always)]
    fn push<K: RowOps>(&mut self, ops: K, rows: &[RowBytes], selector: &[Mask; STRIP]) {
        let members = match Order::of_members::<K>() {
            Order::Ascending => &mut self.members.0[self.members_len..],
            Order::Descending => &mut self.members.0[..BLOCK + ROW - self.members_len],
        };
        let to_rest = ops.partition(rows, selector, members, &mut self.rest.0[self.rest_len..]);
        self.members_len += ROW * rows.len() - to_rest;
        self.rest_len += to_rest;
    }
}

/// Appends a plane of `len` bits, and returns it as the start of a strip's masks, to be filled in.
#[inline(always)]
fn append_masks<'a>(channel: &'a mut Appender<'_>, len: usize) -> &'a mut [Mask; STRIP] {
    let used = len.div_ceil(8);
    let masks = channel.append(used, STRIP_LEN / 8 - used).as_chunks_mut().0;
    &mut masks.as_chunks_mut().0[0]
}

#[inline(always)]
fn write_tiles<K: RowOps>(
    ops: K,
    group: Group,
    codes: &mut Buffer,
    order: Order,
    len: usize,
    sink: &mut Sink<'_, '_>,
) {
    // These zeros become the padding of the last tile's planes.
    row_at_mut(&mut codes.0, order.row_offset(len)).fill(0);
    for_each_tile(
        len,
        #[inline(always)]
        |start, size| {
            let plane_len = size.div_ceil(8);
            let flag = sink.flag.append(group.flag_planes().len() * plane_len, ROW - plane_len);
            let core = sink.core.append(group.core_planes().len() * plane_len, ROW - plane_len);
            let mut rows = [[0; ROW]; 8];
            for (index, row) in rows.iter_mut().enumerate() {
                *row = *row_at(&codes.0, order.row_offset(start + index * plane_len));
            }
            ops.transpose(&mut rows);
            if let Order::Descending = order {
                for plane in &mut rows[..group.stored_bits as usize] {
                    *plane = ops.reverse(plane);
                }
            }
            write_planes(&rows[group.flag_planes()], plane_len, flag);
            write_planes(&rows[group.core_planes()], plane_len, core);
        },
    );
}

/// Writes whole rows, each overwriting the excess of the one before.
#[inline(always)]
fn write_planes(planes: &[RowBytes], plane_len: usize, out: &mut [u8]) {
    for (index, plane) in planes.iter().enumerate() {
        *row_at_mut(out, index * plane_len) = *plane;
    }
}
