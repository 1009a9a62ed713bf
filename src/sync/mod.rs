//! Locks, channels and notifications, which park the thread and not its worker.
//!
//! | to | use |
//! |---|---|
//! | pass each message to one of many receivers | [`channel`], [`unbounded`] |
//! | do so for one receiver, with tokio's signatures | [`mpsc`] |
//! | pass each message to all receivers | [`broadcast`] |
//! | share the latest value | [`watch`] |
//! | give one result to one | [`oneshot`] |
//! | give one result to many | [`Promise`], [`SetOnce`] |
//! | make a value on its first use | [`OnceCell`] |
//! | guard data across a wait | [`Mutex`], [`RwLock`] |
//! | wait for a change to that data | [`Condvar`] |
//! | wake a thread | [`Notify`] |
//! | limit how many do something | [`Semaphore`], [`ClosableSemaphore`] |
//! | meet | [`Barrier`] |
//!
//! All of them keep to these rules.
//! - **Fair.** Threads are served in the order in which they began to wait, and a newcomer never
//!   takes what a waiter is due.
//! - **Safe to cancel.** A wait that is dropped has had no effect, and whatever it had been granted
//!   goes to the next in line.
//! - **Cheap.** A wait that need not wait allocates nothing and is no node of the trace, except
//!   that a step yields after 128 of them. One that must wait is a [`Wait`](crate::Trace::Wait)
//!   node.
//! - **Portable.** They need only a `Waker`, so they work under any scheduler, between runtimes,
//!   under other executors, and in a [`Cps`](crate::Cps) through
//!   [`from_future`](crate::Cps::from_future).
//!
//! No lock is poisoned by a panic. For data that is never held across a wait, `std`'s locks do
//! well.

mod barrier;
pub mod broadcast;
mod channel;
mod condvar;
mod event_count;
mod guards;
pub mod mpsc;
mod mutex;
mod notify;
mod once;
pub mod oneshot;
mod permits;
mod promise;
mod rwlock;
mod semaphore;
mod wait_queue;
pub mod watch;

pub use barrier::Barrier;
pub use channel::{
    Messages, OwnedReservation, Receiver, RecvError, Reservation, Reservations, SendError,
    SendTimeoutError, Sender, TryRecvError, TrySendError, WeakSender, channel, unbounded,
};
pub use condvar::{Condvar, Interrupted, Interruptible};
pub use guards::{
    MappedMutexGuard, OwnedMappedMutexGuard, OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard,
    OwnedRwLockWriteGuard, RwLockMappedReadGuard, RwLockMappedWriteGuard,
};
pub use mutex::{Mutex, MutexGuard, OwnedMutexGuard};
pub use notify::{Notified, Notify, OwnedNotified};
pub use once::{OnceCell, SetError, SetOnce, SetOnceError};
pub use promise::{Promise, Rejection, Resolver, Settled, promise};
pub use rwlock::{RwLock, RwLockReadGuard, RwLockWriteGuard};
pub use semaphore::{
    AcquireError, ClosableSemaphore, OwnedPermit, OwnedSemaphorePermit, Permit, Semaphore,
    SemaphorePermit, TryAcquireError,
};
pub(crate) use wait_queue::{Monitor, Wakeups};
