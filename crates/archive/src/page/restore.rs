//! Reads the wanted files, a step at a time, and tells the page what to save.
//!
//! A browser makes no hard links, so each name of a file gets a copy. A file of one segment goes to all its
//! names at once, and a longer one is read again for each.

use std::cell::RefCell;
use std::collections::HashMap;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use serde::Serialize;
use tercet_format::ArchivePathBuf;
use tercet_text::show;

use crate::diagnostics::error::{Error, Result};
use crate::entries::Entries;
use crate::entries::event::Event;
use crate::entries::filter::PathFilter;
use crate::left_out::LeftOutReason;
use crate::page::listing::Listing;
use crate::page::{Failure, reply};
use crate::records::helpers::{EXCHANGE, Order};

/// `FileEvent` in `reader/saving.js`.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "camelCase", rename_all_fields = "camelCase")]
enum FileEvent {
    Begin { entries: Vec<u32> },
    Data { offset: u64, len: usize },
    Lost,
    End { size: u64, loss: Option<&'static str>, has_changed: bool },
    LeftOut { path: String },
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Step {
    events: Vec<FileEvent>,
    /// Those of all `Data`, end to end.
    #[serde(skip)]
    bytes: Vec<u8>,
    orders: Vec<Order>,
    awaited: Option<u32>,
    was_damaged: bool,
    is_done: bool,
    failure: Option<Failure>,
}

/// For the path of each content, the entries that are still to get it.
type Wanted = HashMap<ArchivePathBuf, Vec<u32>>;

pub(super) struct Restore {
    reading: Pin<Box<dyn Future<Output = Result<()>>>>,
    step: Rc<RefCell<Step>>,
}

impl Restore {
    /// `selection` has the indices of files. Without one, every record is read and checked.
    pub fn begin(listing: Rc<Listing>, selection: Option<Vec<u32>>) -> Self {
        let (is_whole, mut wanted) = (selection.is_none(), Wanted::new());
        for index in selection.unwrap_or_else(|| (0..listing.contents.len() as u32).collect()) {
            if let Some(Some(path)) = listing.contents.get(index as usize) {
                wanted.entry(path.clone()).or_default().push(index);
            }
        }
        EXCHANGE.take();
        let step = Rc::<RefCell<Step>>::default();
        let output = Rc::clone(&step);
        let reading = async move {
            let mut loss = read(&listing, is_whole, &mut wanted, &output).await?;
            while !wanted.is_empty() {
                loss = loss.or(read(&listing, false, &mut wanted, &output).await?);
            }
            loss.map_or(Ok(()), Err)
        };
        Self { reading: Box::pin(reading), step }
    }

    /// Goes on until the next pause, and replies with what came of that.
    pub fn step(&mut self, awaited_record: Option<Vec<u8>>) {
        EXCHANGE.with_borrow_mut(|exchange| exchange.deliver(awaited_record));
        let state = self.reading.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        let mut step = self.step.borrow_mut();
        if let Poll::Ready(outcome) = state {
            (step.is_done, step.failure) = (true, outcome.err().as_ref().map(Failure::of));
        }
        (step.orders, step.awaited) =
            EXCHANGE.with_borrow_mut(|it| (std::mem::take(&mut it.orders), it.awaited));
        reply(&*step, &step.bytes);
        step.events.clear();
        step.bytes.clear();
    }
}

/// One pass over the archive. It leaves in `wanted` what takes another, and returns what was lost.
async fn read(
    listing: &Listing,
    is_whole: bool,
    wanted: &mut Wanted,
    step: &RefCell<Step>,
) -> Result<Option<Error>> {
    let filter = if is_whole {
        PathFilter::default()
    } else {
        PathFilter::exactly(wanted.keys().cloned().collect())
    };
    let entries = Entries::selected(listing.archive.by_ref(), filter)?;
    let (mut due, mut lost_files) = (std::mem::take(wanted), 0);
    let mut visit = |event: Event<'_>| {
        let Step { events, bytes, .. } = &mut *step.borrow_mut();
        match event {
            Event::Begin(entry) => {
                let Some(content) = entry.content() else { return Ok(()) };
                let mut names = due
                    .remove(&entry.path)
                    .ok_or_else(|| Error::invalid("its catalogue does not match its shards"))?;
                if names.len() > 1 && !content.is_last() {
                    wanted.insert(entry.path.clone(), names.split_off(1));
                }
                events.push(FileEvent::Begin { entries: names });
            }
            Event::Data(segment) => {
                for (offset, extent) in segment.extents() {
                    events.push(FileEvent::Data { offset, len: extent.len() });
                    bytes.extend_from_slice(extent);
                }
            }
            Event::Lost => events.push(FileEvent::Lost),
            Event::End(file) if file.entry.content().is_some() => {
                let loss = (!file.is_complete()).then_some(if file.was_unreadable {
                    "unreadable"
                } else {
                    "lost"
                });
                lost_files += u64::from(loss.is_some());
                events.push(FileEvent::End {
                    size: file.size,
                    loss,
                    has_changed: file.has_changed,
                });
            }
            Event::End(_) | Event::Gap => {}
        }
        Ok(())
    };
    entries.read_pausing(&|_, _| Ok(None), &mut visit).await?;
    let (conclusion, left_out, mut step) =
        (entries.conclude(lost_files), entries.left_out(), step.borrow_mut());
    step.was_damaged |= conclusion.needs_repair;
    if is_whole {
        // A browser keeps no attributes anyway.
        let named = left_out
            .items
            .iter()
            .filter(|it| it.reason != LeftOutReason::Attributes)
            .map(|it| show(&it.path));
        let unnamed = (left_out.unnamed > 0)
            .then(|| format!("{} more, whose names were not recorded", left_out.unnamed));
        step.events.extend(named.chain(unnamed).map(|path| FileEvent::LeftOut { path }));
    }
    Ok(conclusion.error)
}
