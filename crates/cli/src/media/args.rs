//! The options for working one medium at a time.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueHint};
use tercet_archive::MediaChanger;

use crate::media::change_command::ChangeCommand;
use crate::media::in_use;
use crate::media::prompt::Prompt;
use crate::outcome::Failure;
use crate::terminal::Terminal;

const MEDIA: &str = "One medium at a time";

#[derive(Args)]
pub struct MediaArgs {
    /// Ask for one medium after another, all at the same place
    #[arg(long, help_heading = MEDIA)]
    pub one_by_one: bool,
    /// Run this shell command before and after each medium, and do not prompt. It gets TERCET_EVENT
    /// (insert or eject), TERCET_PLACE, TERCET_MEDIUM, TERCET_PIECE, TERCET_VOLUME and TERCET_LABEL
    #[arg(long, value_name = "CMD", requires = "one_by_one", help_heading = MEDIA)]
    pub change_command: Option<OsString>,
    /// Where to keep what was read from earlier media [default: beside the output]
    #[arg(long, value_name = "DIR", requires = "one_by_one", value_hint = ValueHint::DirPath, help_heading = MEDIA)]
    pub scratch: Option<PathBuf>,
}

impl MediaArgs {
    /// Whoever changes the media, or `None` without `--one-by-one`. Fails if there is nobody.
    pub fn changer<'a>(
        &self,
        terminal: &'a Terminal,
    ) -> Result<Option<Box<dyn MediaChanger + 'a>>, Failure> {
        if !self.one_by_one {
            return Ok(None);
        }
        in_use::remember(self.change_command.as_ref());
        Ok(match &self.change_command {
            Some(line) => Some(Box::new(ChangeCommand { line: line.clone(), terminal })),
            None => Some(Box::new(Prompt::open(terminal)?)),
        })
    }
}

/// Reads `--recovery`: `5` or `5%`.
pub fn parse_percent(text: &str) -> Result<u8, &'static str> {
    let percent = text.strip_suffix('%').unwrap_or(text).parse().ok();
    percent.filter(|percent| (1..=100).contains(percent)).ok_or("give a whole number from 1 to 100")
}
