//! Threads that do nothing but yield.

use super::{nanoseconds_each, on_workers};
use crate::countdown::COUNTDOWN;
use crate::model::{Better, Figures, Scale, Workload};
use crate::report::grouped;
use crate::runtimes::{Program, Runtime};
use anyhow::Result;
use std::time::Instant;

const THREADS: usize = 1000;

pub fn workload(scale: Scale) -> Workload {
    let (what, yields_each) = (format!("{} threads", grouped(THREADS)), scale.pick(20_000, 20));
    let cases = [1, 2].map(|workers| on_workers(&what, workers, Switch { workers, yields_each }));
    Workload {
        name: "switch",
        title: "Switching between threads that yield",
        columns: &["ns a switch"],
        better: Better::Lower,
        cases: cases.into(),
    }
}

#[derive(Clone, Copy)]
struct Switch {
    workers: usize,
    yields_each: usize,
}

impl Program for Switch {
    fn measure<R: Runtime>(self) -> Result<Figures> {
        let Self { workers, yields_each } = self;
        R::run(workers, async move {
            COUNTDOWN.start_from(THREADS);
            let start = Instant::now();
            for _ in 0..THREADS {
                R::fork(async move {
                    for _ in 0..yields_each {
                        R::yield_now().await;
                    }
                    COUNTDOWN.count_one();
                })
                .await;
            }
            COUNTDOWN.zero().await;
            vec![nanoseconds_each(start, THREADS * yields_each)]
        })
    }
}
