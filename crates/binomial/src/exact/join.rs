//! One round of joining, a tile at a time, on any fast kernel.
//!
//! The selectors of a block say how large its groups are, so the block is first cut into its
//! parts. That is the only step that can fail: any bits in those parts are some block's.

use super::code::CODES;
use super::tiles::{GROUPS, Group, List, for_each_tile, padded, trim};
use super::{BLOCK, Source, reference, take};
use crate::JoinError;
use crate::kernel::{Job, Lanes};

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
        let [members, rest, other] = &mut [List::EMPTY; 3];
        for len in block_lengths(len) {
            // Spelled out, so that each step is compiled for the constant shape of its group.
            let p_bits = take(&mut source.pflag, len.div_ceil(8))?;
            let first = Level::take(GROUPS[0], len, source)?;
            let second = Level::take(GROUPS[1], first.rest_len(), source)?;
            let third = Level::take(GROUPS[2], second.rest_len(), source)?;
            let fourth = Level::take(GROUPS[3], third.rest_len(), source)?;
            let last = StoredGroup::take(GROUPS[4], fourth.rest_len(), source)?;

            last.read(lanes, other);
            fourth.merge_into(lanes, members, other, rest);
            third.merge_into(lanes, members, rest, other);
            second.merge_into(lanes, members, other, rest);
            first.merge(
                lanes,
                members,
                rest,
                #[inline(always)]
                |codes, start, size| {
                    let p = read_plane(&p_bits[start / 8..], size);
                    out.extend_from_slice(&lanes.decode(&table, codes, p)[..size]);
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
        for_each_tile(
            len,
            #[inline(always)]
            |start, size| {
                rest_len += read_plane(&selector[start / 8..], size).count_ones() as usize
            },
        );
        Ok(Self { len, selector, members: StoredGroup::take(group, len - rest_len, source)? })
    }

    fn rest_len(&self) -> usize {
        self.len - self.members.len
    }

    /// Reads the group into `members` and merges it with `rest`. `emit` gets each tile of the
    /// result with its start and its size.
    #[inline(always)]
    fn merge<L: Lanes>(
        &self,
        lanes: L,
        members: &mut List,
        rest: &List,
        mut emit: impl FnMut(L::Tile, usize, usize),
    ) {
        self.members.read(lanes, members);
        let mut from_rest = 0;
        for_each_tile(
            self.len,
            #[inline(always)]
            |start, size| {
                let selector = read_plane(&self.selector[start / 8..], size);
                let codes =
                    lanes.merge(selector, members.at(start - from_rest), rest.at(from_rest));
                from_rest += selector.count_ones() as usize;
                emit(codes, start, size);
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
            |codes, start, _| *merged.at_mut(start) = lanes.store(codes),
        );
    }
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
        let Self { group, len, flag, core } = *self;
        for_each_tile(
            len,
            #[inline(always)]
            |start, size| {
                let tile = lanes.splat(group.prefix);
                let tile = push_planes(lanes, tile, start, size, group.flag_planes().len(), flag);
                let tile = push_planes(lanes, tile, start, size, group.core_planes().len(), core);
                *codes.at_mut(start) = lanes.store(tile);
            },
        );
    }
}

/// Pushes the `count` planes that `stored` holds for the tile of `size` codes from `start`.
#[inline(always)]
fn push_planes<L: Lanes>(
    lanes: L,
    mut tile: L::Tile,
    start: usize,
    size: usize,
    count: usize,
    stored: &[u8],
) -> L::Tile {
    let plane_len = size.div_ceil(8);
    let planes = &stored[count * start / 8..][..count * plane_len];
    for index in 0..count {
        tile = lanes.push_plane(tile, read_plane(&planes[index * plane_len..], size));
    }
    tile
}

/// The plane of `size` items that `bytes` starts with, without its padding.
#[inline(always)]
fn read_plane(bytes: &[u8], size: usize) -> u64 {
    trim(u64::from_le_bytes(padded(&bytes[..size.div_ceil(8)])), size)
}
