//! What the owner says on the media: a message, and a name for each medium.

use std::collections::BTreeMap;

use tercet_format::{About, Params};
use tercet_text::{count, show};

use crate::create::options::PackOptions;
use crate::diagnostics::error::{Error, Result};
use crate::discover::inventory::Inventory;
use crate::runtime::control::parse_address;

impl PackOptions {
    pub(super) fn check_labelling(&self) -> Result<()> {
        let (labels, places) = (self.labels.len(), self.places.len());
        let message_len = self.tidy_message().map_or(0, |message| message.len());
        let is_wrong =
            |label: &&String| label.len() > About::MAX_LABEL_LEN || label.contains(['\n', '\r']);
        let mistake = if labels != 0 && labels != places {
            format!(
                "{} for {}; give one label for each place, in their order",
                count(labels, "label"),
                count(places, "place")
            )
        } else if let Some(label) = self.labels.iter().find(is_wrong) {
            format!(
                "the label '{}' is not one line of at most {} bytes; shorten it",
                show(label),
                About::MAX_LABEL_LEN
            )
        } else if message_len > About::MAX_MESSAGE_LEN {
            format!(
                "the message has {message_len} bytes, and the most is {}; shorten it, or put a letter on each medium",
                About::MAX_MESSAGE_LEN
            )
        } else {
            return Ok(());
        };
        Err(Error::usage(mistake))
    }

    /// With one kind of line end, and no blank line around it.
    pub(crate) fn tidy_message(&self) -> Option<String> {
        let message = self.message.as_ref()?.replace("\r\n", "\n").replace('\r', "\n");
        Some(message.trim().to_owned()).filter(|message| !message.is_empty())
    }

    pub(crate) fn labels_of_pieces(&self, params: &Params) -> BTreeMap<usize, String> {
        let label_of = |place| {
            let labels = self.places.iter().zip(&self.labels).filter(|(other, _)| *other == place);
            labels.map(|(_, label)| label.trim()).find(|label| !label.is_empty())
        };
        let pieces =
            self.places_of_pieces(params.need()).unwrap_or_default().into_iter().enumerate();
        pieces
            .filter_map(|(piece, places)| Some((piece, label_of(places.first()?)?.to_owned())))
            .collect()
    }

    /// Unless labels are given, each place keeps that of the piece of `old` that was in it. The
    /// other labels go to as many new places, in order.
    pub(crate) fn take_over_labels(&mut self, old: &Inventory) {
        if !self.labels.is_empty() {
            return;
        }
        let piece_in = |place| {
            let place = parse_address(place).ok()?.absolute();
            let was_put_there = || old.layout.pieces().find(|it| old.was_put_in(*it, &place));
            old.piece_found_in(&place).or_else(was_put_there)
        };
        let known = Vec::from_iter(self.places.iter().map(|place| piece_in(place)));
        let old = Vec::from_iter(old.layout.pieces().map(|piece| old.owner_label(piece)));
        let is_alike =
            old.len() == known.len() || (known.len() == 1 && old.iter().all(|it| *it == old[0]));
        let mut others = (0..old.len()).filter(|it| is_alike && !known.contains(&Some(*it)));
        let label = |piece: &Option<usize>| old[piece.or_else(|| others.next())?].cloned();
        self.labels = known.iter().map(label).map(Option::unwrap_or_default).collect();
    }
}
