//! The runtimes behind one trait, so that a workload is written once.

mod self_wake;
pub mod smol;
pub mod tokio;
mod unspool;

use crate::model::{Contestant, Figures, Side};
use anyhow::Result;
use std::fmt::Debug;
use std::ops::DerefMut;
use std::time::Duration;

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

/// A measurement that any runtime can take.
pub trait Program: Copy + 'static {
    fn measure<R: Runtime>(self) -> Result<Figures>;
}

/// `program` on each runtime.
pub fn contestants(program: impl Program) -> Vec<Contestant> {
    vec![on::<unspool::Unspool>(program), on::<tokio::Tokio>(program), on::<smol::Smol>(program)]
}

fn on<R: Runtime>(program: impl Program) -> Contestant {
    Contestant::reporting(R::NAME, R::SIDE, move || program.measure::<R>())
}
