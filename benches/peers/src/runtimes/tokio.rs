//! tokio: current-thread for one worker, multi-thread for more.

use super::self_wake::SelfWake;
use super::{EVENT_INTERVAL, Runtime, Synchronizing};
use crate::model::Side;
use anyhow::Result;
use std::fmt::Debug;
use std::ops::DerefMut;
use std::time::Duration;
use tokio::runtime::Builder;

pub struct Tokio;

impl Runtime for Tokio {
    const NAME: &str = "tokio";
    const SIDE: Side = Side::Peer;

    fn run<T: Send + 'static>(
        workers: usize,
        main: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let mut builder =
            if workers == 1 { Builder::new_current_thread() } else { Builder::new_multi_thread() };
        let runtime =
            builder.worker_threads(workers).event_interval(EVENT_INTERVAL).enable_all().build()?;
        // Spawned, so that its children go to a worker's own queue and not the shared one.
        Ok(runtime.block_on(runtime.spawn(main))?)
    }

    fn fork(body: impl Future<Output = ()> + Send + 'static) -> impl Future + Send {
        drop(tokio::spawn(body));
        std::future::ready(())
    }

    fn yield_now() -> impl Future<Output = ()> + Send {
        SelfWake::default()
    }

    fn sleep(duration: Duration) -> impl Future + Send {
        tokio::time::sleep(duration)
    }
}

impl Synchronizing for Tokio {
    type Sender = tokio::sync::mpsc::Sender<u32>;
    type Receiver = tokio::sync::mpsc::Receiver<u32>;
    type Mutex = tokio::sync::Mutex<usize>;

    fn channel() -> (Self::Sender, Self::Receiver) {
        tokio::sync::mpsc::channel(1)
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
