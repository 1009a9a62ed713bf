//! Channels and locks.

use crate::Cps;
use crate::sync::{Mutex, OwnedMutexGuard, Receiver, RecvError, SendError, Sender};
use std::sync::Arc;

/// Waits for room in a channel and sends, as [`Sender::send`] does.
pub fn sys_send<T: Send + 'static>(
    sender: &Sender<T>,
    message: T,
) -> Cps<Result<(), SendError<T>>> {
    let sender = sender.clone();
    Cps::from_future(async move { sender.send(message).await })
}

/// Waits for a channel's oldest message, as [`Receiver::recv`] does. Cancelling the wait loses no
/// message.
pub fn sys_recv<T: Send + 'static>(receiver: &Receiver<T>) -> Cps<Result<T, RecvError>> {
    let receiver = receiver.clone();
    Cps::from_future(async move { receiver.recv().await })
}

/// Waits for a lock, as [`Mutex::lock_owned`] does.
///
/// A variable in [`cps!`](crate::cps!) is only sure to live until its last use. So end the critical
/// section with `drop(guard);`, which also keeps the lock until there, or use [`sys_locked`].
///
/// ```
/// use std::sync::Arc;
/// use unspool::cps::{sys_lock, sys_yield};
/// use unspool::sync::Mutex;
///
/// let count = Arc::new(Mutex::new(0));
/// unspool::run(unspool::cps! {
///     mut guard <- sys_lock(&count);
///     *guard += 1;
///     sys_yield();
///     assert!(count.try_lock().is_none());
///     drop(guard);
/// });
/// ```
pub fn sys_lock<T: Send + 'static>(mutex: &Arc<Mutex<T>>) -> Cps<OwnedMutexGuard<T>> {
    Cps::from_future(Arc::clone(mutex).lock_owned())
}

/// Waits for a lock, and holds it until the computation that `body` makes of its value has ended.
///
/// ```
/// use std::sync::Arc;
/// use unspool::cps::{sys_locked, sys_nbio};
/// use unspool::sync::Mutex;
///
/// let count = Arc::new(Mutex::new(0));
/// let other = Arc::clone(&count);
/// let is_held = unspool::run(sys_locked(&count, |count| {
///     *count += 1;
///     sys_nbio(move || other.try_lock().is_none())
/// }));
/// assert!(is_held && count.try_lock().is_some());
/// ```
pub fn sys_locked<T: Send + 'static, A: Send + 'static>(
    mutex: &Arc<Mutex<T>>,
    body: impl FnOnce(&mut T) -> Cps<A> + Send + 'static,
) -> Cps<A> {
    sys_lock(mutex).bind(|mut guard| {
        body(&mut guard).map(move |value| {
            drop(guard);
            value
        })
    })
}
