//! `NAME.json`: what it takes to join the streams beside it.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tercet_archive::{Channel, Codec};
use tercet_binomial::RoundBits;
use tercet_text::{join_and, show};

use crate::commands::split::files::failed;
use crate::outcome::Failure;

/// The field that marks such a file, and holds its version.
const MARK: &str = "tercet_split";
const MAX_LEN: u64 = 1 << 20;

pub struct Description {
    pub codec: Codec,
    /// The input's length in bytes.
    pub len: u64,
    pub rounds: Vec<RoundBits>,
    pub hash: Option<blake3::Hash>,
}

impl Description {
    /// The file of each channel that the scheme has. `stem` is the path of NAME.
    pub fn stream_paths(stem: &Path, codec: &Codec) -> Vec<PathBuf> {
        let path =
            |channel: &Channel| stem.with_added_extension(format!("{}.bits", channel.name()));
        Channel::ALL[..codec.channel_count()].iter().map(path).collect()
    }

    pub fn channel_bits(&self) -> [u64; 3] {
        self.codec.channel_bits(self.len, &self.rounds)
    }

    /// Opens the stream of the channel with this index, if it has the right length.
    pub fn open_stream(&self, path: &Path, channel: usize) -> Result<File, Failure> {
        let opened = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
        let (len, file) = opened.map_err(|cause| failed("read", path, cause))?;
        match self.channel_bits()[channel].div_ceil(8) {
            due if due == len => Ok(file),
            due => Err(Failure::Failed(format!(
                "{} has {len} bytes, and should have {due}; copy it again, or split the input again",
                show(path)
            ))),
        }
    }

    pub fn to_json(&self) -> String {
        let (codec, [core, flag, pflag]) = (&self.codec, self.channel_bits());
        let rounds = self.rounds.iter().map(|bits| json!({"core": bits.core, "flag": bits.flag}));
        crate::json::pretty(&json!({
            MARK: 1,
            "scheme": codec.scheme().to_string(),
            "width": codec.width(),
            "flag_form": codec.flag_form().to_string(),
            "rounds": codec.rounds(),
            "input_bits": 8 * self.len,
            "input_blake3": self.hash.map(|hash| hash.to_string()),
            "core_bits": core,
            "flag_bits": flag,
            "pflag_bits": pflag,
            "round_bits": rounds.collect::<Value>(),
        }))
    }

    /// Reads the file `source`, or the only such file in that folder. Returns its path too.
    pub fn find(source: &Path) -> Result<(PathBuf, Self), Failure> {
        let mut paths = vec![source.to_owned()];
        if !source.is_file() {
            let listing = fs::read_dir(source).and_then(|it| it.map(|it| Ok(it?.path())).collect());
            paths = listing.map_err(|cause| failed("read", source, cause))?;
            paths.retain(|path| path.extension() == Some("json".as_ref()) && path.is_file());
            paths.sort();
        }
        let mut found = Vec::new();
        for path in paths {
            let mut text = Vec::new();
            let read = File::open(&path).and_then(|it| it.take(MAX_LEN).read_to_end(&mut text));
            read.map_err(|cause| failed("read", &path, cause))?;
            found.extend(String::from_utf8_lossy(&text).contains(MARK).then_some((path, text)));
        }
        let message = match &found[..] {
            [(path, text)] => match Self::parse(text) {
                Ok(description) => return Ok((path.clone(), description)),
                Err(reason) => format!(
                    "{} cannot be used: {}; split the input again",
                    show(path),
                    show(reason)
                ),
            },
            [] => {
                format!("{} has no streams; name the folder that tercet split wrote", show(source))
            }
            _ => format!(
                "{} has the streams of several inputs; name one of {}",
                show(source),
                join_and(found.iter().map(|(path, _)| show(path)))
            ),
        };
        Err(Failure::Failed(message))
    }

    fn parse(text: &[u8]) -> Result<Self, String> {
        let json: Value = serde_json::from_slice(text).map_err(|cause| cause.to_string())?;
        let wrong = |field: &str| format!("its field {field} is missing or wrong");
        let small =
            |field| json[field].as_u64().and_then(|it| u32::try_from(it).ok()).ok_or(wrong(field));
        let text = |field| json[field].as_str().ok_or(wrong(field));
        if small(MARK)? != 1 {
            return Err("this release reads only version 1 of it".into());
        }
        let (scheme, flag_form) = (text("scheme")?.parse(), text("flag_form")?.parse());
        let (width, round_count) = (small("width")?, small("rounds")?);
        let codec = scheme.and_then(|scheme| Codec::new(scheme, width, flag_form?, round_count));
        let round =
            |it: &Value| Some(RoundBits { core: it["core"].as_u64()?, flag: it["flag"].as_u64()? });
        let rounds = json["round_bits"].as_array().and_then(|all| all.iter().map(round).collect());
        let input_bits = json["input_bits"].as_u64().filter(|bits| bits % 8 == 0);
        let hash = (!json["input_blake3"].is_null())
            .then(|| text("input_blake3")?.parse().or(Err(wrong("input_blake3"))));
        Ok(Self {
            codec: codec.map_err(|cause| cause.to_string())?,
            len: input_bits.ok_or(wrong("input_bits"))? / 8,
            rounds: rounds.ok_or(wrong("round_bits"))?,
            hash: hash.transpose()?,
        })
    }
}
