//! What a user can choose about a new set.

use std::ffi::OsString;

use tercet_binomial::Codec;

use crate::passphrase::Passphrase;
use crate::publish::rescue_kit::RescueFile;

/// How to pack. Start from [`PackOptions::new`] and set the fields that differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackOptions {
    /// Folders or URLs. One place takes all pieces; several take one each.
    pub places: Vec<OsString>,
    /// The set's name, which its file names start with. The default is the first input's base name.
    pub name: Option<OsString>,
    /// Cut the data into this many equal parts, and not into one piece for each channel.
    pub need: Option<usize>,
    /// The number of parity pieces. With several places it follows from their number.
    pub parity: Option<usize>,
    /// No file is longer than this. At least 64 kB.
    pub volume_size: Option<u64>,
    /// The zstd level, or `None` not to compress. The default is 3.
    pub level: Option<i32>,
    /// Whether to encrypt. On by default.
    pub seal: bool,
    /// Needed to read the set, on top of enough pieces.
    pub passphrase: Option<Passphrase>,
    /// Patterns for what to leave out.
    pub exclude: Vec<String>,
    /// Leave out the contents of folders that hold a `CACHEDIR.TAG`.
    pub exclude_caches: bool,
    /// Leave out the contents of folders on another file system than their input.
    pub one_file_system: bool,
    /// The inputs are a list such as `find` prints. Each keeps its path below the deepest folder
    /// that holds them all, and one that another already covers is dropped.
    pub inputs_are_listed: bool,
    /// How data is split into channels. The default is one round of `exact`.
    pub codec: Option<Codec>,
    /// Whether to write through memory mappings where that is safe. On by default.
    pub mmap: bool,
    /// Whether manifests and notes say where the pieces are. On by default.
    pub record_places: bool,
    /// Whether to replace a set of the same name. It is kept all the same, and the pack fails,
    /// where replacing it looks like an accident that would lose data. Its recovery data and rescue
    /// kit are taken over, and [`Observer::confirm`](crate::Observer::confirm) decides on a set
    /// that has less protection, or under half of the contents.
    pub force: bool,
    /// Replace a set of the same name even where that loses data.
    pub discard_old: bool,
    /// Replace a set that has a passphrase by one without, and do not ask.
    pub no_passphrase: bool,
    /// Read the new set back from its media before it gets its file names or replaces anything.
    pub verify: bool,
    /// Recovery data beside each volume, in percent of it: 1 to 100. With it, `volume_size` limits
    /// a volume, its recovery file, the manifest and the note together.
    pub recovery: Option<u8>,
    /// Files to put into a folder `tercet-rescue` in each place. The note tells of their program.
    pub rescue_kit: Vec<RescueFile>,
    /// Whether `volume_size` limits the volume alone, whatever lies beside it.
    pub(crate) is_volume_size_exact: bool,
    /// Whether the recovery data of a set that is replaced is dropped on purpose.
    pub(crate) no_recovery: bool,
    /// Whether the files are for their owner alone.
    pub(crate) is_private: bool,
}

impl PackOptions {
    pub(crate) const DEFAULT_LEVEL: Option<i32> = Some(3);

    /// The defaults, for these places.
    pub fn new(places: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self {
            places: places.into_iter().map(Into::into).collect(),
            name: None,
            need: None,
            parity: None,
            volume_size: None,
            level: Self::DEFAULT_LEVEL,
            seal: true,
            passphrase: None,
            exclude: Vec::new(),
            exclude_caches: false,
            one_file_system: false,
            inputs_are_listed: false,
            codec: None,
            mmap: true,
            record_places: true,
            force: false,
            discard_old: false,
            verify: false,
            recovery: None,
            rescue_kit: Vec::new(),
            is_volume_size_exact: false,
            no_passphrase: false,
            no_recovery: false,
            is_private: false,
        }
    }
}
