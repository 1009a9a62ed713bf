//! monoio, on one core, with the same flags on its ring as compio.
//!
//! A task that wakes itself runs again at once, so it takes part in no workload that yields.

use super::Runtime;
use super::self_wake::SelfWake;
use crate::model::Side;
use anyhow::{Result, ensure};
use monoio::{IoUringDriver, RuntimeBuilder};
use send_wrapper::SendWrapper;
use std::time::Duration;

pub struct Monoio;

impl Monoio {
    /// It has no timer, which a server would pay for and not use.
    pub fn builder() -> RuntimeBuilder<IoUringDriver> {
        let mut ring = io_uring::IoUring::builder();
        ring.setup_cqsize(super::RING_COMPLETIONS);
        ring.setup_single_issuer().setup_coop_taskrun().setup_taskrun_flag().setup_defer_taskrun();
        RuntimeBuilder::new().with_entries(super::RING_ENTRIES).uring_builder(ring)
    }
}

impl Runtime for Monoio {
    const NAME: &str = "monoio";
    const SIDE: Side = Side::Peer;

    fn run<T: Send + 'static>(
        workers: usize,
        main: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        ensure!(workers == 1, "monoio has no threads that move between workers");
        Ok(Self::builder().enable_timer().build()?.block_on(main))
    }

    fn fork(body: impl Future<Output = ()> + Send + 'static) -> impl Future + Send {
        drop(monoio::spawn(body));
        std::future::ready(())
    }

    fn yield_now() -> impl Future<Output = ()> + Send {
        SelfWake::default()
    }

    fn sleep(duration: Duration) -> impl Future + Send {
        SendWrapper::new(monoio::time::sleep(duration))
    }
}
