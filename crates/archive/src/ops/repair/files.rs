//! Turns a plan into the list of files to write, with their names and lengths.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tercet_format::PieceEntry;
use tercet_store::{Address, Writer};

use crate::error::Result;
use crate::file_names::volume_name;
use crate::ops::repair::piece_repair::PieceRepair;
use crate::ops::repair::rewrite::lay_out;
use crate::read::fetcher::Fetcher;
use crate::read::inventory::Inventory;

pub(super) struct PlannedFile {
    pub place: Address,
    pub name: OsString,
    /// Whether the file of this name was recognised as a damaged form of the same volume.
    pub replaces_itself: bool,
}

pub(super) struct PlannedVolume {
    pub files: Vec<PlannedFile>,
    len: Arc<AtomicU64>,
}

pub(super) struct FileList {
    /// By piece and volume number.
    pub volumes: BTreeMap<(usize, u32), PlannedVolume>,
    /// What the manifest is to say of each piece, but for its place.
    pub entries: Vec<PieceEntry>,
}

impl PlannedVolume {
    pub fn len(&self) -> u64 {
        self.len.load(Ordering::Relaxed)
    }
}

impl FileList {
    pub fn of(fetcher: &Fetcher<'_>, plan: &[PieceRepair]) -> Result<Self> {
        let volumes = RefCell::new(BTreeMap::new());
        let open = |piece: usize, number: u32| {
            let files = files_of(fetcher.inventory, &plan[piece], piece, number);
            if files.is_empty() {
                return Ok(Vec::new());
            }
            let len = Arc::default();
            let measure: Box<dyn Writer> = Box::new(Measure(Arc::clone(&len)));
            volumes.borrow_mut().insert((piece, number), PlannedVolume { files, len });
            Ok(vec![measure])
        };
        let entries = lay_out(fetcher, &volume_sizes(plan), &open)?;
        Ok(Self { volumes: volumes.into_inner(), entries })
    }
}

pub(super) fn volume_sizes(plan: &[PieceRepair]) -> Vec<u64> {
    plan.iter().map(|repair| repair.volume_size).collect()
}

fn files_of(
    inventory: &Inventory,
    repair: &PieceRepair,
    piece: usize,
    number: u32,
) -> Vec<PlannedFile> {
    let rewrites = repair.rewrites.get(&number).map_or(&[][..], Vec::as_slice);
    let mut files: Vec<PlannedFile> = (rewrites.iter())
        .map(|rewrite| PlannedFile {
            place: rewrite.file.place.address().clone(),
            name: rewrite.file.listed.name.clone(),
            replaces_itself: rewrite.is_recognised,
        })
        .collect();
    for fill in repair.fills.iter().filter(|fill| !fill.present.contains(&number)) {
        if !files.iter().any(|file| file.place == fill.place) {
            let name = volume_name(&inventory.layout.params, piece, number);
            files.push(PlannedFile { place: fill.place.clone(), name, replaces_itself: false });
        }
    }
    files
}

/// Stands in for a file, and notes where its trailer ends.
struct Measure(Arc<AtomicU64>);

impl Writer for Measure {
    fn write_with(
        &self,
        offset: u64,
        len: usize,
        _: &mut dyn FnMut(&mut [u8]),
    ) -> tercet_store::Result<()> {
        self.0.fetch_max(offset + len as u64, Ordering::Relaxed);
        Ok(())
    }

    fn finish(self: Box<Self>) -> tercet_store::Result<u64> {
        Ok(self.0.load(Ordering::Relaxed))
    }
}
