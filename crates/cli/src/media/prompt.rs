//! Asks a person at the terminal to change media.

use std::cell::RefCell;
use std::io::{self, IsTerminal, Write};

use tercet_archive::{Insertion, MediaChanger, MediumRequest, MediumUse};
use tercet_platform::stdio::{self, InterruptibleReader};

use crate::answer::read_line;
use crate::outcome::Failure;
use crate::terminal::Terminal;
use crate::words::shown;

pub struct Prompt<'a> {
    answers: RefCell<InterruptibleReader>,
    terminal: &'a Terminal,
}

impl<'a> Prompt<'a> {
    pub fn open(terminal: &'a Terminal) -> Result<Self, Failure> {
        let input = if io::stdin().is_terminal() {
            stdio::raw_stdin().ok()
        } else if io::stderr().is_terminal() {
            stdio::open_terminal().ok()
        } else {
            None
        };
        let input = input.ok_or_else(|| {
            Failure::usage(
                "--one-by-one asks for each medium, and there is no terminal to ask at; run it in \
                 a terminal, or give --change-command",
            )
        })?;
        Ok(Self { answers: RefCell::new(InterruptibleReader::new(input)), terminal })
    }

    fn say(&self, text: &str) -> io::Result<()> {
        self.terminal.end_progress();
        io::stderr().write_all(text.as_bytes())
    }
}

fn question(request: &MediumRequest) -> String {
    let (place, label) = (shown(&request.place), request.label.as_deref().unwrap_or_default());
    let (medium, instead) = match request.purpose {
        MediumUse::Read => ("a medium of the set".to_owned(), "if there are no more"),
        MediumUse::Repair => (format!("the medium {label}, or a new one,"), "to stop"),
        MediumUse::RemoveOldSet => (
            format!("the medium {label} again, to delete the old set from it,"),
            "to leave that there",
        ),
        _ => (format!("a new medium for {label}"), "to stop"),
    };
    format!("Insert {medium} at {place} and press Enter, or type q {instead}: ")
}

impl MediaChanger for Prompt<'_> {
    fn insert(&self, request: &MediumRequest) -> io::Result<Insertion> {
        loop {
            self.say(&question(request))?;
            let Some(answer) =
                read_line(&mut self.answers.borrow_mut(), &self.terminal.control.cancel)?
            else {
                return self.say("\n").map(|()| Insertion::NoMoreMedia);
            };
            match answer.as_str() {
                "" | "y" | "yes" => return Ok(Insertion::Inserted),
                "q" | "quit" | "n" | "no" | "done" => return Ok(Insertion::NoMoreMedia),
                _ => {}
            }
        }
    }

    fn eject(&self, request: &MediumRequest) -> io::Result<()> {
        let label = request.label.as_ref().filter(|_| request.purpose != MediumUse::Read);
        let label = label.map(|label| format!(" Label it: {label}")).unwrap_or_default();
        self.say(&format!("You can unmount and remove medium {} now.{label}\n", request.number))
    }

    fn report(&self, line: &str) {
        // The next question fails too if this does.
        let _ = self.say(&format!("{line}\n"));
    }

    fn is_interactive(&self) -> bool {
        true
    }
}
