//! The options for whoever finds the media.

use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use clap::Args;
use tercet_archive::prose_of_file;
use tercet_text::show;

use crate::outcome::Failure;

/// What a new set tells whoever finds its media.
#[derive(Args)]
#[command(next_help_heading = "For whoever finds the media")]
pub struct FinderArgs {
    /// Your own words, at the top of the note and on the restore page. They are not encrypted: anyone with one medium can read them
    #[arg(long, value_name = "TEXT")]
    message: Option<String>,
    /// Read that message from a text file
    #[arg(long, value_name = "FILE", conflicts_with = "message")]
    message_file: Option<PathBuf>,
    /// A name for a medium, such as "blue drive, at the bank". Give one for each -o, in their order. Anyone with one medium can read them all, unless there is --no-locations
    #[arg(long = "label", value_name = "TEXT")]
    pub labels: Vec<String>,
    #[arg(long, help = NO_PAGE)]
    pub no_page: bool,
}

pub const NO_PAGE: &str =
    "Do not write tercet-restore.html, the page that restores the files in a web browser";

impl FinderArgs {
    pub fn message(&self) -> Result<Option<String>, Failure> {
        // Far more than a message may have, in any encoding.
        const MAX_FILE_LEN: u64 = 1 << 20;
        let Some(path) = &self.message_file else { return Ok(self.message.clone()) };
        let mut bytes = Vec::new();
        File::open(path).and_then(|file| file.take(MAX_FILE_LEN).read_to_end(&mut bytes)).map_err(
            |cause| {
                Failure::Failed(format!("cannot read the message file {}: {cause}", show(path)))
            },
        )?;
        let mistake = match prose_of_file(&bytes) {
            Some(text) if !text.trim().is_empty() => return Ok(Some(text)),
            Some(_) => "is empty; write your message into it",
            None => "is neither UTF-8 nor UTF-16 text; save it as plain text in UTF-8",
        };
        Err(Failure::usage(format!("the message file {} {mistake}", show(path))))
    }
}
