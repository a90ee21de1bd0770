//! Which records the volumes at hand hold, judged by their marks and the record headers. Damage
//! inside them is not looked for.

use std::ops::Range;

use tercet_format::{Position, RecordKind, Slot};

use crate::discover::volume::Volume;
use crate::error::Result;
use crate::read::inventory::Inventory;

/// Whether the volumes hold K parts of every block.
pub(crate) fn covers_every_record(inventory: &Inventory) -> Result<bool> {
    if inventory.shares().is_err() {
        return Ok(false);
    }
    let (layout, mut position) = (&inventory.layout, Position::default());
    while let Some(slot) = inventory.slot_at(&position)? {
        if !covers_record(inventory, &slot, |_| {}) {
            return Ok(false);
        }
        if slot.kind == RecordKind::End {
            return Ok(true);
        }
        position = slot.next(&layout.params, layout.header_len);
    }
    Ok(false)
}

/// Calls `on_read` with each volume that a reader would take blocks of the record from.
pub(crate) fn covers_record<'a>(
    inventory: &'a Inventory,
    slot: &Slot,
    mut on_read: impl FnMut(&'a Volume),
) -> bool {
    let layout = &inventory.layout;
    let spans: Vec<_> = layout.pieces().map(|piece| layout.span(slot, piece)).collect();
    let units = 0..spans.iter().map(|span| span.unit_count()).max().unwrap_or(0);
    // The blocks past the end of a short data part are known to be zeros.
    let zeros = |unit| spans.iter().filter(|span| unit >= span.unit_count()).count();
    let mut holders: Vec<usize> = units.map(zeros).collect();
    for piece in inventory.read_order() {
        let (span, files) = (&spans[piece], &inventory.pieces[piece]);
        let mut wanted: Vec<bool> = holders.iter().map(|count| *count < layout.need()).collect();
        for index in files.overlapping(span.offset..span.end()) {
            let volume = &files.volumes[index];
            let units = span.units_within(held_range(volume));
            let taken = units.filter(|unit| *unit > 0 && std::mem::take(&mut wanted[*unit]));
            if taken.inspect(|unit| holders[*unit] += 1).count() > 0 {
                on_read(volume);
            }
        }
    }
    holders.iter().skip(1).all(|count| *count >= layout.need())
}

/// Without what a file that is cut short has lost.
fn held_range(volume: &Volume) -> Range<u64> {
    let Range { start, end } = volume.range();
    let Some(head) = volume.head.as_ref().filter(|_| volume.trailer.is_none()) else {
        return start..end;
    };
    start..end.min(start.saturating_add(volume.file.len().saturating_sub(head.len())))
}
