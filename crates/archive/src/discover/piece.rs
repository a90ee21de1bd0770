//! All the files that were found of one piece: its volumes, and any copies of them.

use std::ops::Range;

use tercet_format::Span;

use crate::discover::volume::Volume;
use crate::error::Result;

#[derive(Default)]
pub(crate) struct Piece {
    /// Sorted by where they start.
    pub volumes: Vec<Volume>,
    /// The furthest offset that any volume up to this one may hold.
    reach: Vec<u64>,
}

impl Piece {
    pub fn new(mut volumes: Vec<Volume>) -> Self {
        // Readers go backwards, so the handiest copy comes last.
        let is_handy = |volume: &Volume| (!volume.file.is_remote(), volume.trailer.is_some());
        volumes.reverse();
        volumes.sort_by_key(|volume| (volume.range().start, is_handy(volume)));
        let reach = volumes.iter().scan(0, |reach, volume| {
            *reach = volume.range().end.max(*reach);
            Some(*reach)
        });
        Self { reach: reach.collect(), volumes }
    }

    pub fn is_found(&self) -> bool {
        !self.volumes.is_empty()
    }

    /// The indices of the volumes that may hold some of `range`, last first.
    pub fn overlapping(&self, range: Range<u64>) -> impl Iterator<Item = usize> + Clone {
        let past = self.volumes.partition_point(|volume| volume.range().start < range.end);
        (0..past)
            .rev()
            .take_while(move |index| self.reach[*index] > range.start)
            .filter(move |index| self.volumes[*index].range().end > range.start)
    }

    /// Reads the wanted units from whichever volume has them, trying the copy `first` first.
    /// Returns how many units each volume lacked, and under `None` those that no volume covers.
    pub fn read_units(
        &self,
        span: &Span,
        wanted: &mut [bool],
        first: usize,
        accept: &mut dyn FnMut(usize, &[u8]) -> bool,
    ) -> Result<Vec<(Option<usize>, usize)>> {
        let indices = self.overlapping(span.offset..span.end());
        let indices = indices.clone().skip(first).chain(indices.take(first));
        let mut lacking = Vec::new();
        let mut is_covered = vec![false; wanted.len()];
        for index in indices {
            let units = span.units_within(self.volumes[index].range());
            self.volumes[index].read_units(span, wanted, true, accept)?;
            is_covered[units.clone()].fill(true);
            lacking.push((Some(index), wanted[units].iter().filter(|wanted| **wanted).count()));
            if !wanted.contains(&true) {
                break;
            }
        }
        let uncovered =
            wanted.iter().zip(is_covered).filter(|(wanted, covered)| **wanted && !covered);
        lacking.push((None, uncovered.count()));
        lacking.retain(|(_, count)| *count > 0);
        Ok(lacking)
    }

    pub fn prefetch(&self, range: Range<u64>) {
        let mut covered_from = range.end;
        for volume in self.overlapping(range.clone()).map(|index| &self.volumes[index]) {
            let start = range.start.max(volume.range().start);
            if start < covered_from {
                volume.file.prefetch(volume.file_offset(start)..volume.file_offset(covered_from));
                covered_from = start;
            }
        }
    }

    /// Lets go of what was prefetched up to the end of `span`.
    pub fn release(&self, span: &Span) {
        for volume in self.overlapping(span.offset..span.end()).map(|index| &self.volumes[index]) {
            let is_done = volume.range().end <= span.end();
            volume.file.forget_before(if is_done {
                u64::MAX
            } else {
                volume.file_offset(span.end())
            });
        }
    }
}

/// Whether the marks of these volumes, sorted by start, reach from a piece's start to its end.
pub(crate) fn is_complete<'a>(volumes: impl IntoIterator<Item = &'a Volume>) -> bool {
    let mut reached = 0;
    volumes.into_iter().filter_map(|volume| volume.trailer.as_ref()).any(|trailer| {
        let joins = trailer.mark.start <= reached;
        reached = if joins { reached.max(trailer.mark.offset) } else { reached };
        joins && trailer.mark.ends_piece()
    })
}
