//! Scrubs a set: works out what every piece should hold, and checks every file against that.

use std::collections::BTreeMap;

use tercet_codec::{RecordSummary, SequenceValidator};
use tercet_format::{BLOCK_LEN, Position, Slot, Span, Table};

use crate::diagnostics::error::{Error, Result};
use crate::left_out::LeftOut;
use crate::payload::decoder::Decoder;
use crate::records::fetcher::Fetcher;
use crate::records::headers::{RecordIter, Step};
use crate::runtime::control::Control;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::workers::Pool;
use crate::volume::reader::Lookup;

#[derive(Clone, Copy, Default)]
pub(crate) struct BadUnits {
    /// Missing, or with a wrong checksum.
    pub damaged: u64,
    /// With a right checksum and wrong bytes.
    pub altered: u64,
}

#[derive(Default)]
pub(crate) struct Findings {
    /// By piece and index of volume.
    pub of_volume: BTreeMap<(usize, usize), BadUnits>,
    /// The units of each piece that none of its files has.
    pub lacking: BTreeMap<usize, u64>,
    pub lost_records: u64,
    /// The fewest spare pieces that any block or header has.
    pub margin: Option<usize>,
    pub left_out: LeftOut,
    /// For one record that was decoded.
    summary: Option<RecordSummary>,
}

impl Findings {
    fn add(&mut self, other: Self) {
        for (volume, bad) in other.of_volume {
            let sum = self.of_volume.entry(volume).or_default();
            sum.damaged += bad.damaged;
            sum.altered += bad.altered;
        }
        for (piece, units) in other.lacking {
            *self.lacking.entry(piece).or_default() += units;
        }
        self.lost_records = self.lost_records.saturating_add(other.lost_records);
        self.left_out.append(other.left_out);
        self.margin = self.margin.into_iter().chain(other.margin).min();
    }
}

/// What one piece should hold of one record.
struct Expected<'a> {
    header: Vec<u8>,
    part: &'a [u8],
    /// Whether `part` came from that very piece.
    was_read: bool,
}

/// With a decoder, each record is also decrypted, decompressed and checked against the format.
pub(crate) fn scrub<T: Send>(
    fetcher: &Fetcher<'_>,
    decoder: Option<&Decoder>,
    RecordVisitor { on_worker, in_order }: RecordVisitor<'_, T>,
    control: &Control,
) -> Result<Findings> {
    let (inventory, layout) = (&fetcher.set.inventory, &fetcher.set.inventory.layout);
    let mut record_iter =
        RecordIter::new(fetcher.set, Position::default()).reading_ahead(layout.params.pieces());
    let (mut findings, spares) = (Findings::default(), Pool::<Vec<u8>>::default());
    let mut validator = SequenceValidator::default();
    Pipeline::new(control, layout.record_memory(2 * layout.need() + 1))?.run(
        || record_iter.next(),
        |step| match step {
            Step::Record(slot) => {
                let mut visited = None;
                let mut visit = |record: DecodedRecord<'_>| {
                    on_worker(record).map(|outcome| visited = Some(outcome))
                };
                let found =
                    scrub_record(fetcher, decoder, &slot, &mut spares.get(), &mut visit, control)?;
                Ok((found, Some(slot), visited))
            }
            Step::Gap(gap) => {
                let lost_records = if gap.end == u64::MAX { 1 } else { gap.end - gap.start };
                Ok((Findings { lost_records, ..Findings::default() }, None, None))
            }
        },
        |(mut found, slot, visited)| {
            validator.has_lost_records |= found.lost_records > 0;
            found.summary.take().map_or(Ok(()), |summary| validator.check(summary))?;
            slot.iter().for_each(|slot| inventory.release(slot));
            findings.add(found);
            if decoder.is_some() {
                in_order(visited)?;
            }
            Ok(None)
        },
    )?;
    Ok(findings)
}

fn scrub_record(
    fetcher: &Fetcher<'_>,
    decoder: Option<&Decoder>,
    slot: &Slot,
    spare: &mut Vec<u8>,
    visit: &mut dyn FnMut(DecodedRecord<'_>) -> Result<()>,
    control: &Control,
) -> Result<Findings> {
    let (inventory, layout) = (&fetcher.set.inventory, &fetcher.set.inventory.layout);
    let reconstructed = fetcher.fetch(slot)?;
    let mut findings =
        Findings { lost_records: reconstructed.is_none().into(), ..Findings::default() };
    if let Some((record, decoder)) = reconstructed.as_ref().zip(decoder) {
        let plain = decoder.decode(layout, slot, record.stripe.channels(layout, slot))?;
        let plain = plain.ok_or_else(|| Error::invalid("an authentic record does not decode"))?;
        let (summary, table) = RecordSummary::of(slot, &plain)?;
        findings.summary = Some(summary);
        for entry in table.iter().flat_map(|table| &table.entries) {
            findings.left_out.add_from(entry);
            findings.left_out.add_faults_of(entry);
        }
        visit(DecodedRecord { slot, plaintext: &plain, table })?;
    }
    let mut copies = vec![0_usize; 1 + slot.parity_len(&layout.params).div_ceil(BLOCK_LEN)];
    for piece in layout.pieces() {
        let span = layout.span(slot, piece);
        // Past its end a part is known to be zeros, which serves as well as a block.
        copies[span.unit_count()..].iter_mut().for_each(|count| *count += 1);
        if !inventory.pieces[piece].is_found() {
            continue;
        }
        let expected = match &reconstructed {
            Some(record) => {
                let (header, part) = fetcher.header_and_part(slot, record, piece, spare)?;
                Some(Expected { header, part, was_read: record.stripe.has_own_part(layout, piece) })
            }
            None => None,
        };
        let is_right = scrub_piece(fetcher, &span, expected.as_ref(), &mut findings, control)?;
        copies
            .iter_mut()
            .zip(is_right)
            .for_each(|(count, is_right)| *count += usize::from(is_right));
    }
    let spare_blocks = copies[1..].iter().map(|count| count.saturating_sub(layout.need()));
    findings.margin = spare_blocks.chain([copies[0].saturating_sub(1)]).min();
    Ok(findings)
}

/// Returns which units some file of the piece has right. With nothing `expected`, checksums decide.
fn scrub_piece(
    fetcher: &Fetcher<'_>,
    span: &Span,
    expected: Option<&Expected<'_>>,
    findings: &mut Findings,
    control: &Control,
) -> Result<Vec<bool>> {
    let piece = usize::from(span.piece);
    let files = &fetcher.set.inventory.pieces[piece];
    let mut is_right = vec![false; span.unit_count()];
    let mut open_ended = Vec::new();
    let indices = files.overlapping(span.offset..span.end());
    let held = indices.iter().map(|index| span.units_within(files.volumes[*index].range()).len());
    // With one copy only, the blocks that proved the record need not be read again.
    let are_blocks_proven = expected.is_some_and(|expected| expected.was_read)
        && held.sum::<usize>() == span.unit_count();
    is_right[1..].fill(are_blocks_proven);
    for index in indices {
        let volume = &files.volumes[index];
        let units = span.units_within(volume.range());
        let mut wanted: Vec<bool> = (0..span.unit_count())
            .map(|unit| units.contains(&unit) && !(are_blocks_proven && unit > 0))
            .collect();
        let mut is_altered = vec![false; span.unit_count()];
        volume.read_units(span, &mut wanted, Lookup::Scan, &mut |unit, framed| {
            let matches = match unit.checked_sub(1) {
                None => (fetcher.set.inventory.layout.claims_place(framed, span))
                    .then(|| expected.is_none_or(|expected| framed == expected.header)),
                Some(block) => (span.unframe(block, framed)).map(|data| {
                    expected.is_none_or(|expected| *data == expected.part[span.block_range(block)])
                }),
            };
            is_altered[unit] |= matches == Some(false);
            is_right[unit] |= matches == Some(true);
            matches == Some(true)
        })?;
        let bad = units.clone().filter(|unit| wanted[*unit]);
        let (altered, damaged): (Vec<usize>, Vec<usize>) = bad.partition(|unit| is_altered[*unit]);
        if damaged.len() < units.len() {
            control.advance(span.len_of(units.clone()) as u64);
        }
        let bad = BadUnits { damaged: damaged.len() as u64, altered: altered.len() as u64 };
        if volume.trailer.is_none() && damaged.len() == units.len() {
            open_ended.push(((piece, index), bad));
        } else if bad.damaged + bad.altered > 0 {
            findings.of_volume.insert((piece, index), bad);
        }
    }
    let lacking = is_right.iter().filter(|is_right| !**is_right).count() as u64;
    if lacking > 0 {
        findings.lacking.insert(piece, lacking);
        // A volume with no known end is blamed only for what no other has.
        findings.of_volume.extend(open_ended.into_iter().take(1));
    }
    Ok(is_right)
}

/// A record that was decoded and found valid.
pub(crate) struct DecodedRecord<'a> {
    pub slot: &'a Slot,
    pub plaintext: &'a [u8],
    /// For a shard of files.
    pub table: Option<Table>,
}

/// Two callbacks for the records of a set. They are called only if the set can be decoded.
pub(crate) struct RecordVisitor<'a, T> {
    /// Runs on a worker, in any order.
    pub on_worker: &'a (dyn Fn(DecodedRecord<'_>) -> Result<T> + Sync),
    /// Runs on the calling thread, in the order of the records. `None` stands for one or more
    /// records that are lost.
    pub in_order: &'a mut dyn FnMut(Option<T>) -> Result<()>,
}
