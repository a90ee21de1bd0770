//! Checks one volume with no other piece at hand, by its checksums.

use tercet_format::{Envelope, FRAMED_BLOCK_LEN, Span};

use crate::discover::volume::Volume;
use crate::discover::volume_reader::Lookup;
use crate::error::Result;
use crate::read::inventory::Inventory;
use crate::runtime::control::Control;

/// The offset in the file of the first damage between the marks, if there is any.
pub(crate) fn first_damage(
    inventory: &Inventory,
    volume: &Volume,
    control: &Control,
) -> Result<Option<u64>> {
    let (layout, range) = (&inventory.layout, volume.range());
    let mut offset = range.start;
    while offset < range.end {
        let at = volume.file_offset(offset);
        let bytes = volume.file.read_vec(at, FRAMED_BLOCK_LEN as usize + Envelope::MAGIC.len())?;
        let next = match layout.accept_header(&bytes, volume.piece, offset, inventory.macs()) {
            Some(header) => {
                let span = layout.span(&header.slot, volume.piece);
                if let Some(damage) = check_record(inventory, volume, &span, header.part_mac)? {
                    return Ok(Some(volume.file_offset(damage)));
                }
                Some(span.end().min(range.end))
            }
            None => lone_block_end(inventory, volume, offset, &bytes),
        };
        let Some(next) = next else { return Ok(Some(at)) };
        control.advance(next - offset);
        offset = next;
    }
    Ok(None)
}

/// The offset in the piece of the first bad unit. A set that is not encrypted or needs only one piece
/// has its keys at hand, and then the MAC counts too.
fn check_record(
    inventory: &Inventory,
    volume: &Volume,
    span: &Span,
    mac: tercet_format::Mac,
) -> Result<Option<u64>> {
    let units = span.units_within(volume.range());
    let mut wanted: Vec<bool> =
        (0..span.unit_count()).map(|unit| unit > 0 && units.contains(&unit)).collect();
    let (macs, mut part) = (inventory.macs(), Vec::new());
    volume.read_units(span, &mut wanted, Lookup::Direct, &mut |unit, framed| {
        let data = span.unframe(unit - 1, framed);
        if let Some(data) = data.filter(|_| macs.is_some()) {
            part.extend_from_slice(data);
        }
        data.is_some()
    })?;
    volume.file.forget_before(volume.file_offset(span.end()));
    let is_false =
        part.len() == span.part_len && macs.is_some_and(|macs| macs.part_mac(&part) != mac);
    let first_bad = wanted.iter().position(|wanted| *wanted).or(is_false.then_some(0));
    Ok(first_bad.map(|unit| span.unit_offset(unit)))
}

/// A block whose header is in an earlier volume is full, or ends at the next marker.
fn lone_block_end(
    inventory: &Inventory,
    volume: &Volume,
    offset: u64,
    bytes: &[u8],
) -> Option<u64> {
    let markers = memchr::memmem::find_iter(bytes, Envelope::MAGIC).map(|at| at as u64);
    let lens = [FRAMED_BLOCK_LEN].into_iter().chain(markers);
    lens.filter(|len| (5..=FRAMED_BLOCK_LEN.min(volume.range().end - offset)).contains(len))
        .find(|len| {
            let span =
                Span::of_blocks(inventory.layout.id, volume.piece as u8, offset..offset + len);
            bytes.get(..*len as usize).is_some_and(|framed| span.unframe(0, framed).is_some())
        })
        .map(|len| offset + len)
}
