//! Checks a new set's options, and works out its parameters.

use tercet_binomial::{Codec, FlagForm, Scheme};
use tercet_codec::{SetLayout, coding_of, worst_channels_len};
use tercet_format::limits::{MAX_CHANNELS_LEN, MAX_NAME_LEN, MAX_PIECES};
use tercet_format::{Cut, Params, Seal, SetId};
use tercet_platform::path::to_bytes;
use tercet_text::{count, escape};

use crate::advice::pack::PackAdvice;
use crate::codec::cipher::random_bytes;
use crate::create::options::PackOptions;
use crate::error::{Error, Result};
use crate::recovery::size::check_percent;
use crate::write::piece_writer::check_volume_size;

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
        let codec = self.checked_codec()?;
        let need = self.need.unwrap_or(codec.channel_count());
        let pieces = self.piece_count(need)?;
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

    fn piece_count(&self, need: usize) -> Result<usize> {
        let places = self.places.len();
        let pieces =
            if places == 1 { need.saturating_add(self.parity.unwrap_or(0)) } else { places };
        let mistake = if places == 0 {
            Error::usage("there is no place to write to")
        } else if need == 0 {
            Error::usage("the number of pieces needed to restore must be at least 1")
        } else if pieces > MAX_PIECES {
            Error::usage(format!("that makes {pieces} pieces, and a set has at most {MAX_PIECES}"))
        } else if pieces < need && self.need.is_some() {
            Error::usage(format!(
                "restoring would need {need} pieces, more than the {places} places"
            ))
            .with_advice(PackAdvice::AddPlacesOrNeed(places))
        } else if pieces < need {
            Error::usage(format!(
                "the set has {need} pieces, one for each place, but only {places} places"
            ))
            .with_advice(PackAdvice::AddPlacesOrNeed(places))
        } else if let Some(parity) = self.parity.filter(|parity| *parity != pieces - need) {
            let parity_pieces = count(pieces - need, "parity piece");
            Error::usage(format!(
                "{places} places make {need} data pieces and {parity_pieces}, not {parity}"
            ))
            .with_advice(PackAdvice::LeaveParityOut)
        } else {
            return Ok(pieces);
        };
        Err(mistake)
    }
}
