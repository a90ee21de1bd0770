//! Asks for media until they restore the set. All but the last are copied to the scratch folder.

use crate::check::report::Scope;
use crate::check::verify::examine;
use crate::error::Result;
use crate::media::reader::{MediaReader, Repeats};
use crate::read::open_set::OpenSet;
use crate::read::reach::covers_every_record;

/// Whether some sources restore the set.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Supply {
    TooFew,
    TooDamaged,
    Enough,
}

/// The set, ready to be read. If the media run out first, it is whatever can be salvaged.
pub(crate) fn gather(reader: &mut MediaReader<'_>) -> Result<OpenSet> {
    let mut supply = Supply::TooFew;
    if let Some(held) = reader.open_held()? {
        supply = supply_of(&held)?;
        if supply == Supply::Enough {
            return Ok(held);
        }
    }
    loop {
        let (why, repeats) = match supply {
            Supply::TooDamaged => {
                ("They are too damaged to restore everything. ", Repeats::Compare)
            }
            _ => ("", Repeats::Reject),
        };
        reader.report(&format!("{why}Still needed: {}.", reader.seen.describe_needed()));
        let Some(medium) = reader.next_medium(repeats)? else { break };
        let together = reader.open_with(&medium)?;
        supply = supply_of(&together)?;
        if supply == Supply::Enough {
            reader.seen.add(&medium.inventory);
            reader.report("That is enough. Leave this medium in until the end.");
            return Ok(together);
        }
        drop(together);
        reader.keep(medium)?;
    }
    reader.open_enough()
}

/// Damage must show before the restore begins, while another medium can still make up for it.
fn supply_of(set: &OpenSet) -> Result<Supply> {
    Ok(if !covers_every_record(&set.inventory)? {
        Supply::TooFew
    } else if examine(set, None, Scope::WholeSet)?.margin.is_none() {
        Supply::TooDamaged
    } else {
        Supply::Enough
    })
}
