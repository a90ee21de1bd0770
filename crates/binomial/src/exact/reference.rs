//! One block of `exact`, a bit at a time and in the order of `docs/format-channels.md`.
//!
//! It shares only the code table with the fast kernels, so that it can check them.

use super::code::{CODES, fold};
use super::layout::{Appender, Feed, Sink, take};
use crate::error::JoinError;

const TILE: usize = 512;
/// For each group: how many bits of a code follow its prefix, and how many of those are core.
const GROUPS: [(u32, u32); 5] = [(6, 5), (5, 4), (4, 2), (3, 1), (3, 0)];
const LAST_GROUP: usize = 4;

pub(super) fn split(block: &[u8], sink: &mut Sink<'_, '_>) {
    write_plane(block, 7, along, sink.pflag);
    let code_of = |&byte| CODES.code_of[usize::from(fold(byte))];
    let mut remaining: Vec<u8> = block.iter().map(code_of).collect();

    for (group, (stored_bits, core_bits)) in GROUPS.into_iter().enumerate() {
        if group != LAST_GROUP {
            write_plane(&remaining, stored_bits, along, sink.flag);
        }
        let is_member = |code: &u8| group == LAST_GROUP || code >> stored_bits & 1 == 0;
        let members: Vec<u8>;
        (members, remaining) = remaining.into_iter().partition(is_member);
        for tile in members.chunks(TILE) {
            for bit in 0..stored_bits {
                if bit < core_bits {
                    write_plane(tile, bit, across, &mut sink.core);
                } else {
                    write_plane(tile, bit, across, sink.flag);
                }
            }
        }
    }
}

pub(super) fn join(feed: &mut Feed<'_>, len: usize) -> Result<Vec<u8>, JoinError> {
    // Each item gets its P bit on top and its code below. The lists hold positions in the block.
    let mut items = vec![0; len];
    let mut remaining: Vec<usize> = (0..len).collect();
    read_plane(&mut items, &remaining, 7, along, &mut feed.pflag)?;

    for (group, (stored_bits, core_bits)) in GROUPS.into_iter().enumerate() {
        if group != LAST_GROUP {
            read_plane(&mut items, &remaining, stored_bits, along, &mut feed.flag)?;
        }
        let is_member = |&at: &usize| group == LAST_GROUP || items[at] >> stored_bits & 1 == 0;
        let members: Vec<usize>;
        (members, remaining) = remaining.into_iter().partition(is_member);
        for tile in members.chunks(TILE) {
            for bit in 0..stored_bits {
                let channel = if bit < core_bits { &mut feed.core } else { &mut feed.flag };
                read_plane(&mut items, tile, bit, across, channel)?;
            }
        }
    }

    let byte_of = |item: u8| {
        let folded = CODES.byte_of[usize::from(item & 127)];
        if item >= 128 { !folded } else { folded }
    };
    Ok(items.into_iter().map(byte_of).collect())
}

/// Gives the byte and the bit of item `index` in a plane of `plane_len` bytes.
type Arrangement = fn(index: usize, plane_len: usize) -> (usize, usize);

fn along(index: usize, _plane_len: usize) -> (usize, usize) {
    (index / 8, index % 8)
}

fn across(index: usize, plane_len: usize) -> (usize, usize) {
    (index % plane_len, index / plane_len)
}

fn write_plane(items: &[u8], bit: u32, arrangement: Arrangement, channel: &mut Appender<'_>) {
    let mut plane = vec![0; items.len().div_ceil(8)];
    for (index, item) in items.iter().enumerate() {
        let (byte, shift) = arrangement(index, plane.len());
        plane[byte] |= (item >> bit & 1) << shift;
    }
    channel.extend(&plane);
}

fn read_plane(
    items: &mut [u8],
    positions: &[usize],
    bit: u32,
    arrangement: Arrangement,
    channel: &mut &[u8],
) -> Result<(), JoinError> {
    let plane = take(channel, positions.len().div_ceil(8))?;
    for (index, &at) in positions.iter().enumerate() {
        let (byte, shift) = arrangement(index, plane.len());
        items[at] |= (plane[byte] >> shift & 1) << bit;
    }
    Ok(())
}
