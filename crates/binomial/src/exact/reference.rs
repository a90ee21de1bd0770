//! One block of `exact`, a bit at a time and in the order of `docs/format-channels.md`.
//!
//! It shares only the code table with the fast kernels, so that it can check them.

use super::code::{CODES, fold};
use super::{Sink, Source, TILE, take};
use crate::JoinError;

/// For each group: how many low bits of a code go to the core, and how many its tiles hold.
const GROUPS: [(u32, u32); 5] = [(5, 5), (4, 5), (2, 3), (1, 3), (0, 3)];

/// The number of ones that the 7-bit code starts with, up to 4.
fn group_of(code: u8) -> usize {
    (code << 1).leading_ones().min(4) as usize
}

pub(super) fn split(block: &[u8], sink: &mut Sink<'_>) {
    let code_of = |&byte| CODES.code_of[usize::from(fold(byte))];
    let codes: Vec<u8> = block.iter().map(code_of).collect();
    let select = |wanted: &dyn Fn(usize) -> bool| -> Vec<u8> {
        let codes = codes.iter().copied();
        codes.filter(|&code| wanted(group_of(code))).collect()
    };

    write_plane(block, 7, in_order, sink.pflag);
    write_plane(&codes, 6, in_order, sink.flag);
    write_plane(&codes, 5, in_order, sink.flag);
    let long_flags = select(&|group| group >= 2);
    write_plane(&long_flags, 4, in_order, sink.flag);
    write_plane(&long_flags, 3, in_order, sink.flag);

    for (group, (core_bits, tile_bits)) in GROUPS.into_iter().enumerate() {
        for tile in select(&|other| other == group).chunks(TILE) {
            for bit in 0..core_bits {
                write_plane(tile, bit, across, sink.core);
            }
            for bit in core_bits..tile_bits {
                write_plane(tile, bit, across, sink.flag);
            }
        }
    }
}

pub(super) fn join(source: &mut Source<'_>, block: &mut [u8]) -> Result<(), JoinError> {
    // The block is built up in place: each byte gets its P bit on top and its code below.
    block.fill(0);
    let select = |block: &[u8], wanted: &dyn Fn(usize) -> bool| -> Vec<usize> {
        let places = 0..block.len();
        places.filter(|&at| wanted(group_of(block[at]))).collect()
    };

    let all = select(block, &|_| true);
    read_plane(block, &all, 7, in_order, &mut source.pflag)?;
    read_plane(block, &all, 6, in_order, &mut source.flag)?;
    read_plane(block, &all, 5, in_order, &mut source.flag)?;
    let long_flags = select(block, &|group| group >= 2);
    read_plane(block, &long_flags, 4, in_order, &mut source.flag)?;
    read_plane(block, &long_flags, 3, in_order, &mut source.flag)?;

    for (group, (core_bits, tile_bits)) in GROUPS.into_iter().enumerate() {
        for tile in select(block, &|other| other == group).chunks(TILE) {
            for bit in 0..core_bits {
                read_plane(block, tile, bit, across, &mut source.core)?;
            }
            for bit in core_bits..tile_bits {
                read_plane(block, tile, bit, across, &mut source.flag)?;
            }
        }
    }

    for byte in block {
        let folded = CODES.byte_of[usize::from(*byte & 127)];
        *byte = if *byte >= 128 { !folded } else { folded };
    }
    Ok(())
}

/// Gives the byte and the bit of item `index` in a plane of `plane_len` bytes.
type Placement = fn(index: usize, plane_len: usize) -> (usize, usize);

fn in_order(index: usize, _plane_len: usize) -> (usize, usize) {
    (index / 8, index % 8)
}

fn across(index: usize, plane_len: usize) -> (usize, usize) {
    (index % plane_len, index / plane_len)
}

fn write_plane(items: &[u8], bit: u32, place: Placement, channel: &mut Vec<u8>) {
    let mut plane = vec![0; items.len().div_ceil(8)];
    for (index, item) in items.iter().enumerate() {
        let (byte, shift) = place(index, plane.len());
        plane[byte] |= (item >> bit & 1) << shift;
    }
    channel.extend(plane);
}

fn read_plane(
    block: &mut [u8],
    members: &[usize],
    bit: u32,
    place: Placement,
    channel: &mut &[u8],
) -> Result<(), JoinError> {
    let plane = take(channel, members.len().div_ceil(8))?;
    for (index, &member) in members.iter().enumerate() {
        let (byte, shift) = place(index, plane.len());
        block[member] |= (plane[byte] >> shift & 1) << bit;
    }
    Ok(())
}
