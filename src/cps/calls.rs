//! The system calls as computations. Each is its `async` twin, embedded.

use super::Cps;
use crate::{Interest, JoinHandle};
use std::io;
use std::os::fd::AsFd;

/// Starts a thread: a [`Fork`](crate::Trace::Fork) node, as [`fork`](crate::fork) gives.
pub fn sys_fork<A: Send + 'static>(child: Cps<A>) -> Cps<JoinHandle<A>> {
    Cps::from_future(async move { crate::fork(child).await })
}

/// Lets other threads run: a [`Yield`](crate::Trace::Yield) node.
pub fn sys_yield() -> Cps<()> {
    Cps::from_future(crate::yield_now())
}

/// Ends the thread, whatever its continuation: a [`Ret`](crate::Trace::Ret) node, as
/// [`exit`](crate::exit) gives.
pub fn sys_ret<A: Send + 'static>() -> Cps<A> {
    Cps::from_future(crate::exit())
}

/// Has an effect that does not block: an [`Nbio`](crate::Trace::Nbio) node.
pub fn sys_nbio<A: Send + 'static>(effect: impl FnOnce() -> A + Send + 'static) -> Cps<A> {
    Cps::from_future(crate::nbio(effect))
}

/// Waits until a descriptor is ready: a [`Wait`](crate::Trace::Wait) node, as
/// [`wait`](crate::wait) gives. An `Arc` of a socket lets the thread keep it.
pub fn sys_wait(descriptor: impl AsFd + Send + 'static, interest: Interest) -> Cps<io::Result<()>> {
    Cps::from_future(crate::wait(descriptor, interest))
}

/// Runs a job that may block: a [`Blio`](crate::Trace::Blio) node, as [`blio`](crate::blio) gives.
pub fn sys_blio<A: Send + 'static>(job: impl FnOnce() -> A + Send + 'static) -> Cps<A> {
    Cps::from_future(crate::blio(job))
}
