//! A policy of one's own: earliest deadline first.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use unspool::trace::{Policy, Tag, Thread};
use unspool::{Runtime, fork, yield_now};

struct Deadline(Instant);

impl Tag for Deadline {}

#[derive(Default)]
struct EarliestFirst {
    /// By deadline, and then in order of arrival.
    ready: BTreeMap<(Instant, u64), Thread>,
    arrivals: u64,
}

impl Policy for EarliestFirst {
    fn push(&mut self, thread: Thread) {
        // A thread without a deadline is due in a second, so it cannot starve.
        let some_time = || Instant::now() + Duration::from_secs(1);
        let due = thread.tag().map_or_else(some_time, |Deadline(due)| *due);
        self.arrivals += 1;
        self.ready.insert((due, self.arrivals), thread);
    }

    fn pop(&mut self) -> Option<Thread> {
        self.ready.pop_first().map(|(_, thread)| thread)
    }

    fn len(&self) -> usize {
        self.ready.len()
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    unspool::schedulers::conformance::check(|count| {
        (0..count).map(|_| EarliestFirst::default()).collect()
    })?;

    Runtime::builder().workers(1).policy(EarliestFirst::default).build()?.run(async {
        let (start, mut jobs) = (Instant::now(), Vec::new());
        for (name, due_in) in [("report", 300), ("frame", 16), ("reply", 50)] {
            let job = async move {
                for part in 1..=2 {
                    println!("{name}, due in {due_in} ms: part {part}");
                    yield_now().await;
                }
            };
            jobs.push(fork(job).tagged(Deadline(start + Duration::from_millis(due_in))).await);
        }
        for job in jobs {
            job.join().await?;
        }
        Ok::<_, unspool::JoinError>(())
    })?;
    Ok(())
}
