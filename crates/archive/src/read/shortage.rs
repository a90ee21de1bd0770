//! The errors for a set that cannot be read in full. Each names the files that would help.

use tercet_codec::Shares;
use tercet_text::{count, escape, join_and};

use crate::advice::set::SetAdvice;
use crate::error::{Error, ErrorKind, Result};
use crate::read::absence::Whereabouts;
use crate::read::inventory::Inventory;

/// How many runs of missing volumes a message names for one piece.
const MAX_RUNS: usize = 20;

impl Inventory {
    /// The secret and all shares, or an error that says where the other pieces are.
    pub fn shares(&self) -> Result<&Shares> {
        let has_enough = self.preferred.len() >= self.layout.need();
        self.recovered.as_ref().filter(|_| has_enough).ok_or_else(|| self.too_few_pieces())
    }

    fn too_few_pieces(&self) -> Error {
        let (params, whereabouts) = (&self.layout.params, Whereabouts::of(self));
        let message = format!(
            "found {} of {} of set '{}'. Restoring needs {}.",
            self.has_share.iter().filter(|has| **has).count(),
            count(params.pieces, "piece"),
            escape(&params.name),
            params.need,
        );
        let mut error = Error::new(ErrorKind::TooFewPieces, message);
        for piece in self.layout.pieces() {
            let file = || self.pieces[piece].volumes[0].file.shown();
            let state = match &whereabouts.absences[piece] {
                Some(absence) => self.describe_absence(piece, absence),
                None if self.has_share[piece] => format!("was found: {}", file()),
                None => format!("has a false key share: {}", file()),
            };
            error = error.with_line(format_args!("  {} {state}", self.shown_name(piece, 1)));
        }
        match self.advise_more_sources(&whereabouts) {
            Some(advice) => error.with_advice(advice),
            None => error.with_line(
                "Connect the missing drives, or name the folders that hold those pieces.",
            ),
        }
    }

    /// Adds to an error about lost data which files were not at hand, since they may still exist.
    pub fn explain_loss(&self, error: Error) -> Error {
        let whereabouts = Whereabouts::of(self);
        let lines = self.files_to_fetch(&whereabouts);
        if lines.is_empty() {
            return error.with_line(
                "All pieces were read, and they are damaged in the same spots. If you have another \
                 copy of any piece, name it as a further source.",
            );
        }
        let error =
            error.with_line("The data may still be intact. Fetch these files and try again:");
        let error =
            lines.iter().fold(error, |error, line| error.with_line(format_args!("  {line}")));
        match self.advise_more_sources(&whereabouts) {
            Some(SetAdvice::AddSources(places)) => {
                error.with_advice(SetAdvice::ResumeWithSources(places))
            }
            _ => error,
        }
    }

    /// A line for each piece that is absent, or of which no copy has some volumes.
    pub fn files_to_fetch(&self, whereabouts: &Whereabouts) -> Vec<String> {
        let line = |piece: usize| match &whereabouts.absences[piece] {
            Some(absence) => Some(format!(
                "{} {}",
                self.shown_name(piece, 1),
                self.describe_absence(piece, absence)
            )),
            None => self.describe_incomplete(piece),
        };
        self.layout.pieces().filter_map(line).collect()
    }

    /// For a piece that was found: which of its volumes were not, or could not be accessed.
    pub fn describe_incomplete(&self, piece: usize) -> Option<String> {
        if let Some(error) = self.access_failure(piece) {
            return Some(format!("{} was not read in full: {error}", self.shown_name(piece, 1)));
        }
        let volumes: Vec<_> = self.pieces[piece].volumes.iter().collect();
        let runs = self.missing_volumes(&volumes);
        let is_one = matches!(runs[..], [run] if run.last == Some(run.first));
        let more = runs.len().saturating_sub(MAX_RUNS);
        let names =
            runs.iter().take(MAX_RUNS).map(|run| run.describe(|n| self.shown_name(piece, n)));
        let names = join_and(names.chain((more > 0).then(|| "others".to_owned())));
        let (verb, pronoun) = if is_one { ("was", "it was") } else { ("were", "they were") };
        let place =
            self.recorded_place(piece).map(|at| format!("; {pronoun} put in {}", escape(at)));
        (!runs.is_empty()).then(|| format!("{names} {verb} not found{}", place.unwrap_or_default()))
    }
}
