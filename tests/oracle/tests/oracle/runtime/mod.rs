//! What the interpreter needs from a runtime.

mod on_tokio;
mod on_unspool;

pub use on_tokio::Tokio;
pub use on_unspool::Unspool;

use crate::program::{Api, LockKind};
use futures_util::future::{BoxFuture, Either};
use std::any::Any;
use std::io;
use std::pin::Pin;
use std::time::{Duration, Instant};

/// The size of each socket's buffers. Left alone, they grow until no write has to wait.
const SOCKET_BUFFER: u32 = 128 * 1024;

pub type Task<T = u64> = BoxFuture<'static, T>;

/// The writing end, and the reading end.
pub type Connection = (Box<dyn Socket>, Box<dyn Socket>);

pub trait Runtime: 'static {
    type Thread<T: Send + 'static>: Send + 'static;
    type Sleep: Future<Output = ()> + Send + 'static;

    fn fork<T: Send + 'static>(body: Task<T>) -> Task<Self::Thread<T>>;
    fn fork_now<T: Send + 'static>(body: Task<T>) -> Self::Thread<T>;
    fn fork_by_handle(body: Task) -> Self::Thread<u64>;
    fn cancel(thread: &Self::Thread<u64>);
    fn join_thread<T: Send + 'static>(thread: Self::Thread<T>) -> Task<Result<T, Ended>>;
    fn blocking<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> Task<T>;
    fn yield_now() -> Task<()>;

    fn throw<T: 'static>(thrown: u64) -> Task<T>;
    fn catch<'a, T: Send + 'a>(body: BoxFuture<'a, T>) -> BoxFuture<'a, Result<T, u64>>;

    fn join(first: Task, second: Task) -> Task<(u64, u64)>;
    fn select<'a>(
        first: impl Future<Output = u64> + Send + 'a,
        second: impl Future<Output = u64> + Send + 'a,
    ) -> BoxFuture<'a, Either<u64, u64>>;
    fn timeout<'a>(
        limit: Duration,
        body: impl Future<Output = u64> + Send + 'a,
    ) -> BoxFuture<'a, Option<u64>>;

    fn now() -> Instant;
    fn sleep_until(deadline: Instant) -> Self::Sleep;
    fn reset(sleep: Pin<&mut Self::Sleep>, deadline: Instant);

    fn lock(kind: LockKind) -> Box<dyn Lock>;
    fn channel(capacity: usize) -> (Box<dyn Sender>, Box<dyn Receiver>);
    /// A connection over loopback. The reading end resets the connection when it is dropped, so
    /// that a long run leaves no ports in `TIME_WAIT`.
    fn connection() -> Task<io::Result<Connection>>;
}

/// Why a thread gave no value.
#[derive(Debug)]
pub enum Ended {
    Threw(u64),
    Cancelled,
}

pub type Guard<'a> = Box<dyn Send + 'a>;

pub trait Lock: Send + Sync {
    fn exclusive(&self) -> BoxFuture<'_, Guard<'_>>;

    fn shared(&self) -> BoxFuture<'_, Guard<'_>> {
        self.exclusive()
    }
}

pub trait Sender: Send + Sync {
    /// Does nothing if the receiver is gone.
    fn send(&self, message: u64) -> BoxFuture<'_, ()>;
}

pub trait Receiver: Send {
    fn receive(&mut self) -> BoxFuture<'_, Option<u64>>;
}

pub trait Socket: Send {
    fn read<'a>(&'a mut self, api: Api, buffer: &'a mut [u8]) -> BoxFuture<'a, io::Result<usize>>;
    fn write_all<'a>(&'a mut self, api: Api, bytes: &'a [u8]) -> BoxFuture<'a, io::Result<()>>;
}

#[derive(Debug)]
struct Thrown(u64);

impl std::fmt::Display for Thrown {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "thrown by #{}", self.0)
    }
}

impl std::error::Error for Thrown {}

pub fn panic_message(payload: &(dyn Any + Send)) -> &str {
    let owned = payload.downcast_ref::<String>().map(String::as_str);
    owned.or_else(|| payload.downcast_ref::<&str>().copied()).unwrap_or("no message")
}
