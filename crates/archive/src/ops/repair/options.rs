//! How to repair.

use std::collections::BTreeSet;
use std::ffi::OsString;

use tercet_codec::SetLayout;
use tercet_text::{join_and, show};

use crate::error::{Error, Result};
use crate::file_names::volume_of_name;

/// How to repair. The default repairs every piece where it is.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RepairOptions {
    /// Places for the lost pieces, in piece order. Further ones take damaged pieces, as when their
    /// medium is read-only.
    pub places: Vec<OsString>,
    /// The volume size of rebuilt pieces. The default is the one that they had.
    pub volume_size: Option<u64>,
    /// Repair only these pieces, such as `piece2` or `flag`. The others then need not be at hand.
    pub pieces: Vec<String>,
    /// Check the set and report what would be written, without changing anything.
    pub dry_run: bool,
    /// Repair each volume from its own recovery data, so that no other piece is needed.
    pub partial: bool,
    /// Give each volume this much recovery data, in percent of it: 1 to 100. The default keeps what
    /// each place has.
    pub recovery: Option<u8>,
}

impl RepairOptions {
    /// The numbers of `pieces`. A piece's file name is taken too.
    pub(super) fn named_pieces(&self, layout: &SetLayout) -> Result<BTreeSet<usize>> {
        let number = |name: &String| {
            let by_role =
                layout.pieces().find(|piece| layout.role(*piece).eq_ignore_ascii_case(name));
            by_role.or_else(|| Some(volume_of_name(&layout.params, name.as_ref())?.0)).ok_or_else(
                || {
                    let roles = join_and(layout.pieces().map(|piece| layout.role(piece)));
                    Error::usage(format!(
                        "the set has no piece '{}'; its pieces are {roles}",
                        show(name)
                    ))
                },
            )
        };
        self.pieces.iter().map(number).collect()
    }
}
