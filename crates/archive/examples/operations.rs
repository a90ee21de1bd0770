//! Takes one set through each main operation.

use std::fs;
use std::path::PathBuf;

use tercet_archive::{Control, Health, PackOptions, RepackOptions, RepairOptions, Selection, Set};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let at = |name| folder.path().join(name);
    let (control, any) = (Control::default(), Selection::default());
    fs::create_dir(at("photos"))?;
    fs::write(at("photos/cat.jpg"), "meow")?;

    // Pack. Any two of three places restore the set, and no one of them can read it.
    let mut options = PackOptions::new(["a", "b", "c"].map(at));
    options.need = Some(2);
    let report = tercet_archive::pack(&[at("photos")], &options, &control)?;
    assert_eq!((report.contents.files, report.unreadable, report.changed), (1, 0, 0));

    // Compare, before the originals are deleted.
    let set = Set::open(&["a", "b", "c"].map(at), &any, &control)?;
    assert!(!set.compare(&[at("photos")], &Default::default())?.lacks_contents());
    drop(set);

    // Verify, after one place is lost.
    fs::remove_dir_all(at("b"))?;
    let set = Set::open(&["a", "c"].map(at), &any, &control)?;
    assert_eq!(set.verify()?.health, Health::Damaged);

    // List.
    let mut paths = Vec::new();
    set.list(|entry| {
        paths.push(entry.path.clone());
        Ok(())
    })?;
    assert_eq!(paths, ["photos", "photos/cat.jpg"].map(PathBuf::from));

    // Unpack.
    set.unpack(at("restored"), &Default::default())?;
    assert_eq!(fs::read(at("restored/photos/cat.jpg"))?, b"meow");

    // Repack, with a new key and all pieces in one place.
    assert_eq!(set.repack(&RepackOptions::new([at("new")]))?.pieces.len(), 3);
    drop(set);

    // Repair: rebuild the lost piece in a new place.
    let mut options = RepairOptions::default();
    options.places.push(at("d").into());
    assert!(tercet_archive::repair(&["a", "c"].map(at), &any, &options, &control)?.is_intact);

    // Copy one piece, with no other at hand.
    let report = tercet_archive::copy(&[at("d")], &any, at("spare"), &control)?;
    assert_eq!(report.volumes.len(), 1);
    Ok(())
}
