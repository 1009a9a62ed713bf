//! smol: one executor, run by an OS thread for each worker.

use super::self_wake::SelfWake;
use super::{Runtime, Synchronizing};
use crate::model::Side;
use anyhow::Result;
use async_executor::StaticExecutor;
use std::fmt::Debug;
use std::ops::DerefMut;
use std::time::Duration;

/// Unlike `smol::Executor`, it keeps no list of its tasks, so they are smaller and faster to start.
static EXECUTOR: StaticExecutor = StaticExecutor::new();

pub struct Smol;

impl Runtime for Smol {
    const NAME: &str = "smol";
    const SIDE: Side = Side::Peer;

    fn run<T: Send + 'static>(
        workers: usize,
        main: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let (keep_running, stopped) = smol::channel::bounded::<()>(1);
        std::thread::scope(|scope| {
            let _keep_running = keep_running;
            for _ in 1..workers {
                scope.spawn(|| smol::block_on(EXECUTOR.run(stopped.recv())));
            }
            Ok(smol::block_on(EXECUTOR.run(EXECUTOR.spawn(main))))
        })
    }

    fn fork(body: impl Future<Output = ()> + Send + 'static) -> impl Future + Send {
        EXECUTOR.spawn(body).detach();
        std::future::ready(())
    }

    fn yield_now() -> impl Future<Output = ()> + Send {
        SelfWake::default()
    }

    fn sleep(duration: Duration) -> impl Future + Send {
        smol::Timer::after(duration)
    }
}

impl Synchronizing for Smol {
    type Sender = smol::channel::Sender<u32>;
    type Receiver = smol::channel::Receiver<u32>;
    type Mutex = smol::lock::Mutex<usize>;

    fn channel() -> (Self::Sender, Self::Receiver) {
        smol::channel::bounded(1)
    }

    fn send(
        sender: &Self::Sender,
        message: u32,
    ) -> impl Future<Output = Result<(), impl Debug>> + Send {
        sender.send(message)
    }

    fn recv(
        receiver: &mut Self::Receiver,
    ) -> impl Future<Output = impl IntoIterator<Item = u32>> + Send {
        receiver.recv()
    }

    fn lock(
        mutex: &Self::Mutex,
    ) -> impl Future<Output = impl DerefMut<Target = usize> + Send> + Send {
        mutex.lock()
    }
}
