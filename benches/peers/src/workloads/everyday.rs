//! The shapes that ordinary programs are made of, written once and compiled for unspool and tokio.

mod on_tokio;
mod on_unspool;

use crate::model::{Better, Case, Contestant, Needs, Scale, Workload};
use crate::runtimes::Runtime;
use crate::runtimes::tokio::Tokio;
use crate::runtimes::unspool::Unspool;
use anyhow::Result;
use std::time::Instant;

#[derive(Clone, Copy)]
enum Shape {
    ForkAndJoin,
    Tree,
    Timeouts,
    Senders,
    ReadLocks,
    BlockingJobs,
    SmallFiles,
    Connections,
    Actor,
}

/// Each with its label, and about how many operations a full run has.
const SHAPES: [(Shape, &str, usize); 9] = [
    (Shape::ForkAndJoin, "fork and join", 1_000_000),
    (Shape::Tree, "a tree of forks", 1_000_000),
    (Shape::Timeouts, "timeouts", 1_000_000),
    (Shape::Senders, "100 senders", 2_000_000),
    (Shape::ReadLocks, "read locks", 5_000_000),
    (Shape::BlockingJobs, "blocking jobs", 100_000),
    (Shape::SmallFiles, "small files", 50_000),
    (Shape::Connections, "connect, echo, close", 10_000),
    (Shape::Actor, "requests through an actor", 1_000_000),
];

pub fn workload(scale: Scale) -> Workload {
    let case = |(shape, what, full): (Shape, &str, usize), workers: usize| {
        let count = scale.pick(full, 200);
        let contestants = vec![
            on::<Unspool, _>(workers, move || on_unspool::shapes::run(shape, count)),
            on::<Tokio, _>(workers, move || on_tokio::shapes::run(shape, count)),
        ];
        let label =
            format!("{what}, {workers} {}", if workers == 1 { "worker" } else { "workers" });
        Case::new(label, contestants).needing(Needs {
            cpus: workers,
            descriptors: 200,
            ..Needs::default()
        })
    };
    Workload {
        name: "everyday",
        title: "Everyday shapes",
        columns: &["ns an operation"],
        better: Better::Lower,
        rounds: 7,
        cases: SHAPES.into_iter().flat_map(|shape| [case(shape, 1), case(shape, 2)]).collect(),
    }
}

/// The future of `shape` gives the number of operations that it has made.
fn on<R: Runtime, F: Future<Output = Result<usize>> + Send + 'static>(
    workers: usize,
    shape: impl FnOnce() -> F + Send + 'static,
) -> Contestant {
    Contestant::reporting(R::NAME, R::SIDE, move || {
        R::run(workers, async move {
            let start = Instant::now();
            let operations = shape().await?;
            Ok(vec![super::nanoseconds_each(start, operations)])
        })?
    })
}
