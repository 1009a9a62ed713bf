//! unspool, with its default settings.

use super::{Runtime, Synchronizing};
use crate::model::Side;
use anyhow::Result;
use std::fmt::Debug;
use std::ops::DerefMut;
use std::time::Duration;

pub struct Unspool;

impl Runtime for Unspool {
    const NAME: &str = "unspool";
    const SIDE: Side = Side::Ours;

    fn run<T: Send + 'static>(
        workers: usize,
        main: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        Ok(unspool::Runtime::builder().workers(workers).build()?.run(main))
    }

    fn fork(body: impl Future<Output = ()> + Send + 'static) -> impl Future + Send {
        unspool::fork(body)
    }

    fn yield_now() -> impl Future<Output = ()> + Send {
        unspool::yield_now()
    }

    fn sleep(duration: Duration) -> impl Future + Send {
        unspool::time::sleep(duration)
    }
}

impl Synchronizing for Unspool {
    type Sender = unspool::sync::Sender<u32>;
    type Receiver = unspool::sync::Receiver<u32>;
    type Mutex = unspool::sync::Mutex<usize>;

    fn channel() -> (Self::Sender, Self::Receiver) {
        unspool::sync::channel(1)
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
