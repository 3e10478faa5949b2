//! Buffers that threads borrow and give back, so that an iteration allocates nothing.

use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Holds as many buffers as were ever in use at once.
#[derive(Debug)]
pub(crate) struct Spares<T>(Mutex<Vec<T>>);

/// A buffer that goes back when it is dropped. It holds whatever its last user left.
pub(crate) struct Lent<'a, T> {
    buffer: Option<T>,
    owner: &'a Spares<T>,
}

impl<T> Spares<T> {
    pub(crate) fn take_or(&self, new: impl FnOnce() -> T) -> Lent<'_, T> {
        let spare = self.idle().pop();
        Lent { buffer: Some(spare.unwrap_or_else(new)), owner: self }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T: Default> Spares<T> {
    pub(crate) fn take(&self) -> Lent<'_, T> {
        self.take_or(T::default)
    }
}

impl<T> Default for Spares<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Deref for Lent<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.buffer.as_ref().expect("it is only taken on drop")
    }
}

impl<T> DerefMut for Lent<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.buffer.as_mut().expect("it is only taken on drop")
    }
}

impl<T> Drop for Lent<'_, T> {
    fn drop(&mut self) {
        self.owner.idle().extend(self.buffer.take());
    }
}
