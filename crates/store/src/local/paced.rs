//! Local files under a rate limit.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, ErrorKind, Result};
use crate::place::{Reader, Settings, Writer};
use crate::throttle::Throttle;

#[derive(Clone)]
pub struct Pace {
    throttle: Arc<Throttle>,
    cancel: Arc<AtomicBool>,
}

pub struct Paced<F>(pub F, pub Pace);

impl Pace {
    pub fn of(settings: &Settings) -> Option<Self> {
        Some(Self { throttle: settings.throttle.clone()?, cancel: Arc::clone(&settings.cancel) })
    }

    fn pass(&self, len: usize) -> Result<()> {
        let len = if self.throttle.holds_for_local_places() { len } else { 0 };
        self.throttle.waits(len).try_for_each(|wait| {
            std::thread::sleep(wait);
            match self.cancel.load(Ordering::Relaxed) {
                true => Err(Error::new(ErrorKind::Cancelled, "the run was stopped")),
                false => Ok(()),
            }
        })
    }
}

impl Reader for Paced<Box<dyn Reader>> {
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let count = self.0.read_at(offset, buffer)?;
        self.1.pass(count).map(|()| count)
    }

    fn prefetch(&self, range: Range<u64>) {
        if !self.1.throttle.holds_for_local_places() {
            self.0.prefetch(range);
        }
    }

    fn forget_before(&self, offset: u64) {
        self.0.forget_before(offset);
    }
}

impl Writer for Paced<Box<dyn Writer>> {
    fn write_with(&self, offset: u64, len: usize, fill: &mut dyn FnMut(&mut [u8])) -> Result<()> {
        self.1.pass(len)?;
        self.0.write_with(offset, len, fill)
    }

    fn finish(self: Box<Self>) -> Result<u64> {
        self.0.finish()
    }
}
