//! What a place's note says about recovery data.
//!
//! Volumes and manifests do not record that recovery data exists. So where a place has lost all its
//! recovery files, only the note shows that they are missing.

use tercet_format::SetId;
use tercet_format::recovery::Code;

pub(crate) const MAX_NOTE_LEN: usize = 256 << 10;
const LABEL: &str = "Recovery data: ";

/// The text that ends the note of a place with recovery data.
pub(crate) fn note_paragraph(percent: u8) -> String {
    format!(
        "
{LABEL}{percent}%
Each file that ends in .recovery corrects bad sectors in the volume of the same name, with
no other piece. Keep it beside that volume. docs/format-recovery.md specifies it.
"
    )
}

/// `note`, ending in the paragraph for `percent` and in no other.
pub(crate) fn with_percent(note: &str, percent: Option<u8>) -> String {
    let before = note.split_once(&format!("\n{LABEL}")).map_or(note, |(before, _)| before);
    before.to_owned() + &percent.map(note_paragraph).unwrap_or_default()
}

/// The percentage that `note` gives, if it is a note of this set.
pub(crate) fn percent_in_note(note: &[u8], set: SetId) -> Option<u8> {
    let note = String::from_utf8_lossy(note);
    let percent = note.lines().find_map(|line| line.strip_prefix(LABEL)?.strip_suffix('%'))?;
    let percent = percent.parse().ok().filter(|percent| Code::for_percent(*percent).is_ok());
    percent.filter(|_| note.contains(&set.to_string()))
}
