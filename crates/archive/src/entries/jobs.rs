//! Runs the jobs of a read.
//!
//! A read is `async` only for the restore page, whose worker may never block. Here it never waits.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use tercet_format::Position;

use crate::diagnostics::error::{Error, Result};
use crate::records::set::Set;
use crate::runtime::pipeline::Pipeline;

/// `shards_of` a job are those that its `work` will decode.
pub(super) async fn run<'a, J: Send, R: Send>(
    pipeline: &Pipeline<'_>,
    next: impl FnMut() -> Result<Option<J>>,
    _shards_of: impl Fn(&J) -> Vec<(&'a Set, Position)>,
    work: impl Fn(J) -> Result<R> + Sync,
    mut on_ordered: impl FnMut(R) -> Result<()>,
) -> Result<()> {
    pipeline.run(next, work, |result| on_ordered(result).map(|()| None))
}

pub(super) fn finish(read: impl Future<Output = Result<()>>) -> Result<()> {
    match pin!(read).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => Err(Error::internal("a read has paused")),
    }
}
