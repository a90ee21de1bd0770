//! All the files that were found of one piece: its volumes, and any copies of them.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use tercet_format::Span;

use crate::diagnostics::error::Result;
use crate::temporary::volume_of_name;
use crate::volume::file::SourceFile;
use crate::volume::marks::Volume;
use crate::volume::reader::{Accept, Lookup};

/// Units of one record that could not be read from a piece.
pub(crate) struct MissingUnits {
    pub piece: usize,
    /// The index of the volume that should have them. `None` if no volume covers them.
    pub volume: Option<usize>,
    pub count: usize,
}

/// Bytes of a piece that lie together in one file.
pub(crate) struct Extent {
    pub file: Arc<SourceFile>,
    /// The offset in the piece of the first byte.
    pub start: u64,
    pub in_file: Range<u64>,
}

#[derive(Default)]
pub(crate) struct Piece {
    /// Sorted by where they start.
    pub volumes: Vec<Volume>,
    /// For each volume, the furthest known end of it and of all before it.
    furthest_end: Vec<u64>,
    /// The volumes whose end is not known, which any search must include.
    unbounded: Vec<usize>,
}

impl Piece {
    pub fn new(mut volumes: Vec<Volume>) -> Self {
        // Readers go backwards, so the best copy comes last: a local one, with a trailer.
        let quality = |volume: &Volume| (!volume.file.is_remote(), volume.trailer.is_some());
        volumes.reverse();
        volumes.sort_by_key(|volume| (volume.range().start, quality(volume)));
        let (mut furthest_end, mut unbounded, mut furthest) = (Vec::new(), Vec::new(), 0);
        for (index, volume) in volumes.iter().enumerate() {
            match volume.range().end {
                u64::MAX => unbounded.push(index),
                end => furthest = end.max(furthest),
            }
            furthest_end.push(furthest);
        }
        Self { volumes, furthest_end, unbounded }
    }

    /// Whether any of it can be read.
    pub fn is_found(&self) -> bool {
        !self.volumes.is_empty()
    }

    /// The volumes that verify and repair look at, with their indices.
    pub fn own_volumes(&self) -> impl Iterator<Item = (usize, &Volume)> + Clone {
        self.volumes.iter().enumerate().filter(|(_, volume)| !volume.is_redundant_copy)
    }

    /// The indices of the volumes that may hold anything from `offset` on, in order.
    pub fn ending_after(&self, offset: u64) -> impl Iterator<Item = usize> {
        let first = self.furthest_end.partition_point(|end| *end <= offset);
        let unbounded = self.unbounded.iter().copied().take_while(move |index| *index < first);
        let others = first..self.volumes.len();
        unbounded.chain(others.filter(move |index| self.volumes[*index].range().end > offset))
    }

    /// The indices of the volumes that may hold some of `range`, last first.
    pub fn overlapping(&self, range: Range<u64>) -> Vec<usize> {
        let starts_in_time = |index: &usize| self.volumes[*index].range().start < range.end;
        let mut indices: Vec<usize> =
            self.ending_after(range.start).take_while(starts_in_time).collect();
        indices.reverse();
        indices
    }

    /// Reads the wanted units from whichever volume has them, starting with the copy `first_copy`.
    pub fn read_units(
        &self,
        span: &Span,
        wanted: &mut [bool],
        first_copy: usize,
        accept: &mut Accept<'_>,
    ) -> Result<Vec<MissingUnits>> {
        let mut indices = self.overlapping(span.offset..span.end());
        let first_copy = first_copy.min(indices.len());
        indices.rotate_left(first_copy);
        let mut missing = Vec::new();
        let mut is_covered = vec![false; wanted.len()];
        for index in indices {
            let units = span.units_within(self.volumes[index].range());
            self.volumes[index].read_units(span, wanted, Lookup::Scan, accept)?;
            is_covered[units.clone()].fill(true);
            let count = wanted[units].iter().filter(|wanted| **wanted).count();
            missing.push(MissingUnits { piece: span.piece.into(), volume: Some(index), count });
            if !wanted.contains(&true) {
                break;
            }
        }
        let uncovered =
            wanted.iter().zip(is_covered).filter(|(wanted, covered)| **wanted && !covered);
        missing.push(MissingUnits {
            piece: span.piece.into(),
            volume: None,
            count: uncovered.count(),
        });
        missing.retain(|units| units.count > 0);
        Ok(missing)
    }

    /// Where one copy of `range` lies in the files, in order.
    pub fn extents(&self, range: Range<u64>) -> Vec<Extent> {
        let (mut extents, mut covered_from) = (Vec::new(), range.end);
        for volume in self.overlapping(range.clone()).into_iter().map(|at| &self.volumes[at]) {
            let start = range.start.max(volume.range().start);
            if start < covered_from {
                let end = volume.file_offset(covered_from).min(volume.file.len());
                let in_file = volume.file_offset(start)..end;
                extents.push(Extent { file: Arc::clone(&volume.file), start, in_file });
                covered_from = start;
            }
        }
        extents.reverse();
        extents
    }

    /// Frees what was prefetched up to the end of `span`.
    pub fn release(&self, span: &Span) {
        for index in self.overlapping(span.offset..span.end()) {
            let volume = &self.volumes[index];
            let is_done = volume.range().end <= span.end();
            let end = if is_done { u64::MAX } else { volume.file_offset(span.end()) };
            volume.file.forget_before(end);
        }
    }
}

/// Whether the trailers of these volumes, sorted by start, cover a piece from start to end.
pub(crate) fn is_complete<'a>(volumes: impl IntoIterator<Item = &'a Volume>) -> bool {
    let mut covered_to = 0;
    for trailer in volumes.into_iter().filter_map(|volume| volume.trailer.as_ref()) {
        if trailer.mark.start <= covered_to {
            if trailer.mark.ends_piece() {
                return true;
            }
            covered_to = covered_to.max(trailer.mark.offset);
        }
    }
    false
}

/// Sets `is_embedded`, `is_stray` and `is_redundant_copy` for the volumes of one piece, sorted by
/// start. `longest` gives the most bytes that any volume of the set can have, where that is known.
pub(crate) fn classify(volumes: &mut [Volume], longest: Option<u64>) {
    for volume in volumes.iter_mut() {
        volume.is_embedded = !is_whole_file(volume, longest);
    }
    let is_complete_alone = is_complete(
        volumes.iter().filter(|volume| !volume.is_embedded && !volume.has_temporary_name()),
    );
    for volume in volumes.iter_mut().filter(|volume| !volume.file.is_named()) {
        let is_extra = volume.is_embedded || volume.has_temporary_name();
        volume.is_redundant_copy = is_extra && is_complete_alone;
    }
    let has_both_ends = |volume: &Volume| volume.head.is_some() && volume.trailer.is_some();
    let whole = volumes.iter().filter(|volume| has_both_ends(volume) && !volume.is_embedded);
    let whole: HashSet<u32> = whole.map(Volume::number).collect();
    for volume in volumes.iter_mut() {
        let name = volume_of_name(&volume.params, &volume.file.listed.name);
        let is_misnamed = name.is_some_and(|name| name != volume.key());
        volume.is_stray = match volume.has_mixed_marks {
            true => volume.is_embedded && longest.is_some_and(|len| volume.file.len() <= len),
            false => is_misnamed && !has_both_ends(volume) && whole.contains(&volume.number()),
        };
        volume.is_redundant_copy |= volume.is_stray;
    }
}

/// A file is the volume itself if it has the volume's name, or starts with its head and is no
/// longer than the volume.
fn is_whole_file(volume: &Volume, longest: Option<u64>) -> bool {
    let len = volume.file.len();
    let fits = longest.is_some_and(|longest| len <= longest);
    let named = volume_of_name(&volume.params, &volume.file.listed.name);
    let starts_with_head = volume.head.as_ref().is_some_and(|head| head.at == 0);
    if volume.has_mixed_marks {
        // Cross-linked clusters replace a part of a file. Joining two files makes it longer.
        let owns_name = named.map_or(starts_with_head, |key| key == volume.key());
        return owns_name && longest.map_or(named.is_some(), |_| fits);
    }
    let ends_in_time = match &volume.trailer {
        Some(trailer) => trailer.at + trailer.len() == len,
        None => fits,
    };
    named.is_some() || (starts_with_head && ends_in_time)
}
