//! What a user can choose about a new set, and the parameters that follow from it.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use tercet_binomial::{Codec, FlagForm, Scheme};
use tercet_format::limits::{MAX_CHANNELS_LEN, MAX_PIECES};
use tercet_format::{Cut, Params, Seal, SetId};

use crate::codec::layout::{SetLayout, coding_of, worst_channels_len};
use crate::codec::shares::random_bytes;
use crate::error::{Error, Result};
use crate::passphrase::Passphrase;
use crate::recovery::size::check_percent;
use crate::text::{count, show};
use crate::write::piece_writer::check_volume_size;

const MAX_RECORD_MEMORY: u64 = 2 << 30;

/// How to pack. Start from [`PackOptions::new`] and set the fields that differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackOptions {
    /// Folders or `s3://` URLs. One place takes all pieces; several take one each.
    pub places: Vec<OsString>,
    /// The stem of the set's file names. The default is the first input's base name.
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
    /// Globs for what to leave out. They match the end of a path.
    pub exclude: Vec<String>,
    /// How data is split into channels. The default is one round of `exact`.
    pub codec: Option<Codec>,
    /// Whether to write through memory mappings where that is safe. On by default.
    pub mmap: bool,
    /// Whether manifests say where the other pieces are. On by default.
    pub record_places: bool,
    /// Whether to replace a set of the same name.
    pub force: bool,
    /// Recovery data beside each volume, in percent of it: 1 to 100. With it, `volume_size` limits
    /// a volume, its recovery file, the manifest and the note together.
    pub recovery: Option<u8>,
}

impl PackOptions {
    /// The defaults, for these places.
    pub fn new(places: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self {
            places: places.into_iter().map(Into::into).collect(),
            name: None,
            need: None,
            parity: None,
            volume_size: None,
            level: Some(3),
            seal: true,
            passphrase: None,
            exclude: Vec::new(),
            codec: None,
            mmap: true,
            record_places: true,
            force: false,
            recovery: None,
        }
    }

    /// Finds mistakes in the options without touching any file, as packing does first.
    ///
    /// # Errors
    ///
    /// Always of the kind [`Usage`](crate::ErrorKind::Usage).
    pub fn check(&self) -> Result<()> {
        self.params(OsStr::new("set")).map(drop)
    }

    /// The parameters, but for the seal and the sets replaced.
    pub(super) fn params(&self, default_name: &OsStr) -> Result<Params> {
        let name = self.name.as_deref().unwrap_or(default_name);
        if !Params::is_valid_name(name.as_bytes()) {
            return Err(Error::usage(format!(
                "'{}' cannot name a set; give --name a file name of at most 200 bytes, with no '/'",
                show(name)
            )));
        }
        if !self.seal && self.passphrase.is_some() {
            return Err(Error::usage("an unsealed set cannot have a passphrase; drop --no-seal"));
        }
        if let Some(level) = self.level.filter(|level| !(-7..=22).contains(level) || *level == 0) {
            return Err(Error::usage(format!(
                "there is no level {level}; use 1 to 22, -1 to -7 for speed, or --no-compress"
            )));
        }
        check_volume_size(self.volume_size)?;
        check_percent(self.recovery)?;
        let codec = self.checked_codec()?;
        let (need, pieces) = self.piece_counts(codec.channel_count())?;
        let params = Params {
            salt: random_bytes()?,
            need: need as u8,
            pieces: pieces as u8,
            cut: if self.need.is_some() { Cut::Equal } else { Cut::Channels },
            coding: coding_of(&codec),
            seal: Seal::None,
            hide_places: !self.record_places,
            replaces: Vec::new(),
            name: name.as_bytes().to_vec(),
        };
        let memory = SetLayout::new(SetId([0; 32]), params.clone())?.record_memory(pieces);
        if memory > MAX_RECORD_MEMORY {
            return Err(Error::usage(format!(
                "with this scheme and this much parity, one shard could take {} MiB of memory; use \
                 fewer rounds, binary flags or fewer parity pieces",
                memory >> 20
            )));
        }
        Ok(params)
    }

    fn checked_codec(&self) -> Result<Codec> {
        let default = || Codec::new(Scheme::Exact, 8, FlagForm::Binary, 1);
        let codec = self.codec.clone().map_or_else(default, Ok);
        let codec = codec.map_err(|cause| Error::usage(cause.to_string()))?;
        let worst = worst_channels_len(&codec);
        if worst > MAX_CHANNELS_LEN {
            return Err(Error::usage(format!(
                "with these options one shard could grow to {} MiB, and the limit is {} MiB; use \
                 fewer rounds, binary flags or another width",
                worst >> 20,
                MAX_CHANNELS_LEN >> 20
            )));
        }
        Ok(codec)
    }

    /// K and N.
    fn piece_counts(&self, channels: usize) -> Result<(usize, usize)> {
        let (places, need) = (self.places.len(), self.need.unwrap_or(channels));
        let pieces =
            if places == 1 { need.saturating_add(self.parity.unwrap_or(0)) } else { places };
        let mistake = if places == 0 {
            "there is no place to write to; give at least one with -o".to_owned()
        } else if need == 0 {
            "--need must be at least 1".to_owned()
        } else if pieces > MAX_PIECES {
            format!("that makes {pieces} pieces, and a set has at most {MAX_PIECES}")
        } else if pieces < need && self.need.is_some() {
            format!("--need {need} is more than the {places} places; add places or lower it")
        } else if pieces < need {
            format!(
                "{places} places cannot take {channels} channels, one each; add a place, or use \
                 --need {places} to cut the data into {places} equal parts"
            )
        } else if let Some(parity) = self.parity.filter(|parity| *parity != pieces - need) {
            format!(
                "{places} places make {need} data pieces and {}, not {parity}; give one -o for \
                 each piece, or leave --parity out",
                count(pieces - need, "parity piece")
            )
        } else {
            return Ok((need, pieces));
        };
        Err(Error::usage(mistake))
    }
}
