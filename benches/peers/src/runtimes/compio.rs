//! compio, on one core, with every flag that makes its ring cheaper.

use super::Runtime;
use super::self_wake::SelfWake;
use crate::model::Side;
use anyhow::{Result, ensure};
use compio::driver::ProactorBuilder;
use compio::runtime::RuntimeBuilder;
use send_wrapper::SendWrapper;
use std::num::NonZeroU16;
use std::time::Duration;

const POOLED_BUFFERS: NonZeroU16 = NonZeroU16::new(1024).unwrap();

pub struct Compio;

impl Compio {
    pub fn block_on<T>(main: impl Future<Output = T>) -> Result<T> {
        let mut ring = ProactorBuilder::new();
        ring.capacity(super::RING_ENTRIES).cqsize(super::RING_COMPLETIONS);
        ring.single_issuer(true).coop_taskrun(true).taskrun_flag(true).defer_taskrun(true);
        ring.buffer_pool_size(POOLED_BUFFERS).buffer_pool_buffer_len(1024);
        let mut builder = RuntimeBuilder::new();
        builder.with_proactor(ring).event_interval(super::EVENT_INTERVAL as usize);
        Ok(builder.build()?.block_on(main))
    }
}

impl Runtime for Compio {
    const NAME: &str = "compio";
    const SIDE: Side = Side::Peer;

    fn run<T: Send + 'static>(
        workers: usize,
        main: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        ensure!(workers == 1, "compio has no threads that move between workers");
        Self::block_on(main)
    }

    fn fork(body: impl Future<Output = ()> + Send + 'static) -> impl Future + Send {
        compio::runtime::spawn(body).detach();
        std::future::ready(())
    }

    fn yield_now() -> impl Future<Output = ()> + Send {
        SelfWake::default()
    }

    fn sleep(duration: Duration) -> impl Future + Send {
        SendWrapper::new(compio::time::sleep(duration))
    }
}
