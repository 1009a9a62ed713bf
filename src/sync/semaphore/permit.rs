use super::super::permits::Lock;
use super::{ClosableSemaphore, Semaphore, checked};
use std::sync::Arc;

macro_rules! permit {
    ($(#[$doc:meta])* $name:ident $(<$a:lifetime>)?, $handle:ty, $borrowed:ty) => {
        $(#[$doc])*
        #[derive(Debug)]
        #[must_use = "dropping a permit gives it back"]
        pub struct $name $(<$a>)? {
            pub(super) semaphore: $handle,
            pub(super) count: usize,
        }

        impl $(<$a>)? $name $(<$a>)? {
            /// Uses the permits up, so that the semaphore has that many fewer.
            pub fn forget(mut self) {
                self.count = 0;
            }

            /// Adds the permits of `other` to these.
            ///
            /// # Panics
            /// If they are of another semaphore, or would be more than a semaphore can have.
            #[track_caller]
            pub fn merge(&mut self, other: Self) {
                assert!(
                    std::ptr::eq(self.semaphore.permits(), other.semaphore.permits()),
                    "permits of different semaphores cannot be merged"
                );
                self.count = checked(self.count + other.count);
                other.forget();
            }

            /// Moves `count` of the permits to a new value, if there are that many.
            pub fn split(&mut self, count: usize) -> Option<Self> {
                self.count = self.count.checked_sub(count)?;
                Some(Self { semaphore: Clone::clone(&self.semaphore), count })
            }

            /// How many permits these are.
            pub fn num_permits(&self) -> usize {
                self.count
            }

            /// The semaphore that they are of.
            pub fn semaphore(&self) -> $borrowed {
                &self.semaphore
            }
        }

        impl $(<$a>)? Drop for $name $(<$a>)? {
            #[inline]
            fn drop(&mut self) {
                self.semaphore.give_back(self.count);
            }
        }
    };
}

permit! {
    /// Permits of a [`Semaphore`], which go back to it when this is dropped.
    Permit<'a>, &'a Semaphore, &'a Semaphore
}
permit! {
    /// A [`Permit`] that can be given to another thread.
    OwnedPermit, Arc<Semaphore>, &Arc<Semaphore>
}
permit! {
    /// Permits of a [`ClosableSemaphore`], which go back to it when this is dropped.
    SemaphorePermit<'a>, &'a ClosableSemaphore, &'a ClosableSemaphore
}
permit! {
    /// A [`SemaphorePermit`] that can be given to another thread.
    OwnedSemaphorePermit, Arc<ClosableSemaphore>, &Arc<ClosableSemaphore>
}
