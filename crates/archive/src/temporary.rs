//! The names that a set's files have while a run is at work, or after it was killed.

use std::ffi::{OsStr, OsString};

use tercet_format::names::{
    OwnName, RECOVERY, file_name, is_stem_of, set_of_file, set_of_manifest, split_extension,
    split_member, stem,
};
use tercet_format::{Params, SetId};
use tercet_platform::path::{from_bytes, to_bytes};

/// Ends the name of an old set's file that had to make way, and is still needed.
pub(crate) const KEPT_SET: &str = "replaced";

const PAGE_ENDING: &str = "page";

pub(crate) fn recovery_name(volume_name: &OsStr) -> OsString {
    if let Some(volume) = Temporary::parse(volume_name) {
        return Temporary { final_name: recovery_name(&volume.final_name), ..volume }.name();
    }
    let mut name = volume_name.to_owned();
    name.push(format!(".{RECOVERY}"));
    name
}

pub(crate) fn lock_name(set_name: &[u8]) -> OsString {
    format!(".{}.tercet-lock", stem(set_name)).into()
}

pub(crate) fn stem_of_lock(name: &[u8]) -> Option<&[u8]> {
    name.strip_prefix(b".")?.strip_suffix(b".tercet-lock")
}

/// The name that a file had before it got the ending [`KEPT_SET`], if it has that.
pub(crate) fn before_keeping(name: &OsStr) -> OsString {
    let is_kept =
        |ending: &str| ending.trim_end_matches(|it: char| it.is_ascii_digit()) == KEPT_SET;
    let kept = split_extension(to_bytes(name)).filter(|(_, ending)| is_kept(ending));
    kept.map_or(name.to_owned(), |(name, _)| from_bytes(name))
}

/// The piece and the volume that a file of this name holds, also while the name is temporary.
pub(crate) fn volume_of_name(params: &Params, name: &OsStr) -> Option<(usize, u32)> {
    let final_name = Temporary::parse(name).map(|temporary| temporary.final_name);
    match OwnName::parse(params, final_name.as_deref().unwrap_or(name))? {
        OwnName::Volume { piece, number } => Some((piece, number)),
        _ => None,
    }
}

/// Who writes a temporary file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TempKind {
    Pack,
    Repair,
}

/// A name of the form `.FINAL.ID.tmp` or `.FINAL.ID.mend`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Temporary {
    pub final_name: OsString,
    pub short_id: String,
    pub kind: TempKind,
}

impl Temporary {
    /// A name that would not parse, or would grow too long, gets a stand-in.
    pub fn new(mut final_name: OsString, id: &SetId, kind: TempKind) -> Self {
        const MAX_LEN: usize = 230;
        let is_too_long = kind == TempKind::Repair && final_name.len() > MAX_LEN;
        if is_too_long || set_of_file(&final_name).is_none() {
            final_name =
                format!("{:.16}.core", blake3::hash(to_bytes(&final_name)).to_hex()).into();
        }
        Self { final_name, short_id: id.short(), kind }
    }

    /// It has the set's name, so that the set's next run removes it. No set can be finished from it.
    pub fn of_page(set_name: &[u8], id: &SetId) -> Self {
        Self {
            final_name: file_name(set_name, PAGE_ENDING),
            short_id: id.short(),
            kind: TempKind::Repair,
        }
    }

    /// What the names of its set's files start with.
    pub fn stem(&self) -> Option<&[u8]> {
        let page = split_extension(to_bytes(&self.final_name)).filter(|it| it.1 == PAGE_ENDING);
        set_of_file(&self.final_name).or(page.map(|(stem, _)| stem))
    }

    pub fn name(&self) -> OsString {
        let ending = if self.kind == TempKind::Pack { "tmp" } else { "mend" };
        let hidden = [b".", to_bytes(&self.final_name)].concat();
        from_bytes(&[hidden, format!(".{}.{ending}", self.short_id).into_bytes()].concat())
    }

    pub fn parse(name: &OsStr) -> Option<Self> {
        let (rest, kind) = match split_extension(to_bytes(name).strip_prefix(b".")?)? {
            (rest, "tmp") => (rest, TempKind::Pack),
            (rest, "mend") => (rest, TempKind::Repair),
            _ => return None,
        };
        let (final_name, short_id) = split_extension(rest)?;
        let final_name = from_bytes(final_name);
        let is_id = short_id.len() == 16 && short_id.bytes().all(|byte| byte.is_ascii_hexdigit());
        Some(Self { final_name, short_id: short_id.to_owned(), kind })
            .filter(|it| is_id && it.stem().is_some())
    }

    pub fn is_of(&self, set_name: &[u8]) -> bool {
        self.stem().is_some_and(|stem| is_stem_of(stem, set_name))
    }

    pub fn is_manifest(&self) -> bool {
        set_of_manifest(&self.final_name).is_some()
    }
}

/// The packs that left a temporary manifest behind. A pack writes that only when all its
/// pieces are durable, so their temporary files are whole, and any others are useless.
pub(crate) struct FinishedPacks(Vec<String>);

impl FinishedPacks {
    pub fn among(temporaries: impl Iterator<Item = Temporary>) -> Self {
        let manifests =
            temporaries.filter(|file| file.is_manifest() && file.kind == TempKind::Pack);
        Self(manifests.map(|manifest| manifest.short_id).collect())
    }

    pub fn wrote(&self, file: &Temporary) -> bool {
        file.kind == TempKind::Pack && self.0.contains(&file.short_id)
    }
}

/// Whether a file is named after another set of the series that the set `name` is in.
pub(crate) fn is_of_sibling(file: &OsStr, name: &[u8]) -> bool {
    let (series, number) = split_member(name);
    set_of_file(file)
        .map(split_member)
        .is_some_and(|(other, other_number)| other_number != number && is_stem_of(other, series))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_temporary_name_leads_back_to_its_file() {
        for name in ["a.b.core", "a.b.pflag.002", "a.b.piece12.1000", "a.b.manifest"] {
            let temporary = Temporary::new(name.into(), &SetId([7; 32]), TempKind::Repair);
            assert_eq!(Temporary::parse(&temporary.name()), Some(temporary));
        }
    }
}
