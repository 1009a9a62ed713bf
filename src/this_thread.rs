//! The thread that is running: its identity, its tags and its own values.
//!
//! None of these is a system call. A scheduler sees a changed tag at the thread's next node, and
//! after a change the next effect stops for one.

use crate::machine::{Step, running};
use crate::trace::{Tag, ThreadId};
use std::any::Any;
use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, PoisonError};

/// The running thread's identity, or `None` outside a thread.
#[inline]
pub fn id() -> Option<ThreadId> {
    ThreadId::running()
}

/// The running thread's [serial](crate::Thread::serial), which no other ever has. `None` outside a
/// thread.
pub fn serial() -> Option<u64> {
    crate::trace::serial_of_running_thread()
}

/// A copy of the running thread's [`Tag`] of this type. `None` if it has none, or outside a thread.
#[inline]
pub fn tag<T: Tag + Clone>() -> Option<T> {
    running::with_tags(|tags| tags.get().cloned()).flatten()
}

/// Gives the running thread a [`Tag`], and returns the one that this replaces.
///
/// # Panics
/// Outside a thread, and in a method of one of its tags.
#[track_caller]
pub fn set_tag<T: Tag>(tag: T) -> Option<T> {
    Step::stop_at_next_call();
    running::with_tags_mut(|tags| tags.insert(tag))
        .expect("call `set_tag` in a thread, and neither in `with_tag` nor in a method of a tag")
}

/// Lends the running thread's [`Tag`] of this type to `change`, in which the thread has no tags.
/// `None` if it has no such tag, or outside a thread.
pub fn with_tag<T: Tag, R>(change: impl FnOnce(&mut T) -> R) -> Option<R> {
    running::has_tags().then_some(())?;
    Step::stop_at_next_call();
    running::with_tags_mut(|tags| tags.get_mut().map(change))?
}

/// Takes a [`Tag`] away from the running thread.
pub fn remove_tag<T: Tag>() -> Option<T> {
    running::has_tags().then_some(())?;
    Step::stop_at_next_call();
    running::with_tags_mut(|tags| tags.remove())?
}

/// A value that each thread has its own of, and that follows it from worker to worker.
///
/// A thread makes its value at the first use, and drops it when it ends. Children start afresh;
/// for a value that they inherit, use a [`Tag`].
///
/// ```
/// use unspool::this_thread::Local;
///
/// static CALLS: Local<u32> = Local::new(|| 0);
///
/// unspool::run(async {
///     CALLS.with(|calls| *calls += 1);
///     let child = unspool::fork(async { CALLS.get() }).await;
///     assert_eq!((child.join().await.unwrap(), CALLS.get()), (0, 1));
/// });
/// ```
pub struct Local<T> {
    make: fn() -> T,
    /// Its address is its identity, and a `const` has none. With a cell, a `const` cannot be
    /// borrowed for `'static`, so using one does not compile.
    _only_static: AtomicBool,
}

/// By the address of their `Local`, and `None` while lent out. The mutex is never locked: it only
/// makes the values `Sync`.
#[derive(Default)]
struct Locals(Mutex<Vec<(usize, Slot)>>);

type Slot = Option<Box<dyn Any + Send>>;

impl Tag for Locals {}

/// A value that is out of its thread's tags, so that its user can reach the others.
struct Loan {
    key: usize,
    value: Slot,
}

impl<T: Send + 'static> Local<T> {
    /// Declares a value that starts as what `make` returns. It must be a `static`.
    pub const fn new(make: fn() -> T) -> Self {
        Self { make, _only_static: AtomicBool::new(false) }
    }

    /// Lends the running thread's value to `access`.
    ///
    /// # Panics
    /// Outside a thread, which includes a [`blio`](crate::blio) job, and inside another use of the
    /// same value.
    #[track_caller]
    pub fn with<R>(&'static self, access: impl FnOnce(&mut T) -> R) -> R {
        self.try_with(access).expect("a `Local` was used outside a thread: use `try_with` there")
    }

    /// Like [`with`](Self::with), but gives `None` outside a thread. That is where a destructor
    /// runs when a scheduler drops its thread. It also does so in a method of a [`Tag`].
    ///
    /// # Panics
    /// Inside another use of the same value.
    #[track_caller]
    pub fn try_with<R>(&'static self, access: impl FnOnce(&mut T) -> R) -> Option<R> {
        let key = std::ptr::from_ref(self).addr();
        let value = with_slots(|slots| match slots.iter_mut().find(|(at, _)| *at == key) {
            Some((_, slot)) => slot.take().map(Some),
            None => {
                slots.push((key, None));
                Some(None)
            }
        })?;
        let value = value.expect("a `Local` was used inside its own `with`: use the value it lent");
        let mut loan = Loan { key, value };
        let value = loan.value.get_or_insert_with(|| Box::new((self.make)()));
        value.downcast_mut().map(access)
    }

    /// A copy of the running thread's value. It panics as [`with`](Self::with) does.
    #[track_caller]
    pub fn get(&'static self) -> T
    where
        T: Clone,
    {
        self.with(|value| value.clone())
    }

    /// Sets the running thread's value, and returns the old one. It panics as
    /// [`with`](Self::with) does.
    #[track_caller]
    pub fn replace(&'static self, value: T) -> T {
        self.with(|old| std::mem::replace(old, value))
    }
}

fn with_slots<R>(access: impl FnOnce(&mut Vec<(usize, Slot)>) -> R) -> Option<R> {
    running::with_tags_mut(|tags| {
        let Locals(slots) = tags.get_or_default();
        access(slots.get_mut().unwrap_or_else(PoisonError::into_inner))
    })
}

impl Drop for Loan {
    fn drop(&mut self) {
        with_slots(|slots| {
            let index = slots.iter().position(|(at, _)| *at == self.key)?;
            match self.value.take() {
                // Making it panicked.
                None => slots.remove(index).1,
                value => std::mem::replace(&mut slots[index].1, value),
            }
        });
    }
}

impl<T> fmt::Debug for Local<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Local").finish_non_exhaustive()
    }
}
