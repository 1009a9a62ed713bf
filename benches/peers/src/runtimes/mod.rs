//! The runtimes behind one trait, so that a workload is written once.

pub mod compio;
pub mod monoio;
mod self_wake;
pub mod smol;
pub mod tokio;
pub mod unspool;

use crate::model::{Contestant, Figures, Side};
use anyhow::Result;
use std::fmt::Debug;
use std::ops::DerefMut;
use std::time::Duration;

/// Turns between a peer's looks at the kernel. The default of 61 would charge it for far more system
/// calls than unspool makes, which looks every 100 µs.
const EVENT_INTERVAL: u32 = 1024;
const RING_ENTRIES: u32 = 4096;
/// Room for a completion from every connection at once.
const RING_COMPLETIONS: u32 = 32_768;

/// Each function returns the runtime's own future: a wrapper would add to the size of a thread.
pub trait Runtime: 'static {
    const NAME: &str;
    const SIDE: Side;

    /// Runs `main` as an ordinary thread, and abandons the threads that outlive it.
    fn run<T: Send + 'static>(
        workers: usize,
        main: impl Future<Output = T> + Send + 'static,
    ) -> Result<T>;

    /// Starts a thread, which is detached once the output is dropped.
    fn fork(body: impl Future<Output = ()> + Send + 'static) -> impl Future + Send;

    fn yield_now() -> impl Future<Output = ()> + Send;

    fn sleep(duration: Duration) -> impl Future + Send;
}

/// A runtime that has channels and locks of its own.
pub trait Synchronizing: Runtime {
    type Sender: Clone + Send + Sync;
    type Receiver: Send;
    type Mutex: Default + Send + Sync;

    /// A channel with room for one message.
    fn channel() -> (Self::Sender, Self::Receiver);

    fn send(
        sender: &Self::Sender,
        message: u32,
    ) -> impl Future<Output = Result<(), impl Debug>> + Send;

    fn recv(
        receiver: &mut Self::Receiver,
    ) -> impl Future<Output = impl IntoIterator<Item = u32>> + Send;

    fn lock(
        mutex: &Self::Mutex,
    ) -> impl Future<Output = impl DerefMut<Target = usize> + Send> + Send;
}

/// A measurement that the runtime `R` can take.
pub trait Program<R>: Copy + 'static {
    fn measure(self) -> Result<Figures>;
}

/// A measurement for every runtime that has several workers.
pub trait Portable:
    Program<unspool::Unspool> + Program<tokio::Tokio> + Program<smol::Smol>
{
}

impl<P: Program<unspool::Unspool> + Program<tokio::Tokio> + Program<smol::Smol>> Portable for P {}

/// `program` on each of those.
pub fn contestants(program: impl Portable) -> Vec<Contestant> {
    vec![on::<unspool::Unspool>(program), on::<tokio::Tokio>(program), on::<smol::Smol>(program)]
}

pub fn on<R: Runtime>(program: impl Program<R>) -> Contestant {
    Contestant::reporting(R::NAME, R::SIDE, move || program.measure())
}

/// Whether the kernel allows a ring with the flags that monoio and compio are given.
pub fn has_rings() -> bool {
    static ANSWER: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| {
        io_uring::IoUring::<io_uring::squeue::Entry>::builder()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .build(2)
            .is_ok()
    });
    *ANSWER
}
