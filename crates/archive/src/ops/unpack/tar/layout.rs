//! Which bytes of a file go into the tar. A tar header states that before the first byte.

use std::ops::Range;

use tercet_format::Content;

use crate::extract::segments::Segments;

pub(super) const BLOCK_LEN: u64 = 512;
/// Smaller holes are written as zeros, since not every tar program knows sparse files.
const SPARSE_FROM: u64 = 1 << 20;

/// Collects the segments of one file.
#[derive(Default)]
pub(super) struct LayoutBuilder {
    pub segments: Segments,
    /// The data, widened to whole blocks, which GNU tar needs.
    regions: Vec<Range<u64>>,
}

impl LayoutBuilder {
    pub fn add(&mut self, content: &Content) {
        self.segments.add(content);
        for extent in &content.extents {
            let start = extent.offset / BLOCK_LEN * BLOCK_LEN;
            let end = (extent.offset + u64::from(extent.len)).next_multiple_of(BLOCK_LEN);
            match self.regions.last_mut() {
                Some(last) if last.end >= start => last.end = end,
                _ => self.regions.push(start..end),
            }
        }
    }

    /// `None` if the set lacks some of the file.
    pub fn build(&mut self) -> Option<FileLayout> {
        if !self.segments.missing().is_empty() {
            return None;
        }
        let size = self.segments.size;
        let within_file = self.regions.iter().map(|region| region.start..region.end.min(size));
        let sparse = FileLayout { size, regions: within_file.filter(|r| !r.is_empty()).collect() };
        Some(if size - sparse.data_len() >= SPARSE_FROM { sparse } else { FileLayout::dense(size) })
    }
}

pub(super) struct FileLayout {
    pub size: u64,
    /// The ranges that are stored, in order. The rest are holes.
    pub regions: Vec<Range<u64>>,
}

impl FileLayout {
    pub fn dense(size: u64) -> Self {
        Self { size, regions: std::iter::once(0..size).collect() }
    }

    pub fn data_len(&self) -> u64 {
        self.regions.iter().map(|region| region.end - region.start).sum()
    }

    /// For a file with holes: the map that precedes its data in GNU's sparse format 1.0.
    pub fn sparse_map(&self) -> Option<Vec<u8>> {
        if self.data_len() == self.size {
            return None;
        }
        // An empty region at the end gives the file its size.
        let mut map = format!("{}\n", self.regions.len() + 1);
        for region in self.regions.iter().chain([&(self.size..self.size)]) {
            map += &format!("{}\n{}\n", region.start, region.end - region.start);
        }
        let mut map = map.into_bytes();
        map.resize(map.len().next_multiple_of(BLOCK_LEN as usize), 0);
        Some(map)
    }
}
