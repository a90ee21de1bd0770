//! The options of an add, and what the next set takes over from its series.

use std::path::PathBuf;

use tercet_codec::codec_of;
use tercet_text::count;

use crate::create::options::PackOptions;
use crate::diagnostics::advice::{SeriesAdvice, SetAdvice};
use crate::diagnostics::error::{Error, ErrorKind, Result};
use crate::diagnostics::notice::NoticeKind;
use crate::ops::pack::add::past::Past;
use crate::publish::side_files::RescueFile;
use crate::runtime::control::{Control, parse_address};

/// How to add. Start from [`AddOptions::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AddOptions {
    /// For the new set. The name is that of the series. What is left at its default is as in the newest
    /// set, but for the choice of inputs. K, the seal and the passphrase cannot differ from that set's.
    pub pack: PackOptions,
    /// Whether `pack.level` holds even if it is the default.
    pub has_level: bool,
    /// The files to write if the newest set has a rescue kit, and `pack` gives none.
    pub spare_rescue_kit: Vec<RescueFile>,
    /// A copy of the index on this computer, with which no old medium is needed. It shows all names.
    pub index: Option<PathBuf>,
    /// Close a set once the files that it stores have this many bytes, and go on in the next.
    pub set_size: Option<u64>,
    /// Hash every file, also those whose size and times are as indexed.
    pub checksum: bool,
    /// The numbers of the sets that are lost for good. What they held is stored again, if it is on disk.
    pub lost: Vec<u32>,
    /// Say what would be done, and write nothing.
    pub dry_run: bool,
}

impl AddOptions {
    /// The defaults, with these options for the new set.
    pub fn new(pack: PackOptions) -> Self {
        Self {
            pack,
            has_level: false,
            spare_rescue_kit: Vec::new(),
            index: None,
            set_size: None,
            checksum: false,
            lost: Vec::new(),
            dry_run: false,
        }
    }

    pub(super) fn after(&self, past: &Past, control: &Control) -> Result<PackOptions> {
        let header = &past.index.header;
        let (mut options, newest) = (self.pack.clone(), &header.layout);
        options.message = options.message.or(newest.message.clone());
        if options.labels.is_empty() {
            let label = |place| past.label_of(&parse_address(place).ok()?.absolute());
            let labels = options.places.iter().map(|place| label(place).unwrap_or_default());
            options.labels = labels.collect();
        }
        let (need, named) = (usize::from(newest.need), &options.named_places);
        if newest.passphrase && options.passphrase.is_none() {
            return Err(Error::new(ErrorKind::Passphrase, "the series needs its passphrase")
                .with_advice(SetAdvice::GivePassphrase));
        }
        if !newest.by_channel && !named.has_channels() {
            options.need = options.need.or(Some(need));
        }
        if options.places.len() == 1 && !named.has_channels() {
            options.parity = options.parity.or(Some(newest.parity.into()).filter(|it| *it > 0));
        }
        if options.codec.is_none() {
            options.codec = Some(codec_of(&newest.coding).map_err(Error::invalid)?);
        }
        if !self.has_level && options.level == PackOptions::DEFAULT_LEVEL {
            options.level = newest.level;
        }
        if options.rescue_kit.is_empty() && newest.rescue_kit {
            options.rescue_kit.clone_from(&self.spare_rescue_kit);
            if options.rescue_kit.is_empty() {
                control.notice(
                    NoticeKind::Weaker,
                    "the newest set has a rescue kit, and there is none to give the new one",
                );
            }
        }
        options.volume_size = options.volume_size.or(newest.volume_size);
        options.recovery = options.recovery.or(newest.recovery.filter(|_| !options.no_recovery));
        options.record_places &= !newest.hide_places;
        let is_unsealed_by_mistake = !options.seal && newest.sealed;
        options.seal &= newest.sealed;
        let params = options.params(b"series")?;
        let mistake = if is_unsealed_by_mistake {
            "is encrypted".to_owned()
        } else if params.need() != need {
            format!("needs {} to restore, and not {}", count(need, "piece"), params.need())
        } else {
            let parity = params.pieces() - need;
            if parity < newest.parity.into() {
                let message = format!(
                    "the newest set can lose {}, and the new one {parity}",
                    count(newest.parity, "piece")
                );
                control.notice(NoticeKind::Weaker, message);
            }
            return Ok(options);
        };
        let message = format!(
            "the series {mistake}. Each set names all earlier files, so they must all be protected alike"
        );
        Err(Error::usage(message).with_advice(SeriesAdvice::RepackAll))
    }
}
