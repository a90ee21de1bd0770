//! The plain-text note for whoever finds one medium, years later.

use std::ffi::OsString;
use std::path::Path;

use tercet_format::{Manifest, Params, Seal, SetId, VERSION};
use tercet_platform::path::{from_bytes, to_bytes};
use tercet_store::{Address, Listed, Place};

use crate::file_names::{self, MANIFEST, NOTE, RESCUE_FOLDER, file_name, role, volume_name};
use crate::recovery::note::{note_paragraph, percent_in_note};
use crate::shell_word::shell_quote;
use crate::text::{count, escape, show};

const TITLE: &str = "This is part of a tercet archive.";
const DATE_LABEL: &str = "Written:  ";
/// A note is read no further than this.
const MAX_LEN: u64 = 64 << 10;

/// The note in one place. It reveals no more than the manifest, except the date and its own place.
pub(crate) struct Note<'a> {
    pub manifest: &'a Manifest,
    pub place: &'a Address,
    pub pieces: Vec<usize>,
    /// The percentage of recovery data beside the volumes.
    pub recovery: Option<u8>,
    /// The name of the program in the rescue kit, if there is one.
    pub rescue_program: Option<&'a str>,
    /// The volume that this medium holds, if it has only one of its piece.
    pub only_volume: Option<u32>,
}

impl<'a> Note<'a> {
    /// `place` is absolute, and holds `pieces`.
    pub fn new(manifest: &'a Manifest, place: &'a Address, pieces: Vec<usize>) -> Self {
        Self { manifest, place, pieces, recovery: None, rescue_program: None, only_volume: None }
    }

    /// For a place whose volumes have their final names already.
    pub fn for_listing(manifest: &'a Manifest, place: &'a Address, listing: &[Listed]) -> Self {
        let params = &manifest.descriptor.params;
        let is_here = |piece: &usize| {
            let first_volume = volume_name(params, *piece, 1);
            manifest.together
                || manifest.pieces[*piece].place == to_bytes(&place.to_os_string())
                || listing.iter().any(|file| file.name == first_volume)
        };
        Self::new(manifest, place, (0..params.pieces()).filter(is_here).collect())
    }

    pub fn text(&self) -> String {
        let paragraphs =
            [self.head(), self.contents(), self.needs(), self.commands(), self.last_resort()];
        paragraphs.join("\n\n") + "\n" + &self.recovery.map(note_paragraph).unwrap_or_default()
    }

    fn params(&self) -> &Params {
        &self.manifest.descriptor.params
    }

    fn head(&self) -> String {
        let today = date_of(jiff::Timestamp::now().as_second()).unwrap_or_default();
        format!(
            "{TITLE}
Keep these files: they are needed to restore it.

Name:     {}
Set ID:   {}
{DATE_LABEL}{today}, by tercet {}, in format version {VERSION}",
            escape(&self.params().name),
            self.manifest.id,
            env!("CARGO_PKG_VERSION"),
        )
    }

    fn contents(&self) -> String {
        let params = self.params();
        let mut text = format!(
            "The archive is stored as {}. This medium holds:\n",
            count(params.pieces, "piece")
        );
        for &piece in &self.pieces {
            let name = |volume| show(volume_name(params, piece, volume));
            let files = match (self.only_volume, self.manifest.pieces[piece].volumes) {
                (Some(volume), last @ 2..) => {
                    format!(
                        "{}, volume {volume} of {last}. The piece needs all its volumes.",
                        name(volume)
                    )
                }
                (_, 0 | 1) => name(1),
                (_, 2) => format!("{} and {}", name(1), name(2)),
                (_, last) => format!("{} and {} to {}", name(1), name(2), name(last)),
            };
            text += &format!("\n    piece {} of {}: {files}", piece + 1, params.pieces);
        }
        text + &format!("\n    the list of pieces: {}", show(file_name(&params.name, MANIFEST)))
    }

    fn needs(&self) -> String {
        let params = self.params();
        let mut text = match params.need().saturating_sub(self.pieces.len()) {
            0 => format!("Restoring needs {}, so you need no other.", count(params.need, "piece")),
            more => format!("Restoring needs {} pieces, so you need {more} more.", params.need),
        };
        text += match params.seal {
            Seal::None => "\nThe archive is not encrypted.",
            Seal::Shares => {
                "\nThe archive is encrypted. The pieces hold the key, so there is no password."
            }
            Seal::Passphrase { .. } => {
                "\nThe archive is encrypted. You also need its owner's passphrase."
            }
        };
        let others: Vec<usize> =
            (0..params.pieces()).filter(|piece| !self.pieces.contains(piece)).collect();
        if !others.is_empty() {
            text += "\n\nThe other pieces:\n";
        }
        for piece in others {
            let place = match &self.manifest.pieces[piece].place[..] {
                [] => "its place is not recorded".to_owned(),
                label if is_label(label) => {
                    format!("on the media whose labels start with {}", escape(label))
                }
                place => format!("put in {}", escape(place)),
            };
            text += &format!(
                "\n    {}.{}, {place}",
                escape(&file_names::stem(&params.name)),
                role(params, piece)
            );
        }
        text
    }

    fn commands(&self) -> String {
        let params = self.params();
        let is_labelled = self.manifest.pieces.iter().any(|piece| is_label(&piece.place));
        let here = if params.hide_places { ".".into() } else { self.place.to_os_string() };
        let (first_step, sources) = match params.hide_places {
            true if self.manifest.together => ("open a terminal in this folder", ".".to_owned()),
            true => (
                "copy the files of all the pieces that you have\ninto one folder, open a terminal there",
                ".".to_owned(),
            ),
            false if is_labelled => {
                ("have the media ready", format!("--one-by-one {}", shell_quote(&here)))
            }
            false => (
                "attach the media that you have",
                self.places().iter().map(|place| shell_quote(place)).collect::<Vec<_>>().join(" "),
            ),
        };
        // A folder would be expected to hold all the volumes of its piece.
        let checked = match (self.only_volume, &self.pieces[..]) {
            (Some(volume), [piece]) => {
                Path::new(&here).join(volume_name(params, *piece, volume)).into()
            }
            _ => here,
        };
        format!(
            "To restore, install the free program tercet, {first_step}, and run:

    tercet unpack {sources} --set {id} -o restored

The files appear in a new folder, \"restored\". If the pieces are now in other folders, name
those folders instead. To check this medium alone for damage, run:

    tercet verify --partial {} --set {id}",
            shell_quote(&checked),
            id = self.manifest.id.short(),
        )
    }

    /// This place and the recorded ones, each once.
    fn places(&self) -> Vec<OsString> {
        let mut places = vec![self.place.to_os_string()];
        for place in self.manifest.pieces.iter().map(|piece| from_bytes(&piece.place)) {
            if !place.is_empty() && !places.contains(&place) {
                places.push(place);
            }
        }
        places
    }

    fn last_resort(&self) -> String {
        let Some(program) = self.rescue_program else {
            return "If the program is gone, its source code has the specification, docs/format.md, and a short
reader in Python. The format is built from zstd, AES-256-GCM, Argon2id, BLAKE3, Shamir's
secret sharing and Reed-Solomon parity."
                .to_owned();
        };
        format!(
            "If you cannot get tercet, use the folder {RESCUE_FOLDER} beside this note:

  - {program} is the program that wrote this archive. Copy it to your computer,
    make it executable (chmod +x), and use it in place of \"tercet\" in the commands above.
  - read_set.py restores undamaged pieces on any system with Python. In that folder, run
    \"python3 -m pip install -r requirements.txt\", and then
    \"python3 read_set.py -o TARGET FOLDER...\" with the folders that hold the pieces.
  - format.md and the files that it names specify the format, for writing a new reader."
        )
    }
}

/// Whether a manifest records a medium's label here, and not a path or a URL.
fn is_label(place: &[u8]) -> bool {
    !place.is_empty()
        && !place.starts_with(b"rclone:")
        && !place.iter().any(|byte| b"/\\".contains(byte))
}

/// A note that is in a place.
pub(crate) struct FoundNote(String);

impl FoundNote {
    pub fn is_of(&self, id: &SetId) -> bool {
        self.0.contains(&id.to_string())
    }

    pub fn recovery(&self, id: SetId) -> Option<u8> {
        percent_in_note(self.0.as_bytes(), id)
    }

    pub fn mentions_rescue_kit(&self) -> bool {
        self.0.contains(&format!("the folder {RESCUE_FOLDER} beside"))
    }

    pub fn date(&self) -> Option<String> {
        let line = self.0.lines().find_map(|line| line.strip_prefix(DATE_LABEL))?;
        Some(line.get(..10)?.parse::<jiff::civil::Date>().ok()?.to_string())
    }
}

/// `None` if the file is not a note: a user's own text may have the same name.
pub(crate) fn read_note(place: &dyn Place, file: &Listed) -> Option<FoundNote> {
    if !to_bytes(&file.name).ends_with(NOTE.as_bytes()) {
        return None;
    }
    let mut head = vec![0; file.len.min(MAX_LEN) as usize];
    let len = place.open(file).and_then(|note| note.read_at(0, &mut head)).ok()?;
    head.starts_with(TITLE.as_bytes())
        .then(|| FoundNote(String::from_utf8_lossy(&head[..len]).into()))
}

/// The day in UTC, such as `2026-03-01`.
pub(crate) fn date_of(seconds: i64) -> Option<String> {
    let time = jiff::Timestamp::from_second(seconds).ok()?;
    Some(jiff::tz::Offset::UTC.to_datetime(time).date().to_string())
}
