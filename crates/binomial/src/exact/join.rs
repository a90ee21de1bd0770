//! One round of joining, a row at a time, on any fast kernel.
//!
//! The selectors of a block say how large its groups are, so the block is first cut into its
//! parts. That is the only step that can fail: any bits in those parts are some block's.

use super::code::CODES;
use super::tiles::{GROUPS, Group, List, TILE, for_each_chunk, padded, transpose, with_padding};
use super::{BLOCK, Source, reference, take};
use crate::JoinError;
use crate::kernel::{Job, Lanes, ROW, RowBytes};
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
            fourth.merge_into(lanes, members, codes, rest);
            third.merge_into(lanes, members, rest, codes);
            second.merge_into(lanes, members, codes, rest);
            first.merge(
                lanes,
                members,
                rest,
                #[inline(always)]
                |codes, start, size| {
                    let mut bytes = [0; ROW];
                    with_padding(
                        marks_of(p_bits, start, size),
                        #[inline(always)]
                        |p| {
                            lanes.decode(&table, codes, p, &mut bytes);
                        },
                    );
                    out.extend_from_slice(&bytes[..size]);
                },
            );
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
        let mut rest_len = 0;
        for_each_chunk::<ROW>(
            len,
            #[inline(always)]
            |start, size| {
                let marks = u64::from_le_bytes(padded(marks_of(selector, start, size)));
                rest_len += (marks & ones(size as u32)).count_ones() as usize;
            },
        );
        Ok(Self { len, selector, members: StoredGroup::take(group, len - rest_len, source)? })
    }

    fn rest_len(&self) -> usize {
        self.len - self.members.len
    }

    /// Reads the group into `members` and merges it with `rest`. `emit` gets each row of the
    /// result with its start and its size.
    #[inline(always)]
    fn merge<L: Lanes>(
        &self,
        lanes: L,
        members: &mut List,
        rest: &List,
        mut emit: impl FnMut(&RowBytes, usize, usize),
    ) {
        self.members.read(lanes, members);
        let mut from_rest = 0;
        for_each_chunk::<ROW>(
            self.len,
            #[inline(always)]
            |start, size| {
                let (zeros, ones) = (members.row(start - from_rest), rest.row(from_rest));
                let mut merged = [0; ROW];
                with_padding(
                    marks_of(self.selector, start, size),
                    #[inline(always)]
                    |marks| {
                        from_rest += lanes.merge(zeros, ones, marks, &mut merged);
                    },
                );
                emit(&merged, start, size);
            },
        );
    }

    #[inline(always)]
    fn merge_into<L: Lanes>(&self, lanes: L, members: &mut List, rest: &List, merged: &mut List) {
        self.merge(
            lanes,
            members,
            rest,
            #[inline(always)]
            |codes, start, _| *merged.row_mut(start) = *codes,
        );
    }
}

/// The bytes of `bits` that belong to the `size` items from `start`.
#[inline(always)]
fn marks_of(bits: &[u8], start: usize, size: usize) -> &[u8] {
    &bits[start / 8..start / 8 + size.div_ceil(8)]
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
        for_each_chunk::<TILE>(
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
