//! `tercet completions` and `tercet man`, both made from the argument definitions.

use std::io::{self, Write};

use clap::{Command, CommandFactory};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

use crate::command_line::Cli;
use crate::outcome::{Outcome, Status};

pub fn completions(shell: clap_complete::Shell) -> Outcome {
    // The generator panics on a write error, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "tercet", &mut script);
    io::stdout().write_all(&script)?;
    Ok(Status::Done)
}

/// One page for all commands, so that it can be installed as one file.
pub fn man_page() -> Outcome {
    let mut tercet = Cli::command().disable_help_subcommand(true);
    tercet.build();
    let (mut page, man) = (Vec::new(), Man::new(tercet.clone()));
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    page.extend(b".SH DESCRIPTION\n");
    page.extend(verbatim(&tercet).as_bytes());
    for command in tercet.get_subcommands() {
        let (mut body, man) = (Vec::new(), Man::new(command.clone()));
        man.render_synopsis_section(&mut body)?;
        man.render_options_section(&mut body)?;
        let about = command.get_about().map(ToString::to_string).unwrap_or_default();
        let title = format!("TERCET {}", command.get_name().to_uppercase());
        Roff::new().control("SH", [&*title]).text([roman(about)]).to_writer(&mut page)?;
        page.extend(String::from_utf8_lossy(&body).replace("\n.SH ", "\n.SS ").as_bytes());
        page.extend(verbatim(command).as_bytes());
    }
    io::stdout().write_all(&page)?;
    Ok(Status::Done)
}

/// The examples, with their lines kept as they are.
fn verbatim(command: &Command) -> String {
    let text = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    Roff::new().control("PP", []).control("nf", []).text([roman(text)]).control("fi", []).render()
}
