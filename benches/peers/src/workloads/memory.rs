//! The resident memory of threads that have all started and do nothing of use.

use super::on_workers;
use crate::countdown::COUNTDOWN;
use crate::model::{Better, Figures, Scale, Workload};
use crate::process_usage::resident_bytes;
use crate::report::grouped;
use crate::runtimes::{Program, Runtime};
use anyhow::Result;
use std::time::Duration;

const LONGER_THAN_THE_RUN: Duration = Duration::from_secs(3600);

pub fn workload(scale: Scale) -> Workload {
    let (many, most) = scale.pick((1_000_000, 10_000_000), (1_000, 10_000));
    let programs = [
        Idle { activity: Activity::Yielding, threads: many, workers: 1 },
        Idle { activity: Activity::Yielding, threads: most, workers: 1 },
        Idle { activity: Activity::Yielding, threads: many, workers: 2 },
        Idle { activity: Activity::Yielding, threads: most, workers: 2 },
        Idle { activity: Activity::Sleeping, threads: many, workers: 1 },
    ];
    let cases = programs.map(|idle| {
        let what = format!("{} {:?}", grouped(idle.threads), idle.activity).to_lowercase();
        on_workers(&what, idle.workers, idle)
    });
    Workload {
        name: "memory",
        title: "Resident memory of idle threads",
        columns: &["B a thread"],
        better: Better::Lower,
        cases: cases.into(),
    }
}

#[derive(Clone, Copy, Debug)]
enum Activity {
    Yielding,
    Sleeping,
}

#[derive(Clone, Copy)]
struct Idle {
    activity: Activity,
    threads: usize,
    workers: usize,
}

impl Program for Idle {
    fn measure<R: Runtime>(self) -> Result<Figures> {
        R::run(self.workers, async move {
            COUNTDOWN.start_from(self.threads);
            let before = resident_bytes(std::process::id())?;
            for _ in 0..self.threads {
                match self.activity {
                    Activity::Yielding => drop(R::fork(keep_yielding::<R>()).await),
                    Activity::Sleeping => drop(R::fork(sleep::<R>()).await),
                }
            }
            COUNTDOWN.zero().await;
            Ok(vec![(resident_bytes(std::process::id())? - before) / self.threads as f64])
        })?
    }
}

async fn keep_yielding<R: Runtime>() {
    COUNTDOWN.count_one();
    loop {
        R::yield_now().await;
    }
}

async fn sleep<R: Runtime>() {
    COUNTDOWN.count_one();
    R::sleep(LONGER_THAN_THE_RUN).await;
}
