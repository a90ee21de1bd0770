//! Runs the jobs of a read in the restore page. Helpers decode their shards ahead, and the read
//! pauses after each job, until the page has saved what it gave.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::task::Poll;

use tercet_format::Position;

use crate::diagnostics::error::Result;
use crate::records::helpers::{EXCHANGE, Exchange};
use crate::records::set::Set;
use crate::runtime::pipeline::Pipeline;

/// How many jobs, and how many shards, are ahead of the one at work.
const WINDOW: usize = 8;

pub(super) async fn run<'a, J, R>(
    _pipeline: &Pipeline<'_>,
    mut next: impl FnMut() -> Result<Option<J>>,
    shards_of: impl Fn(&J) -> Vec<(&'a Set, Position)>,
    work: impl Fn(J) -> Result<R>,
    mut on_ordered: impl FnMut(R) -> Result<()>,
) -> Result<()> {
    let mut ahead = VecDeque::new();
    loop {
        while ahead.len() < WINDOW
            && EXCHANGE.with_borrow(Exchange::pending_count) < WINDOW
            && let Some(job) = next()?
        {
            let order = |(set, position)| EXCHANGE.with_borrow_mut(|it| it.order(set, position));
            let tickets =
                Vec::from_iter(shards_of(&job).into_iter().filter_map(order).take(WINDOW));
            ahead.push_back((job, tickets));
        }
        let Some((job, tickets)) = ahead.pop_front() else { return Ok(()) };
        for ticket in tickets {
            EXCHANGE.with_borrow_mut(|exchange| exchange.awaited = Some(ticket));
            pause().await;
        }
        on_ordered(work(job)?)?;
        EXCHANGE.with_borrow_mut(Exchange::drop_delivered);
        pause().await;
    }
}

async fn pause() {
    let mut has_paused = false;
    poll_fn(
        |_| if std::mem::replace(&mut has_paused, true) { Poll::Ready(()) } else { Poll::Pending },
    )
    .await;
}
