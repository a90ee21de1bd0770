//! The plain-text note for whoever finds one medium, years later.

use tercet_format::{Seal, VERSION};

use crate::codec::layout::SetLayout;
use crate::text::{count, escape};

const TITLE: &str = "This is part of a tercet archive.";

/// Whether a file that starts with `bytes` is such a note, and not someone's own text.
pub(crate) fn is_note(bytes: &[u8]) -> bool {
    bytes.starts_with(TITLE.as_bytes())
}

/// The note is the same in every place, and says nothing that a piece does not show.
pub(crate) fn note(layout: &SetLayout) -> String {
    let (params, id) = (&layout.params, layout.id);
    let (name, short_id) = (escape(&params.name), id.short());
    let roles: Vec<String> = layout.pieces().map(|piece| layout.role(piece)).collect();
    let (roles, pieces, need) = (roles.join(", "), count(params.pieces, "piece"), params.need);
    let secrecy = match params.seal {
        Seal::None => "It is not encrypted.",
        Seal::Shares => "It is encrypted. The pieces hold the key, so there is no password.",
        Seal::Passphrase { .. } => "It is encrypted, and needs its owner's passphrase as well.",
    };
    let places = match params.hide_places {
        true => "Where the other pieces were put is not recorded.",
        false => "To see where the other pieces were put:\n\n    tercet info THIS_FOLDER",
    };
    format!(
        "{TITLE}

Name:    {name}
Set ID:  {id}
Pieces:  {roles}
Format:  tercet, version {VERSION}

The archive has {pieces}, and it takes {need} of them to restore it.
{secrecy}
A piece is a file such as {name}.{first}, with any further volumes (.002, .003 and on).
The files may be renamed or copied, but keep all volumes of a piece.

To restore, install the free program tercet and name every folder that holds a piece:

    tercet unpack FOLDER1 FOLDER2 ... --set {short_id} -o restored

To check this medium alone:

    tercet verify --partial THIS_FOLDER

{places}

If the program is gone, its source code has the specification, docs/format.md, and a short
reader in Python. The format is built from zstd, AES-256-GCM, Argon2id, BLAKE3, Shamir's
secret sharing and Reed-Solomon parity.
",
        first = layout.role(0),
    )
}
