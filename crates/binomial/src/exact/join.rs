//! One round of joining, on any kernel but the reference.
//!
//! The selectors of a block give the sizes of its groups, so the block is first cut into its
//! parts. Only that step can fail: any bits in those parts decode to some block.

use super::code::CODES;
use super::layout::{
    Appender, BLOCK, Buffer, Feed, GROUPS, Group, block_lengths, for_each_tile, padded, take,
};
use crate::error::JoinError;
use crate::kernel::row_ops::{Mask, ROW, RowBytes, RowOps, Task, row_at_mut};
use crate::word::ones;

/// Rows are merged in pairs, so up to this many bytes are written past the end of the output.
pub(super) const MAX_OVERRUN: usize = 2 * ROW;

pub(super) struct Join<'a, 'b, 'c> {
    pub feed: &'a mut Feed<'b>,
    /// The number of bytes to append to `out`.
    pub len: usize,
    pub out: &'a mut Appender<'c>,
}

impl Task for Join<'_, '_, '_> {
    type Output = Result<(), JoinError>;

    #[inline(always)]
    fn run<K: RowOps>(self, ops: K) -> Self::Output {
        let Self { feed, len, out } = self;
        // Groups are decoded before they are merged, since a group's own table is small.
        let tables = [
            group_table(ops, GROUPS[0]),
            group_table(ops, GROUPS[1]),
            group_table(ops, GROUPS[2]),
            group_table(ops, GROUPS[3]),
            group_table(ops, GROUPS[4]),
        ];
        let [members, even, odd] = &mut [Buffer::EMPTY; 3];
        let [selector, p_masks] = &mut [[Mask::default(); BLOCK / ROW]; 2];
        for len in block_lengths(len) {
            // Not loops, so that each step is compiled with its group's constants.
            let p_bits = take(&mut feed.pflag, len.div_ceil(8))?;
            let first = Level::take(GROUPS[0], len, feed)?;
            let second = Level::take(GROUPS[1], first.rest_len(), feed)?;
            let third = Level::take(GROUPS[2], second.rest_len(), feed)?;
            let fourth = Level::take(GROUPS[3], third.rest_len(), feed)?;
            let last = StoredGroup::take(GROUPS[4], fourth.rest_len(), feed)?;

            last.decode(ops, &tables[4], even);
            fourth.members.decode(ops, &tables[3], members);
            merge(ops, members, even, as_masks(fourth.selector, selector), odd);
            third.members.decode(ops, &tables[2], members);
            merge(ops, members, odd, as_masks(third.selector, selector), even);
            second.members.decode(ops, &tables[1], members);
            merge(ops, members, even, as_masks(second.selector, selector), odd);
            first.members.decode(ops, &tables[0], members);

            let p_masks = as_masks(p_bits, p_masks);
            let rows = out.append(len, MAX_OVERRUN).as_chunks_mut().0;
            ops.merge(
                &members.0,
                &odd.0,
                as_masks(first.selector, selector),
                #[inline(always)]
                |number, row| {
                    // The next block takes about half its length from each channel.
                    ops.prefetch(feed.core.as_ptr().wrapping_add(number * ROW / 2));
                    ops.prefetch(feed.flag.as_ptr().wrapping_add(number * ROW / 2));
                    rows[number] = ops.complement(row, &p_masks[number])
                },
            );
        }
        Ok(())
    }
}

/// The map from the stored bits of a group's codes to their bytes.
#[inline(always)]
fn group_table<K: RowOps>(ops: K, group: Group) -> K::Table {
    let first_code = usize::from(group.prefix) << group.stored_bits;
    ops.table(&padded(&CODES.byte_of[first_code..][..1 << group.stored_bits]))
}

#[inline(always)]
fn merge<K: RowOps>(ops: K, members: &Buffer, rest: &Buffer, masks: &[Mask], merged: &mut Buffer) {
    let rows = &mut merged.rows_mut()[..masks.len()];
    ops.merge(
        &members.0,
        &rest.0,
        masks,
        #[inline(always)]
        |number, row| rows[number] = *row,
    );
}

/// `plane` as an even number of masks. If it needs padding, it is copied over the start of `spare`.
#[inline(always)]
fn as_masks<'a>(plane: &'a [u8], spare: &'a mut [Mask]) -> &'a [Mask] {
    let padded_len = plane.len().next_multiple_of(size_of::<[Mask; 2]>());
    if plane.len() == padded_len {
        return plane.as_chunks().0;
    }
    let spare = spare.as_flattened_mut();
    spare[..plane.len()].copy_from_slice(plane);
    spare[..padded_len].as_chunks().0
}

/// A group, and the selector that places its members among the codes of later groups.
struct Level<'a> {
    len: usize,
    selector: &'a [u8],
    members: StoredGroup<'a>,
}

impl<'a> Level<'a> {
    #[inline(always)]
    fn take(group: Group, len: usize, feed: &mut Feed<'a>) -> Result<Self, JoinError> {
        let selector = take(&mut feed.flag, len.div_ceil(8))?;
        let rest_len = count_ones(selector, len);
        Ok(Self { len, selector, members: StoredGroup::take(group, len - rest_len, feed)? })
    }

    fn rest_len(&self) -> usize {
        self.len - self.members.len
    }
}

/// The number of ones among the first `len` bits of `plane`.
#[inline(always)]
fn count_ones(plane: &[u8], len: usize) -> usize {
    let (whole, rest) = plane.split_at(len / 64 * 8);
    let mut count = (u64::from_le_bytes(padded(rest)) & ones(len as u32 % 64)).count_ones();
    for &word in whole.as_chunks().0 {
        count += u64::from_le_bytes(word).count_ones();
    }
    count as usize
}

/// The planes of a group's `len` codes.
struct StoredGroup<'a> {
    group: Group,
    len: usize,
    flag: &'a [u8],
    core: &'a [u8],
}

impl<'a> StoredGroup<'a> {
    #[inline(always)]
    fn take(group: Group, len: usize, feed: &mut Feed<'a>) -> Result<Self, JoinError> {
        let flag = take(&mut feed.flag, group.flag_planes().len() * len.div_ceil(8))?;
        let core = take(&mut feed.core, group.core_planes().len() * len.div_ceil(8))?;
        Ok(Self { group, len, flag, core })
    }

    /// Writes the group's bytes, without their P bits, to `bytes`.
    #[inline(always)]
    fn decode<K: RowOps>(&self, ops: K, table: &K::Table, bytes: &mut Buffer) {
        let Self { group, len, mut flag, mut core } = *self;
        for_each_tile(
            len,
            #[inline(always)]
            |start, size| {
                let plane_len = size.div_ceil(8);
                let mut planes = [[0; ROW]; 8];
                read_planes(&mut flag, plane_len, &mut planes[group.flag_planes()]);
                read_planes(&mut core, plane_len, &mut planes[group.core_planes()]);
                ops.transpose(&mut planes);
                // The rows of a short tile overlap, so each must be written after the one before.
                for (index, row) in planes.iter().enumerate() {
                    *row_at_mut(&mut bytes.0, start + index * plane_len) =
                        ops.look_up(table, group.stored_bits, row);
                }
            },
        );
    }
}

#[inline(always)]
fn read_planes(stored: &mut &[u8], plane_len: usize, planes: &mut [RowBytes]) {
    for plane in planes {
        plane[..plane_len].copy_from_slice(&stored[..plane_len]);
        *stored = &stored[plane_len..];
    }
}
