//! One round of joining, a row at a time, on any fast kernel.
//!
//! The selectors of a block say how large its groups are, so the block is first cut into its
//! parts. That is the only step that can fail: any bits in those parts are some block's.

use super::code::CODES;
use super::tiles::{GROUPS, Group, List, for_each_tile, padded, transpose};
use super::{BLOCK, Source, reference, take};
use crate::JoinError;
use crate::kernel::{Job, Lanes, Marks, ROW, RowBytes};
use crate::word::ones;

pub(super) struct Join<'a, 'b> {
    pub source: &'a mut Source<'b>,
    /// The number of bytes to append to `out`.
    pub len: usize,
    pub out: &'a mut Vec<u8>,
}

impl Job for Join<'_, '_> {
    type Output = Result<(), JoinError>;

    fn run_reference(self) -> Self::Output {
        for len in block_lengths(self.len) {
            self.out.extend(reference::join(self.source, len)?);
        }
        Ok(())
    }

    #[inline(always)]
    fn run<L: Lanes>(self, lanes: L) -> Self::Output {
        let Self { source, len, out } = self;
        let table = lanes.table(&CODES.byte_of);
        let [codes, members, rest] = &mut [List::EMPTY; 3];
        for len in block_lengths(len) {
            // Spelled out, so that each step is compiled for the constant shape of its group.
            let p_bits = take(&mut source.pflag, len.div_ceil(8))?;
            let first = Level::take(GROUPS[0], len, source)?;
            let second = Level::take(GROUPS[1], first.rest_len(), source)?;
            let third = Level::take(GROUPS[2], second.rest_len(), source)?;
            let fourth = Level::take(GROUPS[3], third.rest_len(), source)?;
            let last = StoredGroup::take(GROUPS[4], fourth.rest_len(), source)?;

            last.read(lanes, codes);
            fourth.merge(lanes, members, codes, rest, |_, _| ());
            third.merge(lanes, members, rest, codes, |_, _| ());
            second.merge(lanes, members, codes, rest, |_, _| ());

            // Decoding each row as soon as it is merged hides the wait for `out`'s memory.
            let (p_bits, end) = (by_row(p_bits), out.len() + len);
            first.merge(
                lanes,
                members,
                rest,
                codes,
                #[inline(always)]
                |row, codes| {
                    out.extend_from_slice(&lanes.decode(&table, codes, &p_bits[row]));
                },
            );
            out.truncate(end);
        }
        Ok(())
    }
}

fn block_lengths(len: usize) -> impl Iterator<Item = usize> {
    (0..len).step_by(BLOCK).map(move |start| BLOCK.min(len - start))
}

/// A group, and the selector that places it among the codes of later groups.
struct Level<'a> {
    len: usize,
    selector: &'a [u8],
    members: StoredGroup<'a>,
}

impl<'a> Level<'a> {
    #[inline(always)]
    fn take(group: Group, len: usize, source: &mut Source<'a>) -> Result<Self, JoinError> {
        let selector = take(&mut source.flag, len.div_ceil(8))?;
        let rest_len = count_ones(selector, len);
        Ok(Self { len, selector, members: StoredGroup::take(group, len - rest_len, source)? })
    }

    fn rest_len(&self) -> usize {
        self.len - self.members.len
    }

    /// Reads the group into `members` and merges it with `rest`, showing each row of the result to
    /// `visit` with its number. The last row is filled up with arbitrary codes.
    #[inline(always)]
    fn merge<L: Lanes>(
        &self,
        lanes: L,
        members: &mut List,
        rest: &List,
        merged: &mut List,
        mut visit: impl FnMut(usize, &RowBytes),
    ) {
        self.members.read(lanes, members);
        let selector = by_row(self.selector);
        let mut from_rest = 0;
        for (row, marks) in selector[..self.len.div_ceil(ROW)].iter().enumerate() {
            let (zeros, ones) = (members.row(ROW * row - from_rest), rest.row(from_rest));
            let codes = merged.row_mut(ROW * row);
            from_rest += lanes.merge(zeros, ones, marks, codes);
            visit(row, codes);
        }
    }
}

/// A plane of at most a block's bits, padded to whole rows.
#[inline(always)]
fn by_row(plane: &[u8]) -> [Marks; BLOCK / ROW] {
    let mut rows = [Marks::default(); _];
    rows.as_flattened_mut()[..plane.len()].copy_from_slice(plane);
    rows
}

/// The ones among the `len` bits of `plane`, leaving out its padding.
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
    fn take(group: Group, len: usize, source: &mut Source<'a>) -> Result<Self, JoinError> {
        let flag = take(&mut source.flag, group.flag_planes().len() * len.div_ceil(8))?;
        let core = take(&mut source.core, group.core_planes().len() * len.div_ceil(8))?;
        Ok(Self { group, len, flag, core })
    }

    #[inline(always)]
    fn read<L: Lanes>(&self, lanes: L, codes: &mut List) {
        let Self { group, len, mut flag, mut core } = *self;
        for_each_tile(
            len,
            #[inline(always)]
            |start, size| {
                let plane_len = size.div_ceil(8);
                let mut planes = [[0; ROW]; 8];
                read_planes(&mut flag, plane_len, &mut planes[group.flag_planes()]);
                read_planes(&mut core, plane_len, &mut planes[group.core_planes()]);
                for (bit, plane) in planes[group.stored_bits as usize..].iter_mut().enumerate() {
                    plane.fill(0xff * (group.prefix >> bit & 1));
                }
                transpose(lanes, &mut planes);
                // The rows of a short tile overlap, so each must be written after the one before.
                for (index, row) in planes.iter().enumerate() {
                    *codes.row_mut(start + index * plane_len) = *row;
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
