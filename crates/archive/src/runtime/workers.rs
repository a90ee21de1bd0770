//! A rayon pool that joins its threads when it is dropped, so that their buffers are freed too.

use std::thread::{self, JoinHandle};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, ErrorKind, Result};

pub(crate) struct Workers {
    /// Dropped first, which tells the threads to end.
    pub pool: ThreadPool,
    _threads: JoinOnDrop,
}

struct JoinOnDrop(Vec<JoinHandle<()>>);

impl Workers {
    pub fn start(count: usize) -> Result<Self> {
        let mut threads = JoinOnDrop(Vec::new());
        let spawn = |worker: rayon::ThreadBuilder| {
            thread::Builder::new().spawn(|| worker.run()).map(|thread| threads.0.push(thread))
        };
        let pool =
            ThreadPoolBuilder::new().num_threads(count).spawn_handler(spawn).build().map_err(
                |cause| {
                    Error::new(
                        ErrorKind::Io,
                        format!("cannot start {count} threads: {cause}; use fewer"),
                    )
                },
            )?;
        Ok(Self { pool, _threads: threads })
    }
}

impl Drop for JoinOnDrop {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|thread| drop(thread.join()));
    }
}
