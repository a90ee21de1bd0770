//! The options that several commands share.

use std::ffi::OsString;
use std::num::NonZeroU64;
use std::ops::Deref;
use std::path::PathBuf;

use bytesize::ByteSize;
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, ValueHint, value_parser};
use tercet_archive::{Codec, FlagForm, Scheme, Selection, View};
use tercet_platform::path::expand_wildcards;

use crate::context::Context;
use crate::outcome::Failure;

pub const PAPER: &str = "The paper's options";
const CHOICE: &str = "Choosing and opening the set";

#[derive(Args)]
#[group(multiple = false)]
pub struct PassphraseArgs {
    /// Ask for a passphrase. A lost passphrase cannot be recovered
    #[arg(long)]
    pub passphrase: bool,
    /// Read the passphrase from a text file
    #[arg(long, value_name = "FILE")]
    pub passphrase_file: Option<PathBuf>,
    /// Take the passphrase from what a shell command prints, such as 'pass show photos'
    #[arg(long, value_name = "CMD", value_hint = ValueHint::CommandString)]
    pub passphrase_command: Option<OsString>,
}

impl PassphraseArgs {
    pub fn is_given(&self) -> bool {
        self.passphrase || self.passphrase_file.is_some() || self.passphrase_command.is_some()
    }

    /// For a hint to repeat.
    pub fn words(&self) -> impl Iterator<Item = OsString> {
        self.passphrase_file.iter().flat_map(|file| ["--passphrase-file".into(), file.into()])
    }
}

#[derive(Args)]
pub struct RecodingArgs {
    /// How data is split into channels: exact (the default), binomial, binomial2, mv2, or clone:LIST as in clone:A7,A6,A6
    #[arg(long, value_name = "S", help_heading = PAPER)]
    pub scheme: Option<Scheme>,
    /// Bits in a symbol: 2 to 64
    #[arg(long, value_name = "N", default_value_t = 8, help_heading = PAPER)]
    pub width: u32,
    /// How the flag channel stores a symbol's class: binary or unary
    #[arg(long, value_name = "F", default_value = "binary", help_heading = PAPER)]
    pub flag_form: FlagForm,
}

impl RecodingArgs {
    pub fn codec(&self, rounds: u32) -> Result<Codec, Failure> {
        let scheme = self.scheme.clone().unwrap_or(Scheme::Exact);
        Codec::new(scheme, self.width, self.flag_form, rounds).map_err(Failure::usage)
    }
}

#[derive(Args)]
pub struct SourceArgs {
    #[command(flatten)]
    pub sources: SourceList,
    /// If the sources hold several sets, take the set or series with this name
    #[arg(long, help_heading = CHOICE)]
    pub name: Option<OsString>,
    /// If the sources hold several sets, take the one whose ID starts like this
    #[arg(long, value_name = "ID", help_heading = CHOICE)]
    pub set: Option<String>,
    #[command(flatten, next_help_heading = CHOICE)]
    pub secret: PassphraseArgs,
}

impl SourceArgs {
    /// The options that choose and open the set, for a hint to repeat.
    pub fn words(&self) -> Vec<OsString> {
        let options =
            [("--name", self.name.clone()), ("--set", self.set.clone().map(OsString::from))];
        options
            .into_iter()
            .filter_map(|(flag, value)| Some([flag.into(), value?]))
            .flatten()
            .chain(self.secret.words())
            .collect()
    }

    /// With `--all`, it is the set whose turn it is.
    pub fn selection(&self, context: &Context) -> Selection {
        if let Some(set) = context.member() {
            return set.selection.clone();
        }
        context.resumed().unwrap_or_else(|| self.as_typed())
    }

    pub fn as_typed(&self) -> Selection {
        let mut selection = Selection::default();
        (selection.name, selection.id) = (self.name.clone(), self.set.clone());
        selection
    }
}

#[derive(Args)]
pub struct ViewArgs {
    /// Of a series, take the inputs as they stood at set N, or at the last
    #[arg(long, value_name = "N|last", value_parser = parse_view, conflicts_with = "is_given", help_heading = CHOICE)]
    pub at: Option<View>,
}

fn parse_view(text: &str) -> Result<View, &'static str> {
    let number = text.parse().ok().filter(|number| *number > 0).map(View::At);
    (text == "last")
        .then_some(View::Last)
        .or(number)
        .ok_or("give the number of a set, from 1, or last")
}

/// The SOURCE arguments, with their wildcards expanded where the shell has not done it.
pub struct SourceList(Vec<OsString>);

impl SourceList {
    const ID: &str = "sources";

    pub fn pop_unless_alone(&mut self) -> Option<OsString> {
        (self.0.len() > 1).then(|| self.0.pop())?
    }
}

impl Deref for SourceList {
    type Target = Vec<OsString>;

    fn deref(&self) -> &Vec<OsString> {
        &self.0
    }
}

impl FromArgMatches for SourceList {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = matches.get_many::<OsString>(Self::ID).into_iter().flatten();
        // A URL with a `?` matches no file, and so stays as it is.
        let expanded = given.flat_map(|source| expand_wildcards(source.as_ref()));
        Ok(Self(expanded.map(OsString::from).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

impl Args for SourceList {
    fn augment_args(command: Command) -> Command {
        let help = "Where the pieces are: folders, URLs or files. \
                    A .manifest file also leads to the other places";
        let sources =
            Arg::new(Self::ID).value_name("SOURCE").help(help).value_hint(ValueHint::AnyPath);
        let sources = sources.value_parser(value_parser!(OsString));
        command.arg(sources.required(true).num_args(1..).action(ArgAction::Append))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

/// The value of `--rounds` for a new set.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rounds {
    Count(u32),
    Auto,
}

impl Rounds {
    pub const HELP: &str =
        "Split the core again, R times in all: 1 to 32, or auto for about the smallest core";

    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let auto = (text == "auto").then_some(Self::Auto);
        auto.or(text.parse().ok().map(Self::Count)).ok_or("give a number from 1 to 32, or auto")
    }

    /// For the codec, whose rounds the library then chooses if they are `auto`.
    pub fn count(self) -> u32 {
        if let Self::Count(count) = self { count } else { 1 }
    }

    pub fn warn_if_pointless(self, has_equal_pieces: bool, context: &Context) {
        if has_equal_pieces && self != Self::Count(1) {
            context.warn(
                "--rounds has no point with --need: each piece is an equal part of all channels, so none gets smaller\n\
                 hint: for a small core, leave out --need, and give the core a place with --core",
            );
        }
    }
}

/// Reads `--recovery` for a new set, where 0 means none at all.
pub fn parse_percent_or_zero(text: &str) -> Result<u8, &'static str> {
    if matches!(text, "0" | "0%") {
        Ok(0)
    } else {
        parse_percent(text).or(Err("give a whole number from 0 to 100"))
    }
}

/// Reads `--recovery`: `5` or `5%`.
pub fn parse_percent(text: &str) -> Result<u8, &'static str> {
    let percent = text.strip_suffix('%').unwrap_or(text).parse().ok();
    percent.filter(|percent| (1..=100).contains(percent)).ok_or("give a whole number from 1 to 100")
}

/// The discs leave room for their file system, the manifest and the note. `bd25` also fits a disc
/// that is formatted with spare sectors.
const PRESETS: [(&str, u64); 4] = [
    ("fat32", (1 << 32) - 1),
    ("cd", 700_000_000),
    ("dvd", 4_690_000_000),
    ("bd25", 24_200_000_000),
];

pub fn parse_size(text: &str) -> Result<u64, &'static str> {
    let text = text.trim();
    let preset =
        PRESETS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|preset| preset.1);
    // The library saturates where a size does not fit.
    let typed =
        || text.parse::<ByteSize>().ok().map(|size| size.as_u64()).filter(|size| *size < 1 << 62);
    preset
        .or_else(typed)
        .ok_or("write a size such as 4G, 4 GiB or 4.7GB, or fat32, cd, dvd or bd25")
}

pub fn parse_rate(text: &str) -> Result<NonZeroU64, &'static str> {
    let number = Some(text.trim_end_matches("/s")).filter(|it| it.starts_with(char::is_numeric));
    let rate = number.and_then(|it| parse_size(it).ok()).filter(|rate| *rate >= 1000);
    rate.and_then(NonZeroU64::new)
        .ok_or("write bytes a second, from 1k up, such as 500k, 2M or 1 MiB")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_typed() {
        assert_eq!(parse_size("4G"), Ok(4_000_000_000));
        assert_eq!(parse_size(" 4 GiB"), Ok(4 << 30));
        assert_eq!(parse_size("4.7GB"), Ok(4_700_000_000));
        assert_eq!(parse_size("100mb"), Ok(100_000_000));
        assert_eq!(parse_size("FAT32"), Ok(u32::MAX.into()));
        for text in ["", "big", "-1G", "4,7GB", "1e99", "99999999999999999999999G", "4 GB extra"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
