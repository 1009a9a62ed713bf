//! Where threads wait for their wakers.
//!
//! A thread *registers* when it first parks in a lot, and stays registered until it ends or parks in
//! another, so that parking and waking take no lock. A registered thread is in the registry, has a
//! record that names the lot, and holds one count of the lot's `Arc`.

use super::Owner;
use super::header::FramePtr;
use super::record::{self, Record, Records};
use crate::primitives::{BriefLock, os_thread_local};
use crate::trace::{Event, Reason, Thread};
use std::cell::Cell;
use std::fmt;
use std::ptr::NonNull;
use std::sync::Arc;

/// Holds the threads that wait, and gives each back when it is woken.
///
/// A scheduler parks the thread of a [`Wait`](crate::Trace::Wait) or [`Blio`](crate::Trace::Blio)
/// node here. Dropping the lot drops the threads that are still parked.
///
/// ```
/// use std::sync::mpsc;
/// use unspool::trace::{Lot, Thread, Trace};
///
/// let (sender, woken) = mpsc::channel();
/// let lot = Lot::new(move |thread| drop(sender.send(thread)));
///
/// let (first, handle) = Thread::with_handle(async {});
/// let second = Thread::new(handle.join());
/// let Trace::Wait(_, second) = second.force() else { unreachable!() };
/// assert!(lot.park(second).is_none());
///
/// assert!(matches!(first.force(), Trace::Ret));
/// assert!(matches!(woken.recv().unwrap().force(), Trace::Ret));
/// ```
pub struct Lot(Arc<Shared>);

pub(super) struct Shared {
    resume: Box<dyn Fn(Thread) + Send + Sync>,
    registry: BriefLock<Registry>,
    /// Those of its threads that have no tags.
    pub(super) records: Records,
}

/// Each is alive, because a thread leaves before it ends, and has its index as its slot.
#[derive(Default)]
struct Registry(Vec<FramePtr>);

// SAFETY: slots are plain data, used under its lock. Of a thread, the registry touches only the state
// word until that has made it the owner, and an owner is `Send`.
unsafe impl Send for Registry {}

type Interceptor<'a> = dyn Fn(Thread) -> Option<Thread> + 'a;

os_thread_local! {
    /// Set only while `Lot::intercept` borrows it, further up this stack.
    static INTERCEPTOR: Cell<Option<NonNull<Interceptor<'static>>>> = Cell::new(None);
}

/// A registry keeps at least this many slots when it shrinks.
const MIN_SLOTS: usize = 1024;

impl Lot {
    /// Makes a lot that passes each woken thread to `resume`.
    ///
    /// `resume` runs inside `Waker::wake`, on any OS thread and perhaps under the waker's locks. It
    /// should queue the thread, and neither force nor drop it. It lives as long as any thread that
    /// last parked here, so a queue that it owns must be emptied in the end, as a channel is.
    pub fn new(resume: impl Fn(Thread) + Send + Sync + 'static) -> Self {
        let (registry, records) = Default::default();
        Self(Arc::new(Shared { resume: Box::new(resume), registry, records }))
    }

    /// Parks `thread` until its waker is woken, or returns it if that has already happened.
    #[inline(always)]
    #[must_use = "a thread that is returned is ready to run"]
    pub fn park(&self, thread: Thread) -> Option<Thread> {
        let frame = match thread.into_owner() {
            Ok(owner) => owner.into_frame(),
            Err(with_nodes_left) => return Some(with_nodes_left),
        };
        // SAFETY: we own the thread, up to a successful `park`. It is registered here by then, which
        // is what whoever unparks it relies on.
        unsafe {
            if !self.has_registered(frame) {
                self.register(frame);
            }
            (!frame.header().state.park()).then(|| not_parked(Owner::from_frame(frame)))
        }
    }

    /// Runs `body`, and offers `take` every thread that is woken on this OS thread meanwhile. One
    /// that it gives back goes to its lot's `resume` as usual.
    ///
    /// This lets a loop put its [own](Self::is_home_of) threads in a queue that no other OS thread
    /// can reach, with no atomic operation. `take` runs where `resume` does, under the same rules.
    pub fn intercept<R>(take: &dyn Fn(Thread) -> Option<Thread>, body: impl FnOnce() -> R) -> R {
        struct Restore(Option<NonNull<Interceptor<'static>>>);

        impl Drop for Restore {
            fn drop(&mut self) {
                INTERCEPTOR.with(|interceptor| interceptor.set(self.0));
            }
        }

        // SAFETY: only the lifetime changes, and the pointer is withdrawn before that ends.
        let take = unsafe {
            std::mem::transmute::<NonNull<Interceptor<'_>>, NonNull<Interceptor<'static>>>(
                take.into(),
            )
        };
        let _restore = Restore(INTERCEPTOR.with(|interceptor| interceptor.replace(Some(take))));
        body()
    }

    /// Takes out every thread that is parked, without waking it.
    pub fn evict(&self) -> Vec<Thread> {
        let registry = self.0.registry.lock();
        // SAFETY: the lock keeps the frames alive, and clearing `PARKED` makes us their owner.
        let evict = |&frame: &FramePtr| unsafe {
            frame.header().state.unpark().then(|| Thread::with_owner(Owner::from_frame(frame)))
        };
        registry.0.iter().filter_map(evict).collect()
    }

    /// Stops counting `thread` as a [resident](Self::residents), for one that goes to another
    /// scheduler.
    pub fn forget(&self, thread: &mut Thread) {
        if self.is_home_of(thread)
            && let Some(owner) = thread.owner_mut()
        {
            // SAFETY: the owner is borrowed exclusively for the call.
            unsafe { leave(owner.frame()) };
        }
    }

    /// The number of live threads that last parked here, whether or not they are parked now.
    pub fn residents(&self) -> usize {
        self.0.registry.lock().0.len()
    }

    /// Whether this is where `thread` last parked.
    #[inline]
    pub fn is_home_of(&self, thread: &Thread) -> bool {
        // SAFETY: the owner is borrowed for the call.
        thread.owner().is_some_and(|owner| unsafe { self.has_registered(owner.frame()) })
    }

    /// # Safety
    /// The caller owns the thread, or has borrowed its owner.
    #[inline]
    unsafe fn has_registered(&self, frame: FramePtr) -> bool {
        // SAFETY: by the contract.
        unsafe { frame.record() }.lot == Arc::as_ptr(&self.0)
    }

    /// # Safety
    /// The caller owns the thread, which is not registered here.
    #[inline(never)]
    unsafe fn register(&self, frame: FramePtr) {
        // SAFETY: by the contract.
        unsafe { leave(frame) };
        let mut registry = self.0.registry.lock();
        let slot = u32::try_from(registry.0.len()).expect("over 4 billion threads in one lot");
        registry.0.push(frame);
        let lot = Arc::into_raw(Arc::clone(&self.0));
        // SAFETY: we own the thread and hold the lock. From here it keeps the lot alive.
        unsafe {
            frame.header().slot.with_mut(|field| *field = slot);
            drop(registry);
            record::assign(frame, Record { lot, ..*frame.record() });
        }
    }
}

/// Ends the thread's registration, if it has one.
///
/// # Safety
/// The caller owns the live thread.
#[inline]
pub(super) unsafe fn leave(frame: FramePtr) {
    // SAFETY: by the contract. The record changes first, as the old one may go with the lot.
    unsafe {
        let record = *frame.record();
        if !record.lot.is_null() {
            record::assign(frame, Record { lot: std::ptr::null(), ..record });
            unregister(frame, record.lot);
        }
    }
}

/// # Safety
/// The caller owns the thread, which is registered in `lot` but whose record no longer says so.
pub(super) unsafe fn unregister(frame: FramePtr, lot: *const Shared) {
    // SAFETY: this takes over the count that `register` made. The slots of the registry's threads are
    // ours under the lock.
    unsafe {
        let lot = Arc::from_raw(lot);
        let Registry(threads) = &mut *lot.registry.lock();
        let slot = frame.header().slot.with(|slot| *slot);
        threads.swap_remove(slot as usize);
        if let Some(moved) = threads.get(slot as usize) {
            moved.header().slot.with_mut(|field| *field = slot);
        }
        if threads.capacity() > MIN_SLOTS.max(threads.len() * 4) {
            threads.shrink_to(MIN_SLOTS.max(threads.len() * 2));
        }
    }
}

/// Gives a woken thread back to its scheduler.
///
/// # Safety
/// The caller has just cleared the thread's `PARKED` bit.
#[inline(always)]
pub(super) unsafe fn resume(frame: FramePtr) {
    // SAFETY: we own the thread, and the interceptor is still borrowed.
    let left = unsafe {
        let thread = woken(Owner::from_frame(frame));
        match INTERCEPTOR.with(Cell::get) {
            Some(take) => take.as_ref()(thread),
            None => Some(thread),
        }
    };
    if let Some(thread) = left {
        send_home(thread);
    }
}

/// For a thread that was woken before it could park, by whom is not known.
#[cold]
fn not_parked(owner: Owner) -> Thread {
    Reason::Continues.during(|| woken(owner))
}

#[inline(always)]
fn woken(owner: Owner) -> Thread {
    owner.tags().observe(Event::Woken);
    Thread::with_owner(owner)
}

/// A thread that has no home, which only an interceptor can have put here, is dropped.
#[inline(never)]
fn send_home(thread: Thread) {
    // SAFETY: the owner is borrowed. A registered thread keeps its lot alive, but may end
    // elsewhere before the call returns, so the call needs one of its own.
    unsafe {
        if let Some(lot) = thread.owner().map(|owner| owner.frame().record().lot)
            && !lot.is_null()
        {
            Arc::increment_strong_count(lot);
            (Arc::from_raw(lot).resume)(thread);
        }
    }
}

impl Drop for Lot {
    fn drop(&mut self) {
        // All are unparked before any is dropped, so a chain of wake-ups cannot recurse.
        drop(self.evict());
    }
}

impl fmt::Debug for Lot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lot").field("residents", &self.residents()).finish()
    }
}
