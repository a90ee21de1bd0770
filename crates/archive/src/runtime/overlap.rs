//! Lets the round trips to several remote places overlap.

use rayon::prelude::*;
use tercet_store::Address;

use crate::error::Result;
use crate::runtime::workers::Workers;

/// Calls `each` for every one of `places`: all at once if several are remote, and otherwise in
/// order up to the first error.
pub(crate) fn map_places<P: Send, R: Send>(
    places: Vec<P>,
    address_of: impl Fn(&P) -> &Address,
    each: impl Fn(P) -> Result<R> + Send + Sync,
) -> Result<Vec<R>> {
    if places.iter().filter(|place| address_of(place).is_remote()).count() < 2 {
        return places.into_iter().map(each).collect();
    }
    let workers = Workers::start(places.len())?;
    let results: Vec<_> =
        workers.pool.install(|| places.into_par_iter().with_max_len(1).map(each).collect());
    results.into_iter().collect()
}
