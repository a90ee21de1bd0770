//! Lists the pieces that a manifest records.

use tercet_format::{Manifest, names};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args_os().nth(1).ok_or("name a .manifest file")?;
    let manifest = Manifest::from_bytes(&std::fs::read(path)?)?;
    let params = &manifest.descriptor.params;
    for (index, piece) in manifest.pieces.iter().enumerate() {
        let file = names::volume_name(params, index, 1);
        println!("{}: {} bytes in {file:?}", params.role(index), piece.len);
    }
    Ok(())
}
