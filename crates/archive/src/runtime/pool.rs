//! Keeps big buffers between jobs, because fresh ones cost a page fault for every 4 KiB.

use parking_lot::Mutex;

#[derive(Default)]
pub(crate) struct Pool<T>(Mutex<Vec<T>>);

impl<T: Default> Pool<T> {
    /// A value that still has the contents of its last use.
    pub fn get(&self) -> Pooled<'_, T> {
        Pooled { value: self.0.lock().pop().unwrap_or_default(), pool: self }
    }
}

pub(crate) struct Pooled<'a, T: Default> {
    value: T,
    pool: &'a Pool<T>,
}

impl<T: Default> std::ops::Deref for Pooled<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: Default> std::ops::DerefMut for Pooled<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.value
    }
}

impl<T: Default> Drop for Pooled<'_, T> {
    fn drop(&mut self) {
        self.pool.0.lock().push(std::mem::take(&mut self.value));
    }
}
