//! Reads newly written volumes back from their media, before they are published.

use std::sync::Arc;

use tercet_format::SetId;
use tercet_store::{Listed, Place};

use crate::check::report::Scope;
use crate::check::verify::examine;
use crate::codec::decode::Decoder;
use crate::discover::search::Search;
use crate::discover::select_set::take_set;
use crate::error::{Error, ErrorKind, Result};
use crate::read::open_set::OpenSet;
use crate::runtime::control::Control;
use tercet_text::show;

/// Fails unless every file is an intact volume of the set `id`.
///
/// With K or more whole pieces, every byte is compared with what the others say it should be, and
/// a `decoder` also decrypts and decompresses every record. With fewer, checksums decide.
pub(crate) fn read_back(
    id: SetId,
    volumes: Vec<(&Arc<dyn Place>, Listed)>,
    decoder: Option<&Decoder>,
    control: &Control,
) -> Result<()> {
    let search = Search::of_files(volumes, control)?;
    if let Some(file) = search.files_outside(id).next() {
        let problem = file.failure().map_or("it is not what was written".into(), Error::to_string);
        return Err(mismatch(&file.path(), &problem));
    }
    let set = OpenSet::of_selected(take_set(search, id)?, control)?;
    let report = examine(&set, decoder, Scope::AtHand)?;
    let files = report.pieces.iter().flat_map(|piece| &piece.files);
    let mut errors = files.filter_map(|file| Some(mismatch(&file.path, file.problem.as_ref()?)));
    match errors.next() {
        Some(first) => Err(errors.take(9).fold(first, Error::and)),
        None => Ok(()),
    }
}

pub(crate) fn mismatch(path: &str, problem: &str) -> Error {
    let message = format!(
        "{} was read back and is damaged: {problem}. The medium may be failing; use another",
        show(path)
    );
    Error::new(ErrorKind::Io, message).with_path(path)
}
