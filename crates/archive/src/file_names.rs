//! The file names of a set. Writers follow them; readers take them only as hints.

use std::ffi::{OsStr, OsString};

use tercet_format::{Cut, Params, SetId};
use tercet_platform::names::NameRules;
use tercet_platform::path::{from_bytes, to_bytes};

pub(crate) const MANIFEST: &str = "manifest";
pub(crate) const NOTE: &str = "README.txt";
pub(crate) const ABOUT: &str = "about";
/// Ends the name of an old set's file that had to make way, and is still needed.
pub(crate) const KEPT_SET: &str = "replaced";
pub(crate) const RESCUE_FOLDER: &str = "tercet-rescue";
const RECOVERY: &str = "recovery";
const CHANNELS: [&str; 3] = ["core", "flag", "pflag"];

/// What a piece is called: `core`, `parity1`, `piece3`.
pub(crate) fn role(params: &Params, piece: usize) -> String {
    match params.cut {
        Cut::Equal => format!("piece{}", piece + 1),
        Cut::Channels if piece < params.need() => CHANNELS[piece].to_owned(),
        Cut::Channels => format!("parity{}", piece + 1 - params.need()),
    }
}

/// What a set's file names start with: its name, adapted so that it fits every medium.
pub(crate) fn stem(set_name: &[u8]) -> Vec<u8> {
    // A name may end in a dot or a space here, since an extension follows.
    let mut adapted = NameRules::PORTABLE.adapt_with_ending(set_name, ".x");
    adapted.truncate(adapted.len() - ".x".len());
    adapted
}

/// Release 1.0 did not adapt names, so both spellings count.
pub(crate) fn is_stem_of(file_stem: &[u8], set_name: &[u8]) -> bool {
    file_stem == set_name || file_stem == stem(set_name)
}

/// `NAME.suffix`.
pub(crate) fn file_name(set_name: &[u8], suffix: &str) -> OsString {
    from_bytes(&[&stem(set_name)[..], b".", suffix.as_bytes()].concat())
}

/// The first volume keeps the bare name, as a stream's length is unknown when it starts.
pub(crate) fn volume_name(params: &Params, piece: usize, volume: u32) -> OsString {
    let role = role(params, piece);
    file_name(&params.name, &if volume == 1 { role } else { format!("{role}.{volume:03}") })
}

pub(crate) fn recovery_name(volume_name: &OsStr) -> OsString {
    if let Some(volume) = Temporary::parse(volume_name) {
        return Temporary { final_name: recovery_name(&volume.final_name), ..volume }.name();
    }
    let mut name = volume_name.to_owned();
    name.push(format!(".{RECOVERY}"));
    name
}

/// The volume's name, if `name` looks like that of a recovery file.
pub(crate) fn volume_of_recovery(name: &OsStr) -> Option<OsString> {
    let name = std::path::Path::new(name);
    name.file_stem().filter(|_| name.extension() == Some(RECOVERY.as_ref())).map(OsStr::to_owned)
}

pub(crate) fn lock_name(set_name: &[u8]) -> OsString {
    from_bytes(&[b".", &stem(set_name)[..], b".tercet-lock"].concat())
}

/// The name that a file had before it got the ending [`KEPT_SET`], if it has that.
pub(crate) fn before_keeping(name: &OsStr) -> OsString {
    let is_kept =
        |ending: &str| ending.trim_end_matches(|it: char| it.is_ascii_digit()) == KEPT_SET;
    let kept = split_extension(to_bytes(name)).filter(|(_, ending)| is_kept(ending));
    kept.map_or(name.to_owned(), |(name, _)| from_bytes(name))
}

fn split_extension(name: &[u8]) -> Option<(&[u8], &str)> {
    let dot = memchr::memrchr(b'.', name)?;
    Some((&name[..dot], str::from_utf8(&name[dot + 1..]).ok()?))
}

fn number(digits: &str) -> Option<u32> {
    digits.parse().ok().filter(|_| !digits.starts_with('+'))
}

/// Splits `.002` off a name. Any other name is that of a first volume.
pub(crate) fn split_volume(name: &OsStr) -> (&[u8], u32) {
    split_extension(to_bytes(name))
        .and_then(|(stem, digits)| Some((stem, number(digits).filter(|_| digits.len() >= 3)?)))
        .unwrap_or((to_bytes(name), 1))
}

/// The stem, if `name` looks like that of a volume.
pub(crate) fn set_of_volume(name: &OsStr) -> Option<&[u8]> {
    let (stem, role) = split_extension(split_volume(name).0)?;
    let is_numbered = |word| role.strip_prefix(word).and_then(number).is_some();
    (CHANNELS.contains(&role) || is_numbered("parity") || is_numbered("piece")).then_some(stem)
}

/// The stem, if `name` looks like that of a manifest.
pub(crate) fn set_of_manifest(name: &OsStr) -> Option<&[u8]> {
    split_extension(to_bytes(name)).filter(|(_, suffix)| *suffix == MANIFEST).map(|(stem, _)| stem)
}

/// The stem, if `name` looks like that of a volume, a recovery file, a manifest, a note or an
/// about file.
pub(crate) fn set_of_file(name: &OsStr) -> Option<&[u8]> {
    let before = |suffix: &str| to_bytes(name).strip_suffix(suffix.as_bytes())?.strip_suffix(b".");
    let of_recovery = || to_bytes(name).get(..set_of_volume(&volume_of_recovery(name)?)?.len());
    set_of_volume(name)
        .or([MANIFEST, NOTE, ABOUT].into_iter().find_map(before))
        .or_else(of_recovery)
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
        (is_id && set_of_file(&final_name).is_some()).then(|| Self {
            final_name,
            short_id: short_id.to_owned(),
            kind,
        })
    }

    pub fn is_of(&self, set_name: &[u8]) -> bool {
        set_of_file(&self.final_name).is_some_and(|stem| is_stem_of(stem, set_name))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_names_fit_every_medium() {
        for (name, expected) in [
            ("db 12:30", "db 12_30.core"),
            ("aux", "aux_.core"),
            ("v1.", "v1..core"),
            ("é.b", "é.b.core"),
        ] {
            let file = file_name(name.as_bytes(), "core");
            assert_eq!(file, expected);
            assert!(is_stem_of(set_of_file(&file).unwrap(), name.as_bytes()));
        }
    }

    #[test]
    fn names_lead_back_to_their_set() {
        for name in ["a.b.core", "a.b.pflag.002", "a.b.piece12.1000", "a.b.manifest"] {
            assert_eq!(set_of_file(name.as_ref()), Some(&b"a.b"[..]), "{name}");
            let temporary = Temporary::new(name.into(), &SetId([7; 32]), TempKind::Repair);
            assert_eq!(Temporary::parse(&temporary.name()), Some(temporary));
        }
        for name in ["core", "a.core.2", "a.parity", "a.core.txt", "a.manifest.002"] {
            assert_eq!(set_of_file(name.as_ref()), None, "{name}");
        }
    }
}
