//! Holds the pages of an index in memory, as the restore page has no temporary files.

use parking_lot::Mutex;

use crate::diagnostics::error::Result;

pub(crate) struct Spool(Mutex<Vec<Vec<u8>>>);

impl Spool {
    pub fn new() -> Result<Self> {
        Ok(Self(Mutex::default()))
    }

    pub fn spare_room() -> u64 {
        0
    }

    pub fn reserve(&self) -> u64 {
        let mut pages = self.0.lock();
        pages.push(Vec::new());
        pages.len() as u64 - 1
    }

    pub fn store(&self, index: u64, page: &[u8]) -> Result<()> {
        self.0.lock()[index as usize] = page.to_vec();
        Ok(())
    }

    pub fn load(&self, index: u64) -> Result<Vec<u8>> {
        Ok(self.0.lock()[index as usize].clone())
    }
}
