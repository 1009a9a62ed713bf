//! Li and Zdancewic's worst case for STM: a thread on each worker adds to one shared number.

use super::nanoseconds_each;
use crate::model::{Better, Case, Contestant, Figures, Needs, Scale, Side, Workload};
use anyhow::Result;
use std::sync::Arc;
use std::time::Instant;
use unspool::stm::{TVar, atomically};

pub fn workload(scale: Scale) -> Workload {
    let each = scale.pick(3_000_000, 100);
    let case = |workers: usize| {
        let contestants = vec![
            Contestant::reporting("TVar", Side::Ours, move || measure::<TVar<_>>(workers, each)),
            Contestant::reporting("sync::Mutex", Side::Peer, move || {
                measure::<unspool::sync::Mutex<_>>(workers, each)
            }),
            Contestant::reporting("std's Mutex", Side::Peer, move || {
                measure::<std::sync::Mutex<_>>(workers, each)
            }),
        ];
        Case::new(format!("workers: {workers}"), contestants)
            .needing(Needs { cpus: workers, ..Needs::default() })
    };
    Workload {
        name: "stm",
        title: "Every worker adds to one number",
        columns: &["ns an addition"],
        better: Better::Lower,
        rounds: 5,
        cases: [1, 2].map(case).into(),
    }
}

trait Counter: Default + Send + Sync + 'static {
    /// Returns the new count.
    fn add(&self, amount: usize) -> impl Future<Output = usize> + Send;
}

fn add(count: &mut usize, amount: usize) -> usize {
    *count += amount;
    *count
}

impl Counter for TVar<usize> {
    fn add(&self, amount: usize) -> impl Future<Output = usize> + Send {
        atomically(move |tx| self.modify(tx, |count| add(count, amount)))
    }
}

impl Counter for unspool::sync::Mutex<usize> {
    async fn add(&self, amount: usize) -> usize {
        add(&mut *self.lock().await, amount)
    }
}

impl Counter for std::sync::Mutex<usize> {
    async fn add(&self, amount: usize) -> usize {
        add(&mut self.lock().expect("nothing panics under it"), amount)
    }
}

fn measure<C: Counter>(workers: usize, each: usize) -> Result<Figures> {
    let runtime = unspool::Runtime::builder().workers(workers).build()?;
    let (handle, counter) = (runtime.handle(), Arc::new(C::default()));
    runtime.run(async move {
        let start = Instant::now();
        let adder = |worker| {
            let counter = Arc::clone(&counter);
            handle.fork_on(worker, async move {
                for _ in 0..each {
                    counter.add(1).await;
                }
            })
        };
        for adder in (0..workers).map(adder).collect::<Vec<_>>() {
            adder.join().await?;
        }
        let figure = nanoseconds_each(start, workers * each);
        assert_eq!(counter.add(0).await, workers * each);
        Ok(vec![figure])
    })
}
