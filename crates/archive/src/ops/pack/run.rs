//! Runs a pack from its inputs to its report.

use std::io::Read;
use std::path::Path;

use tercet_format::ArchivePathBuf;

use crate::create::new_set::NewSet;
use crate::create::old_data::NewContents;
use crate::create::options::PackOptions;
use crate::create::places::Addresses;
use crate::create::report::PackReport;
use crate::error::Result;
use crate::input::warnings::InputWarnings;
use crate::notice::NoticeKind;
use crate::ops::pack::stream::{STREAM_NAME, write_stream};
use crate::ops::pack::tree::Tree;
use crate::runtime::control::Control;

/// Packs files and folders into a new set. Each input restores under its base name, with as many
/// of the folders above it as tell equal names apart.
///
/// An input that cannot be read or that changes does not stop the run: look at
/// [`PackReport::unreadable`] and [`PackReport::changed`] before you delete anything.
///
/// # Errors
///
/// The options are wrong, an input is missing or is a pipe or a device, a set of this name exists,
/// or a place fails. No part of the new set is then left, unless the message says so.
pub fn pack(
    inputs: &[impl AsRef<Path>],
    options: &PackOptions,
    control: &Control,
) -> Result<PackReport> {
    pack_paths(&inputs.iter().map(AsRef::as_ref).collect::<Vec<_>>(), options, control)
}

fn pack_paths(paths: &[&Path], options: &PackOptions, control: &Control) -> Result<PackReport> {
    let mut tree = Tree::resolve(paths, options)?;
    let addresses = Addresses::parse(options, &tree.params)?;
    tree.warn(&addresses, options, control);
    let set = NewSet::lock(tree.params.clone(), addresses, options, control)?;
    tree.skip_own_files(&set.plan)?;

    let warnings = InputWarnings::new(control);
    let report = set.write(|writer| {
        let mut planner = tree.planner(&warnings, control);
        let (written, paths) = tree.write(writer, &mut planner, &warnings, control)?;
        let missing = tree.review(written.totals, &planner.yields, &warnings, control)?;
        Ok((written, NewContents { missing, paths, ..NewContents::default() }))
    })?;
    Ok(PackReport { unreadable: warnings.unreadable(), changed: warnings.changed(), ..report })
}

/// Packs a stream of unknown length into a new set. It restores as a file with the set's name,
/// which is `stdin` by default.
///
/// # Errors
///
/// As for [`pack`], or reading `stream` fails.
pub fn pack_stream(
    mut stream: impl Read,
    options: &PackOptions,
    control: &Control,
) -> Result<PackReport> {
    pack_reader(&mut stream, options, control)
}

fn pack_reader(
    stream: &mut dyn Read,
    options: &PackOptions,
    control: &Control,
) -> Result<PackReport> {
    let params = options.params(STREAM_NAME)?;
    let addresses = Addresses::parse(options, &params)?;
    addresses.warn(&params, options, &[], control);
    NewSet::lock(params, addresses, options, control)?.write(|writer| {
        let (written, mut new) = (write_stream(writer, stream, control)?, NewContents::default());
        if written.totals.data_len == 0 {
            control
                .notice(NoticeKind::Other, "the stream is empty; check the program that writes it");
            new.missing.add(ArchivePathBuf::default(), "the stream is empty".to_owned());
        }
        Ok((written, new))
    })
}
