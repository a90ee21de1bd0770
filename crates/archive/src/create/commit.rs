//! Turns durable pieces into a set, so that at every moment the old set or the new one restores.

use tercet_format::PieceEntry;
use tercet_platform::path::to_bytes;

use crate::codec::encode::Encoder;
use crate::create::existing::ExistingSet;
use crate::create::options::PackOptions;
use crate::create::places::Places;
use crate::create::read_back::read_back_staged;
use crate::create::rescue_kit::write_rescue_kit;
use crate::error::{Result, Stored};
use crate::file_names::{MANIFEST, NOTE, file_name};
use crate::runtime::control::Control;
use crate::runtime::overlap::map_places;
use crate::write::locked_place::LockedPlace;
use crate::write::manifest::{encode_manifest, spread_manifest, unspread_manifest};
use crate::write::note::Note;
use crate::write::staging::Staging;

pub(super) struct Commit<'a> {
    pub encoder: &'a Encoder,
    pub places: &'a Places,
    pub existing: &'a ExistingSet<'a>,
    pub staging: &'a Staging,
    pub options: &'a PackOptions,
    pub control: &'a Control,
}

impl Commit<'_> {
    pub fn run(&self, pieces: &[PieceEntry]) -> Result<()> {
        let Self { encoder, places, existing, staging, options, control } = *self;
        self.sync()?;
        self.write_manifests(pieces, |place| place.medium.can_rename)?;
        self.sync()?;
        if options.verify {
            read_back_staged(staging, encoder, control)?;
        }
        for place in &places.locked {
            write_rescue_kit(place, encoder.layout.id, options, control)?;
        }
        staging.keep_permissions()?;
        map_places(
            places.locked.iter().collect(),
            |place| &place.absolute,
            LockedPlace::confirm_lock,
        )?;
        control.check()?;
        if !options.discard_old {
            existing.move_unknown_files_aside(staging, control)?;
        }
        self.publish(pieces).map_err(|cause| match staging.is_kept() {
            false => cause,
            true => cause.with_line(
                "The new set is complete and can be restored, but some of its files may have hidden \
                 temporary names. The next pack of this name renames them.",
            ),
        })?;
        staging.keep();
        existing.remove_leftovers(staging, control);
        Ok(())
    }

    fn publish(&self, pieces: &[PieceEntry]) -> Result<()> {
        // Once a piece of an old set is gone, the new set is the only whole one.
        self.staging.rename_volumes(|| {
            if !self.existing.is_empty() {
                self.staging.keep();
            }
        })?;
        self.sync()?;
        // In a bucket a file appears at once, so its manifest has to wait until now.
        self.write_manifests(pieces, |place| !place.medium.can_rename)?;
        self.staging.rename_the_rest()?;
        self.sync()
    }

    /// Writes the note and the manifest into each place that is `chosen`.
    fn write_manifests(
        &self,
        pieces: &[PieceEntry],
        chosen: fn(&LockedPlace) -> bool,
    ) -> Result<()> {
        let Encoder { layout, shares, .. } = self.encoder;
        let place_of =
            |piece| to_bytes(&self.places.of_piece(piece).absolute.to_os_string()).to_vec();
        let manifest = match self.places.locked.len() {
            1 => unspread_manifest(layout, shares, pieces.to_vec()),
            _ => spread_manifest(layout, shares, pieces.to_vec(), place_of),
        };
        let bytes = encode_manifest(&manifest, shares);
        for (index, place) in
            self.places.locked.iter().enumerate().filter(|(_, place)| chosen(place))
        {
            let note =
                Note::new(&manifest, &place.absolute, self.places.addresses.pieces_in(index));
            let note = Note {
                recovery: self.options.recovery,
                rescue_program: self.options.rescue_program(),
                ..note
            };
            self.staging.write(
                place,
                file_name(&layout.params.name, NOTE),
                note.text().as_bytes(),
            )?;
            self.staging.write(place, file_name(&layout.params.name, MANIFEST), &bytes)?;
        }
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        self.places.locked.iter().try_for_each(|place| place.place.sync().stored())
    }
}
