//! unspool, with its default settings.

use super::Runtime;
use crate::model::Side;
use anyhow::Result;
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
