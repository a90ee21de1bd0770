//! The plain-text note for whoever finds one medium, years later.

use std::collections::BTreeSet;

use tercet_format::names::{MANIFEST, PAGE, RESCUE_FOLDER, file_name, split_member, volume_name};
use tercet_format::{About, Manifest, Params, Seal, VERSION};
use tercet_text::{count, escape, escape_lines, join_and, labelled, shell_quote_bytes, show};

/// How every note starts.
pub const TITLE: &str = "This is part of a tercet archive.";

/// The note in one place. It reveals no more than the manifest and the about file, except its own
/// place. Nothing is learnt from its wording.
pub struct Note<'a> {
    /// The set's manifest.
    pub manifest: &'a Manifest,
    /// The about file of the place.
    pub about: &'a About,
    /// The absolute path or URL of the place.
    pub place: &'a [u8],
}

impl Note<'_> {
    /// The contents of the file.
    pub fn text(&self) -> String {
        let first = [Some(self.title()), self.message(), self.steps()].into_iter().flatten();
        let paragraphs = first.chain([self.head(), self.contents(), self.needs(), self.commands()]);
        let paragraphs = paragraphs.chain(self.series()).chain([self.last_resort()]);
        let has_core = self.about.pieces.contains_key(&0);
        let of_core = self.about.core_recovery.filter(|_| has_core);
        let of_core = of_core.map(|percent| recovery("Recovery data of the core", percent));
        let of_all = self.about.recovery.map(|percent| recovery("Recovery data", percent));
        Vec::from_iter(paragraphs.chain(of_all.or(of_core))).join("\n\n") + "\n"
    }

    fn params(&self) -> &Params {
        &self.manifest.descriptor.params
    }

    fn title(&self) -> String {
        format!("{TITLE}\nKeep these files: they are needed to restore it.")
    }

    /// Indented, so that no line of it passes for one of tercet's.
    fn message(&self) -> Option<String> {
        let message = escape_lines(self.about.message.as_ref()?);
        let lines =
            message.lines().map(|line| format!("\n    {line}").trim_end_matches(' ').to_owned());
        Some(format!("A message from its owner:\n{}", String::from_iter(lines)))
    }

    fn steps(&self) -> Option<String> {
        let others = match self.params().need() > self.about.pieces.len() {
            true => {
                " It tells you which other drives it needs.\n     Attach those, and choose them too."
            }
            false => "",
        };
        let passphrase = match self.params().seal {
            Seal::Passphrase { .. } => {
                "\n     You also need the owner's passphrase, which is a long password."
            }
            _ => "",
        };
        self.about.page.then(|| {
            format!(
                "To get the files back, you need only a web browser:

  1. Disconnect the computer from the internet. Then open {PAGE},
     which is in this folder, with a double click.
  2. On that page, choose this folder.{others}{passphrase}
  3. Choose the files that you want, and save them.

The rest of this note is for people who use a terminal."
            )
        })
    }

    fn series(&self) -> Option<String> {
        let (name, number) = split_member(&self.params().name);
        self.about.series.as_ref().map(|_| format!(
            "This is set {number} of a series, and holds what was new at its date. To restore the whole
series, write --name {} in place of --set and its ID.",
            shell_quote_bytes(name)
        ))
    }

    fn head(&self) -> String {
        let labels = self.about.pieces.keys().filter_map(|piece| self.about.labels.get(piece));
        let labels =
            BTreeSet::from_iter(labels).into_iter().map(|it| format!("\nLabel:    {}", show(it)));
        let day = self.about.written.as_ref().and_then(|time| time.get(..10));
        let written = match (day, &self.about.writer) {
            (Some(day), Some(writer)) => format!("{day}, by tercet {writer}"),
            (Some(day), None) => format!("{day}, going by the times of its files"),
            (None, _) => "on a day that is not recorded".to_owned(),
        };
        format!(
            "Name:     {}{}
Set ID:   {}
Written:  {}, in format version {VERSION}",
            escape(&self.params().name),
            String::from_iter(labels),
            self.manifest.id,
            show(written),
        )
    }

    fn contents(&self) -> String {
        let params = self.params();
        let mut text = format!(
            "The archive is stored as {}. This medium holds:\n",
            count(params.pieces, "piece")
        );
        for (&piece, numbers) in self.about.pieces.range(..params.pieces()) {
            let name = |volume| show(volume_name(params, piece, volume));
            let files = match (numbers, self.manifest.pieces[piece].volumes) {
                (Some(numbers), last @ 2..) => format!(
                    "{}, volume {} of {last}. The piece needs all its volumes.",
                    join_and(numbers.iter().map(|number| name(*number))),
                    join_and(numbers.iter().map(u32::to_string)),
                ),
                (_, 0 | 1) => name(1),
                (_, 2) => format!("{} and {}", name(1), name(2)),
                (_, last) => format!("{} and {} to {}", name(1), name(2), name(last)),
            };
            text += &format!("\n    piece {} of {}: {files}", piece + 1, params.pieces);
        }
        text + &format!("\n    the list of pieces: {}", show(file_name(&params.name, MANIFEST)))
    }

    fn needs(&self) -> String {
        let params = self.params();
        let mut text = match params.need().saturating_sub(self.about.pieces.len()) {
            0 => format!("Restoring needs {}, so you need no other.", count(params.need, "piece")),
            more => format!("Restoring needs {} pieces, so you need {more} more.", params.need),
        };
        text += match params.seal {
            Seal::None => "\nThe archive is not encrypted.",
            Seal::Shares => {
                "\nThe archive is encrypted. The pieces hold the key, so there is no password."
            }
            Seal::Passphrase { .. } => {
                "\nThe archive is encrypted. You also need its owner's passphrase."
            }
        };
        let others: Vec<usize> =
            (0..params.pieces()).filter(|piece| !self.about.pieces.contains_key(piece)).collect();
        if !others.is_empty() {
            text += "\n\nThe other pieces:\n";
        }
        for piece in others {
            let place = match &self.manifest.pieces[piece].place[..] {
                [] => None,
                label if self.manifest.is_labelled(piece) => {
                    Some(format!("the media whose labels start with {}", escape(label)))
                }
                place => Some(escape(place)),
            };
            let verb = if self.manifest.is_labelled(piece) { "on" } else { "put in" };
            let place = labelled(self.about.labels.get(&piece), place)
                .map_or("its place is not recorded".to_owned(), |place| format!("{verb} {place}"));
            text += &format!("\n    {}, {place}", show(volume_name(params, piece, 1)));
            for copy in self.about.copies.get(&piece).into_iter().flatten() {
                text += &format!("\n        and a copy in {}", show(copy));
            }
        }
        text
    }

    fn commands(&self) -> String {
        let params = self.params();
        let is_labelled = (0..params.pieces()).any(|piece| self.manifest.is_labelled(piece));
        let here = if params.hide_places { b"." } else { self.place };
        let (first_step, sources) = match params.hide_places {
            true if self.manifest.together => ("open a terminal in this folder", ".".to_owned()),
            true => (
                "copy the files of all the pieces that you have\ninto one folder, open a terminal there",
                ".".to_owned(),
            ),
            false if is_labelled => {
                ("have the media ready", format!("--one-by-one {}", shell_quote_bytes(here)))
            }
            false => (
                "attach the media that you have",
                self.places().into_iter().map(shell_quote_bytes).collect::<Vec<_>>().join(" "),
            ),
        };
        format!(
            "To restore, install the free program tercet, {first_step}, and run:

    tercet unpack {sources} --set {id} -o restored

The files appear in a new folder, \"restored\". If the pieces are now in other folders, name
those folders instead. To check this medium alone for damage, run:

    tercet verify --partial {} --set {id}",
            shell_quote_bytes(here),
            id = self.manifest.id.short(),
        )
    }

    /// This place and the recorded ones, each once.
    fn places(&self) -> Vec<&[u8]> {
        let mut places = vec![self.place];
        let copies = self.about.copies.values().flatten().map(String::as_bytes);
        for place in self.manifest.pieces.iter().map(|piece| &piece.place[..]).chain(copies) {
            if !place.is_empty() && !places.contains(&place) {
                places.push(place);
            }
        }
        places
    }

    fn last_resort(&self) -> String {
        let Some(program) = self.about.rescue_program.as_ref().map(show) else {
            return "If the program is gone, its source code has the specification, docs/format.md, and a short
reader in Python. The format is built from zstd, AES-256-GCM, Argon2id, BLAKE3, Shamir's
secret sharing and Reed-Solomon parity."
                .to_owned();
        };
        format!(
            "If you cannot get tercet, use the folder {RESCUE_FOLDER} beside this note:

  - {program} is the program itself. Copy it to your computer,
    make it executable (chmod +x), and use it in place of \"tercet\" in the commands above.
  - read_set.py restores the files on any system with Python 3.8 or later. In that folder, run
    \"python3 -m pip install -r requirements.txt\", and then
    \"python3 read_set.py -o TARGET FOLDER...\" with the folders that hold the pieces.
  - format.md and the files that it names specify the format, for writing a new reader."
        )
    }
}

fn recovery(title: &str, percent: u8) -> String {
    format!(
        "{title}: {percent}%
Each file that ends in .recovery corrects bad sectors in the volume of the same name, with
no other piece. Keep it beside that volume. docs/format-recovery.md specifies it."
    )
}
