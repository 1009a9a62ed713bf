//! Threads that add to a number under one mutex, each runtime's own.
//!
//! Ours and tokio's hand the lock on in order. smol's lets a newcomer take it, until a waiter has
//! starved for half a millisecond.

use super::{nanoseconds_each, on_workers};
use crate::countdown::COUNTDOWN;
use crate::model::{Better, Figures, Scale, Workload};
use crate::runtimes::{Program, Synchronizing};
use anyhow::Result;
use std::sync::Arc;
use std::time::Instant;

pub fn workload(scale: Scale) -> Workload {
    let case = |(what, threads, yields_inside, workers)| {
        let locks_each =
            scale.pick(if threads == 1 { 20_000_000 } else { 2_000_000 / threads }, 10);
        on_workers(what, workers, Locking { threads, locks_each, yields_inside, workers })
    };
    let cases = [
        ("alone", 1, false, 1),
        ("100 threads, held over a yield", 100, true, 1),
        ("100 threads, held over a yield", 100, true, 2),
        ("100 threads, held for an addition", 100, false, 2),
    ];
    Workload {
        name: "mutex",
        title: "A mutex",
        columns: &["ns a lock"],
        better: Better::Lower,
        rounds: 5,
        cases: cases.map(case).into(),
    }
}

#[derive(Clone, Copy)]
struct Locking {
    threads: usize,
    locks_each: usize,
    yields_inside: bool,
    workers: usize,
}

impl<R: Synchronizing> Program<R> for Locking {
    fn measure(self) -> Result<Figures> {
        R::run(self.workers, async move {
            COUNTDOWN.start_from(self.threads);
            let (mutex, start) = (Arc::new(R::Mutex::default()), Instant::now());
            for _ in 0..self.threads {
                R::fork(self.add::<R>(Arc::clone(&mutex))).await;
            }
            COUNTDOWN.zero().await;
            let each = nanoseconds_each(start, self.threads * self.locks_each);
            assert_eq!(*R::lock(&mutex).await, self.threads * self.locks_each);
            vec![each]
        })
    }
}

impl Locking {
    async fn add<R: Synchronizing>(self, mutex: Arc<R::Mutex>) {
        for _ in 0..self.locks_each {
            let mut count = R::lock(&mutex).await;
            if self.yields_inside {
                R::yield_now().await;
            }
            *count += 1;
        }
        COUNTDOWN.count_one();
    }
}
