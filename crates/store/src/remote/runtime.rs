//! The async runtime that carries the requests of all remote places.

use std::fmt::Display;
use std::num::NonZeroUsize;
use std::sync::OnceLock;

use tokio::runtime::{Builder, Runtime};

use crate::error::{Error, ErrorKind, Result};

/// Enough to encrypt for the fastest links.
const MAX_NETWORK_THREADS: usize = 4;

/// Starts the runtime when the first remote place is used, so that local runs do not pay for it.
pub fn runtime(location: impl Display) -> Result<&'static Runtime> {
    static RUNTIME: OnceLock<std::io::Result<Runtime>> = OnceLock::new();
    let started = RUNTIME.get_or_init(|| {
        let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        Builder::new_multi_thread()
            .worker_threads(cores.min(MAX_NETWORK_THREADS))
            .thread_name("tercet-network")
            .enable_all()
            .build()
    });
    started.as_ref().map_err(|cause| {
        let reason = format_args!("{cause}; raise the limits on threads and open files");
        Error::cannot(ErrorKind::Other, "start the network threads for", location, reason)
    })
}

/// A zeroed buffer for one write. Running out of memory is an error here, not an abort.
pub fn write_buffer(len: usize, location: impl Display) -> Result<Vec<u8>> {
    let mut buffer = Vec::new();
    buffer.try_reserve_exact(len).map_err(|cause| {
        let reason = format_args!("{cause}; free some memory");
        Error::cannot(ErrorKind::Other, "write", location, reason)
    })?;
    buffer.resize(len, 0);
    Ok(buffer)
}
