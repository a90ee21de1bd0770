//! Finds the recovery files, and gives each to the volume that it corrects.

use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::sync::Arc;

use tercet_codec::{RecoveryFile, find_header};
use tercet_format::limits::MIN_VOLUME_LEN;
use tercet_format::names::volume_of_recovery;
use tercet_format::recovery::{RecoveryHeader, SECTOR_LEN, VolumeId};

use crate::diagnostics::error::Result;
use crate::volume::file::SourceFile;
use crate::volume::marks::Volume;

/// A file that has a recovery file's content, or its name.
pub(crate) struct RecoverySource {
    pub file: Arc<SourceFile>,
    /// `Damaged` if no checksum sector of it is intact.
    pub header: tercet_format::Result<RecoveryHeader>,
    /// The volume that it corrects, if that was found.
    pub volume: Option<Arc<SourceFile>>,
}

/// Takes the recovery files out of `unknown[first..]`.
pub(super) fn take_recovery_files(
    unknown: &mut Vec<Arc<SourceFile>>,
    first: usize,
) -> Result<Vec<RecoverySource>> {
    let mut sources = Vec::new();
    for file in unknown.split_off(first) {
        let header = identify_recovery(&file)?;
        file.close();
        match header {
            Some(header) => sources.push(RecoverySource { file, header, volume: None }),
            None => unknown.push(file),
        }
    }
    Ok(sources)
}

/// Has each volume read through its recovery file. Those that lacked a head or a trailer are taken
/// out and returned, to be probed again.
pub(super) fn pair_with_volumes(
    sources: &mut [RecoverySource],
    volumes: &mut Vec<Volume>,
    unknown: &mut Vec<Arc<SourceFile>>,
) -> Result<Vec<Arc<SourceFile>>> {
    if sources.iter().all(|source| source.volume.is_some() || source.header.is_err()) {
        return Ok(Vec::new());
    }
    let (places, mut paired) = (by_place(volumes, unknown), HashSet::new());
    for source in sources.iter_mut().filter(|source| source.volume.is_none()) {
        if let Ok(header) = &source.header
            && let Some(place) = places.get(&source.file.place_index)
            && let Some(file) = place.volume_for(&source.file.listed.name, header)
        {
            let recovery = Arc::clone(&source.file);
            file.correct_with(RecoveryFile::new(recovery, header, file.len())?)?;
            source.volume = Some(Arc::clone(file));
            paired.insert(Arc::as_ptr(file));
        }
    }
    let has_changed = |volume: &mut Volume| {
        paired.contains(&Arc::as_ptr(&volume.file))
            && (volume.head.is_none() || volume.trailer.is_none())
    };
    let mut files: Vec<_> = volumes.extract_if(.., has_changed).map(|volume| volume.file).collect();
    files.dedup_by_key(|file| Arc::as_ptr(file));
    files.extend(unknown.extract_if(.., |file| paired.contains(&Arc::as_ptr(file))));
    Ok(files)
}

/// What a file's checksum sectors say, or `None` if it is no recovery file.
pub(crate) fn identify_recovery(
    file: &SourceFile,
) -> Result<Option<tercet_format::Result<RecoveryHeader>>> {
    let name = &file.listed.name;
    // An ISO 9660 disc shortens the ending to `.REC`.
    let is_shortened = name.to_string_lossy().to_lowercase().contains(".rec");
    let has_whole_sectors = file.len().is_multiple_of(SECTOR_LEN as u64);
    if volume_of_recovery(name).is_some() {
        Ok(find_header(file, u64::MAX)?.or(Some(Err(tercet_format::Error::Damaged))))
    } else if has_whole_sectors {
        Ok(find_header(file, if is_shortened { u64::MAX } else { SECTOR_LEN as u64 })?)
    } else {
        Ok(None)
    }
}

/// A file that may be a volume, with what was found in it.
struct PossibleVolume<'a> {
    file: &'a Arc<SourceFile>,
    volumes: Vec<&'a Volume>,
}

impl PossibleVolume<'_> {
    /// False if the file's own content shows that the recovery data is for something else, as
    /// after a release that does not know recovery files has replaced the set.
    fn may_fit(&self, header: &RecoveryHeader) -> bool {
        let VolumeId { set, piece, volume: number } = header.volume;
        let agrees = |volume: &&Volume| {
            let has_other_len = volume.trailer.as_ref().is_some_and(|trailer| {
                let len = trailer.mark.offset - trailer.mark.start + 2 * trailer.bytes.len() as u64;
                header.volume_len != 0 && header.volume_len != len
            });
            (volume.id, volume.piece) == (set, piece.into())
                && volume.mark().is_none_or(|mark| mark.volume == number)
                && !has_other_len
        };
        self.file.corrector().is_none()
            && (self.volumes.is_empty() || self.volumes.iter().any(agrees))
    }
}

#[derive(Default)]
struct PlaceFiles<'a> {
    by_name: HashMap<&'a OsStr, PossibleVolume<'a>>,
}

impl<'a> PlaceFiles<'a> {
    /// The file of the recovery file's own name, or else the one whose content or length fits.
    fn volume_for(&self, name: &OsStr, header: &RecoveryHeader) -> Option<&'a Arc<SourceFile>> {
        let named = volume_of_recovery(name).and_then(|name| self.by_name.get(name));
        // Parity that outweighs its volume would turn a user's file of that length into the volume.
        let can_replace_any_file = header.percent > 50 || header.volume_len < MIN_VOLUME_LEN;
        let is_recognised = |candidate: &&PossibleVolume<'_>| match &candidate.volumes[..] {
            [] => candidate.file.len() == header.volume_len && !can_replace_any_file,
            [volume, ..] => {
                // A head further in is that of a volume inside another file, such as a tar.
                volume.head.as_ref().is_some_and(|head| head.at == 0)
                    || candidate.file.len() == header.volume_len
            }
        };
        let all = self.by_name.values().filter(is_recognised);
        let renamed = all.clone().filter(|candidate| !candidate.volumes.is_empty()).chain(all);
        let mut fitting = named.into_iter().chain(renamed).filter(|file| file.may_fit(header));
        fitting.next().map(|candidate| candidate.file)
    }
}

fn by_place<'a>(
    volumes: &'a [Volume],
    unknown: &'a [Arc<SourceFile>],
) -> HashMap<usize, PlaceFiles<'a>> {
    let mut places: HashMap<_, PlaceFiles<'a>> = HashMap::new();
    let recognised = volumes.iter().map(|volume| (&volume.file, Some(volume)));
    for (file, volume) in recognised.chain(unknown.iter().map(|file| (file, None))) {
        let files = &mut places.entry(file.place_index).or_default().by_name;
        let candidate =
            files.entry(&file.listed.name).or_insert(PossibleVolume { file, volumes: vec![] });
        candidate.volumes.extend(volume);
    }
    places
}
