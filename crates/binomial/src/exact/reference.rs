//! One block of `exact`, a bit at a time and in the order of `docs/format-channels.md`.
//!
//! It shares only the code table with the fast kernels, so that it can check them.

use std::ops::Range;

use super::code::{CODES, fold};
use super::{Sink, Source, take};
use crate::JoinError;

const TILE: usize = 64;
/// For each group: how many bits of a code follow its prefix, and how many of those are core.
const GROUPS: [(u32, u32); 5] = [(6, 5), (5, 4), (4, 2), (3, 1), (3, 0)];
const LAST_GROUP: usize = 4;

pub(super) fn split(block: &[u8], sink: &mut Sink<'_>) {
    write_planes(block, 7..8, sink.pflag);
    let code_of = |&byte| CODES.code_of[usize::from(fold(byte))];
    let mut remaining: Vec<u8> = block.iter().map(code_of).collect();

    for (group, (stored_bits, core_bits)) in GROUPS.into_iter().enumerate() {
        if group != LAST_GROUP {
            write_planes(&remaining, stored_bits..stored_bits + 1, sink.flag);
        }
        let is_member = |code: &u8| group == LAST_GROUP || code >> stored_bits & 1 == 0;
        let members: Vec<u8>;
        (members, remaining) = remaining.into_iter().partition(is_member);
        write_planes(&members, core_bits..stored_bits, sink.flag);
        write_planes(&members, 0..core_bits, sink.core);
    }
}

pub(super) fn join(source: &mut Source<'_>, len: usize) -> Result<Vec<u8>, JoinError> {
    // Each item gets its P bit on top and its code below. The lists hold places in the block.
    let mut items = vec![0; len];
    let mut remaining: Vec<usize> = (0..len).collect();
    read_planes(&mut items, &remaining, 7..8, &mut source.pflag)?;

    for (group, (stored_bits, core_bits)) in GROUPS.into_iter().enumerate() {
        if group != LAST_GROUP {
            read_planes(&mut items, &remaining, stored_bits..stored_bits + 1, &mut source.flag)?;
        }
        let is_member = |&at: &usize| group == LAST_GROUP || items[at] >> stored_bits & 1 == 0;
        let members: Vec<usize>;
        (members, remaining) = remaining.into_iter().partition(is_member);
        read_planes(&mut items, &members, core_bits..stored_bits, &mut source.flag)?;
        read_planes(&mut items, &members, 0..core_bits, &mut source.core)?;
    }

    let byte_of = |item: u8| {
        let folded = CODES.byte_of[usize::from(item & 127)];
        if item >= 128 { !folded } else { folded }
    };
    Ok(items.into_iter().map(byte_of).collect())
}

fn write_planes(items: &[u8], bits: Range<u32>, channel: &mut Vec<u8>) {
    for tile in items.chunks(TILE) {
        for bit in bits.clone().rev() {
            let mut plane = [0; TILE / 8];
            for (index, item) in tile.iter().enumerate() {
                plane[index / 8] |= (item >> bit & 1) << (index % 8);
            }
            channel.extend(&plane[..tile.len().div_ceil(8)]);
        }
    }
}

fn read_planes(
    items: &mut [u8],
    places: &[usize],
    bits: Range<u32>,
    channel: &mut &[u8],
) -> Result<(), JoinError> {
    for tile in places.chunks(TILE) {
        for bit in bits.clone().rev() {
            let plane = take(channel, tile.len().div_ceil(8))?;
            for (index, &at) in tile.iter().enumerate() {
                items[at] |= (plane[index / 8] >> (index % 8) & 1) << bit;
            }
        }
    }
    Ok(())
}
