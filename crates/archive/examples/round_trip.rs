//! Packs a file or folder as a 2-of-3 set, verifies it, and restores it from two of the places.
//!
//! ```sh
//! cargo run -p tercet-archive --example round_trip -- docs
//! ```

use std::error::Error;
use std::sync::Arc;

use tercet_archive::{
    Control, Health, Notice, Observer, PackOptions, Selection, Set, UnpackOptions,
};

struct PrintWarnings;

impl Observer for PrintWarnings {
    fn notice(&self, notice: &Notice) {
        eprintln!("warning: {notice}");
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let input = std::env::args_os().nth(1).ok_or("name a file or folder to pack")?;
    let scratch = tempfile::tempdir()?;
    let places = ["a", "b", "c"].map(|name| scratch.path().join(name));
    let mut control = Control::default();
    control.observer = Some(Arc::new(PrintWarnings));

    let mut options = PackOptions::new(&places);
    options.need = Some(2);
    let packed = tercet_archive::pack(&[input], &options, &control)?;
    if packed.unreadable + packed.changed > 0 {
        return Err("the set is not a full copy of the input".into());
    }
    println!("packed {} files as the set {}", packed.contents.files, packed.set.id);

    let verified = Set::open(&places, &Selection::default(), &control)?.verify()?;
    if verified.health != Health::Sound {
        return Err("the set is damaged".into());
    }
    println!("verified {} pieces", verified.pieces.len());

    let set = Set::open(&places[1..], &Selection::default(), &control)?;
    let restored = set.unpack(scratch.path().join("restored"), &UnpackOptions::default())?;
    println!("restored {} files from two places", restored.contents.files);
    Ok(())
}
