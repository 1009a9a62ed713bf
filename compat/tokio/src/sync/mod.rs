//! Channels, locks and notifications: those of [`unspool::sync`], with tokio's signatures.
//!
//! So they spend from the task's budget, show in reports of deadlocks, and are interleaved by the
//! simulator. They need no runtime.

mod barrier;
pub mod broadcast;
mod cast;
pub mod mpsc;
mod mutex;
mod notify;
pub mod oneshot;
mod rwlock;
mod rwlock_guards;
mod semaphore;
mod set_once;
pub mod watch;
mod wrap;

pub use barrier::{Barrier, BarrierWaitResult};
pub use mutex::{Mutex, MutexGuard, OwnedMutexGuard, TryLockError};
pub use notify::Notify;
pub use rwlock::RwLock;
pub use rwlock_guards::{
    OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard, OwnedRwLockWriteGuard,
    RwLockMappedWriteGuard, RwLockReadGuard, RwLockWriteGuard,
};
pub use semaphore::{
    AcquireError, OwnedSemaphorePermit, Semaphore, SemaphorePermit, TryAcquireError,
};
pub use set_once::SetOnce;
pub use unspool::sync::{
    MappedMutexGuard, OnceCell, OwnedMappedMutexGuard, SetError, SetOnceError,
};

/// The futures that have names.
pub mod futures {
    pub use super::notify::{Notified, OwnedNotified};
}
