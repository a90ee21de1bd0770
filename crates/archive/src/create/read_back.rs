//! Reads a new set's files back from their media, while they still have temporary names.

use crate::check::read_back::{WrittenVolume, read_back};
use crate::codec::encode::Encoder;
use crate::error::Result;
use crate::runtime::control::Control;
use crate::write::staging::Staging;

pub(crate) fn read_back_staged(
    staging: &Staging,
    encoder: &Encoder,
    control: &Control,
) -> Result<()> {
    let volumes = staging.volumes().into_iter().map(|(place, name)| WrittenVolume { place, name });
    read_back(encoder.layout.id, &volumes.collect::<Vec<_>>(), Some(&encoder.decoder()), control)?;
    staging.read_back_other_files()
}
