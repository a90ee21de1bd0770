//! What a user can choose about a new set, and the parameters that follow from it.

use std::ffi::OsString;

use tercet_binomial::{Codec, FlagForm, Scheme};
use tercet_codec::{SetLayout, coding_of, worst_channels_len};
use tercet_format::limits::{MAX_CHANNELS_LEN, MAX_NAME_LEN};
use tercet_format::{Cut, Params, Seal, SetId};
use tercet_platform::path::to_bytes;
use tercet_text::escape;

use crate::create::addresses::NamedPlaces;
use crate::create::small_core::best_rounds;
use crate::diagnostics::advice::PackAdvice;
use crate::diagnostics::error::{Error, Result};
use crate::encoder::Written;
use crate::payload::DEFAULT_LEVEL;
use crate::payload::crypto::random_bytes;
use crate::payload::passphrase::Passphrase;
use crate::publish::page::allows_page;
use crate::publish::side_files::{Provenance, RescueFile};
use crate::volume::recovery::check_percent;
use crate::volume::writer::check_volume_size;

/// How to pack. Start from [`PackOptions::new`] and set the fields that differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackOptions {
    /// Folders or URLs, for the pieces that have no named place. One takes them all. Several take
    /// one each: the core, the flag, the P-flag, and then parity.
    pub places: Vec<OsString>,
    /// The places of single channels, and of further manifests.
    pub named_places: NamedPlaces,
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
    /// Run the codec for the number of rounds that gives about the smallest core. With `need`, that is one.
    pub auto_rounds: bool,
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
    /// Go on without a place that is absent or fails, as long as enough pieces to restore the set are
    /// written and read back. See [`PackReport::missing`](crate::PackReport::missing). A set of the
    /// same name is replaced only with every place at hand.
    pub allow_missing: bool,
    /// Recovery data beside each volume, in percent of it: 1 to 100. With it, `volume_size` limits
    /// a volume, its recovery file, the manifest, the note and the restore page together.
    pub recovery: Option<u8>,
    /// Write no recovery data unasked: none for a small core, and none because a replaced set had it.
    pub no_recovery: bool,
    /// Files to put into a folder `tercet-rescue` in each place. The note tells of their program.
    pub rescue_kit: Vec<RescueFile>,
    /// Words for whoever finds a medium, on the note and the restore page. They are not encrypted.
    pub message: Option<String>,
    /// A name for the medium of each of `places`, or none at all. An empty one leaves its place unnamed.
    pub labels: Vec<String>,
    /// Whether each place with a piece gets the restore page. On by default. A `volume_size` below
    /// 2 MB turns it off.
    pub page: bool,
    /// Whether `volume_size` limits the volume alone, whatever lies beside it.
    pub(crate) is_volume_size_exact: bool,

    /// Whether the files are for their owner alone.
    pub(crate) is_private: bool,
    /// What a repack carries over.
    pub(crate) provenance: Provenance,
    pub(crate) purpose: Purpose,
}

/// What a new set may do to a series.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// It takes the place of none of its sets.
    #[default]
    Pack,
    /// It takes the place of the set that it is made from.
    Repack,
    /// It is the next set, and replaces only what killed runs have left: the sets with these IDs.
    Add { unfinished: Vec<String> },
}

impl PackOptions {
    pub(crate) const DEFAULT_LEVEL: Option<i32> = Some(DEFAULT_LEVEL);

    /// The defaults, for these places.
    pub fn new(places: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self {
            places: places.into_iter().map(Into::into).collect(),
            named_places: NamedPlaces::default(),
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
            auto_rounds: false,
            mmap: true,
            record_places: true,
            force: false,
            discard_old: false,
            verify: false,
            allow_missing: false,
            recovery: None,
            rescue_kit: Vec::new(),
            message: None,
            labels: Vec::new(),
            page: true,
            is_volume_size_exact: false,
            no_passphrase: false,
            no_recovery: false,
            is_private: false,
            provenance: Provenance::default(),
            purpose: Purpose::Pack,
        }
    }

    pub(crate) fn all_places(&self) -> impl Iterator<Item = &OsString> {
        let NamedPlaces { core, flag, pflag, manifest } = &self.named_places;
        [core, flag, pflag, &self.places, manifest].into_iter().flatten()
    }

    pub(crate) fn provenance_of(&self, params: &Params, written: &Written) -> Provenance {
        let lacks_data =
            self.provenance.lacks_data || written.lacks_inputs || written.totals.data_len == 0;
        let (message, labels) = (self.tidy_message(), self.labels_of_pieces(params));
        Provenance {
            lacks_data,
            message,
            labels,
            page: self.gives_page(),
            too_small_for_page: !allows_page(self.volume_size),
            ..self.provenance.clone()
        }
    }

    pub(crate) fn gives_page(&self) -> bool {
        self.page && allows_page(self.volume_size)
    }
}

const MAX_RECORD_MEMORY: u64 = 2 << 30;

impl PackOptions {
    /// Finds mistakes in the options without touching any file, as packing does first.
    ///
    /// # Errors
    ///
    /// Always of the kind [`Usage`](crate::ErrorKind::Usage).
    pub fn check(&self) -> Result<()> {
        self.params(b"set").map(drop)
    }

    /// The parameters, without the passphrase's and without the sets that are replaced.
    pub(crate) fn params(&self, default_name: &[u8]) -> Result<Params> {
        let name = self.name.as_ref().map_or(default_name, to_bytes);
        if !Params::is_valid_name(name) {
            return Err(Error::usage(format!(
                "'{}' cannot name a set: a name has 1 to {MAX_NAME_LEN} bytes and no '/'",
                escape(name)
            ))
            .with_advice(PackAdvice::Rename));
        }
        if !self.seal && self.passphrase.is_some() {
            return Err(Error::usage("a set that is not encrypted cannot have a passphrase"));
        }
        if let Some(level) = self.level.filter(|level| !(-7..=22).contains(level) || *level == 0) {
            let message = format!("there is no level {level}; use 1 to 22, or -1 to -7 for speed");
            return Err(Error::usage(message).with_advice(PackAdvice::TurnCompressionOff));
        }
        check_volume_size(self.volume_size)?;
        check_percent(self.recovery)?;
        self.check_labelling()?;
        let codec = self.checked_codec()?;
        let need = self.need.unwrap_or(codec.channel_count());
        let pieces = self.places_of_pieces(need)?.len();
        let params = Params {
            salt: random_bytes()?,
            need: need as u8,
            pieces: pieces as u8,
            cut: if self.need.is_some() { Cut::Equal } else { Cut::Channels },
            coding: coding_of(&codec),
            seal: if self.seal { Seal::Shares } else { Seal::None },
            hide_places: !self.record_places,
            replaces: Vec::new(),
            name: name.to_vec(),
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
        let mut codec = self.codec.clone().map_or_else(default, Ok)?;
        if self.auto_rounds {
            let rounds = if self.need.is_some() { 1 } else { best_rounds(&codec) };
            codec = codec.with_rounds(rounds)?;
        }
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
}
