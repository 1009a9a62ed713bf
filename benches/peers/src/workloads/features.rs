//! What a thread costs once it uses a feature, on one worker, beside tokio with no feature at all.

use super::nanoseconds_each;
use crate::countdown::COUNTDOWN;
use crate::model::{Better, Case, Contestant, Figures, Scale, Side, Workload};
use crate::process_usage::resident_bytes;
use crate::runtimes::Runtime as _;
use crate::runtimes::tokio::Tokio;
use crate::runtimes::unspool::Unspool;
use anyhow::Result;
use std::convert::Infallible;
use std::future::pending;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;
use unspool::cancel::{Scope, Token, scope};
use unspool::cps::sys_yield;
use unspool::schedulers::layers::{Inspector, Recorder};
use unspool::schedulers::policies::{
    Color, Colored, FairShares, Group, PolicySwitch, Prioritized, Priority, RoundRobin, Shedding,
    ShortestFirst,
};
use unspool::{Cps, Runtime, cps, fork};

const BATCH: usize = 1000;

static FINISHED: AtomicUsize = AtomicUsize::new(0);

type Feature = fn(Measure) -> Result<Figures>;

const FEATURES: [(&str, Feature); 12] = [
    ("plain", |it| it.on(one().build()?, Plain)),
    ("`Cps`", |it| it.on(one().build()?, Monadic)),
    ("`Prioritized`, 4 priorities", |it| {
        let runtime = one().policies(Prioritized::for_workers).build()?;
        it.on(runtime, Tagged(|number| Priority(number as i8 & 3)))
    }),
    ("`FairShares`, 4 groups", |it| {
        let groups = ["a", "b", "c", "d"].map(|name| Group::new(name, 100));
        let runtime = one().policies(FairShares::for_workers).build()?;
        it.on(runtime, Tagged(move |number: usize| groups[number % 4].clone()))
    }),
    ("`Colored`, a colour each", |it| {
        it.on(one().policies(Colored::for_workers).build()?, Tagged(|number| Color(number as u32)))
    }),
    ("under a `Token`", |it| {
        one().build()?.run(async move { Token::new().run(it.take(&Plain)).await })?
    }),
    ("in a `scope`", |it| {
        let Ok(figures) = one().build()?.run(scope(move |scope| async move {
            let figures = it.take(&scope).await;
            scope.cancel();
            Ok::<_, Infallible>(figures)
        }));
        figures
    }),
    ("`Inspector`", |it| {
        let inspector = Inspector::new();
        it.on(one().layer(move || inspector.layer()).build()?, Plain)
    }),
    ("`Recorder`", |it| {
        let recorder = Recorder::new(10_000);
        it.on(one().layer(move || recorder.layer()).build()?, Plain)
    }),
    ("`ShortestFirst`", |it| it.on(one().policies(ShortestFirst::for_workers).build()?, Plain)),
    ("`Shedding`", |it| {
        it.on(one().policy(|| Shedding::new(RoundRobin::default())).build()?, Plain)
    }),
    ("a `PolicySwitch`", |it| {
        let switch = PolicySwitch::new(|count| (0..count).map(|_| RoundRobin::default()).collect());
        it.on(one().policies(switch.policies()).build()?, Plain)
    }),
];

fn one() -> unspool::schedulers::Builder {
    Runtime::builder().workers(1)
}

pub fn switch(scale: Scale) -> Workload {
    let measure = Measure::Switch { yields: scale.pick(5000, 2) };
    workload("feature-switch", "Switching among 1,000 threads", &["ns a switch"], 7, measure)
}

pub fn fork_and_end(scale: Scale) -> Workload {
    let measure = Measure::Fork { batches: scale.pick(1500, 2) };
    workload("feature-fork", "Forking in batches of 1,000", &["ns a thread"], 7, measure)
}

pub fn memory(scale: Scale) -> Workload {
    let measure = Measure::Memory { first: scale.pick(100_000, 10) };
    let columns = &["B a thread at 100,000", "at a million", "at ten million"];
    workload("feature-memory", "Resident memory of parked threads", columns, 1, measure)
}

fn workload(
    name: &'static str,
    title: &'static str,
    columns: &'static [&'static str],
    rounds: usize,
    measure: Measure,
) -> Workload {
    let case = |(label, feature): (&str, Feature)| {
        let ours = Contestant::reporting(Unspool::NAME, Side::Ours, move || feature(measure));
        let peer = move || Tokio::run(1, measure.take(&OnTokio))?;
        // Its memory is the same in every row, and slow to measure.
        let has_peer = label == "plain" || !matches!(measure, Measure::Memory { .. });
        let peer = has_peer.then(|| Contestant::reporting(Tokio::NAME, Side::Peer, peer));
        Case::new(label.into(), [ours].into_iter().chain(peer).collect())
    };
    let cases = FEATURES.map(case).into();
    Workload { name, title, columns, better: Better::Lower, rounds, cases }
}

#[derive(Clone, Copy)]
enum Measure {
    Switch {
        yields: usize,
    },
    Fork {
        batches: usize,
    },
    /// At this many threads, and at ten and a hundred times as many.
    Memory {
        first: usize,
    },
}

impl Measure {
    fn on(self, runtime: Runtime, forker: impl Forker + Send + 'static) -> Result<Figures> {
        runtime.run(async move { self.take(&forker).await })
    }

    async fn take<F: Forker>(self, forker: &F) -> Result<Figures> {
        let start = Instant::now();
        match self {
            Self::Switch { yields } => {
                COUNTDOWN.start_from(BATCH);
                for number in 0..BATCH {
                    forker.switching(number, yields).await;
                }
                COUNTDOWN.zero().await;
                Ok(vec![nanoseconds_each(start, BATCH * yields)])
            }
            Self::Fork { batches } => {
                for batch in 1..=batches {
                    for number in 0..BATCH {
                        forker.ending(number).await;
                    }
                    while FINISHED.load(Relaxed) < batch * BATCH {
                        F::Runtime::yield_now().await;
                    }
                }
                Ok(vec![nanoseconds_each(start, batches * BATCH)])
            }
            Self::Memory { first } => {
                let (before, mut figures) = (resident_bytes(std::process::id())?, Vec::new());
                for (from, to) in [(0, first), (first, 10 * first), (10 * first, 100 * first)] {
                    COUNTDOWN.start_from(to - from);
                    for number in from..to {
                        forker.idle(number).await;
                    }
                    COUNTDOWN.zero().await;
                    figures.push((resident_bytes(std::process::id())? - before) / to as f64);
                }
                Ok(figures)
            }
        }
    }
}

type Done = Result<(), Infallible>;

/// Starts the threads of each measurement, in the way that a feature asks for.
trait Forker: Sync {
    type Runtime: crate::runtimes::Runtime;

    fn start(
        &self,
        number: usize,
        body: impl Future<Output = Done> + Send + 'static,
    ) -> impl Future + Send;

    fn switching(&self, number: usize, yields: usize) -> impl Future + Send {
        self.start(number, switch_and_count::<Self::Runtime>(yields))
    }

    fn ending(&self, number: usize) -> impl Future + Send {
        self.start(number, end())
    }

    fn idle(&self, number: usize) -> impl Future + Send {
        self.start(number, park())
    }
}

async fn switch_and_count<R: crate::runtimes::Runtime>(yields: usize) -> Done {
    for _ in 0..yields {
        R::yield_now().await;
    }
    COUNTDOWN.count_one();
    Ok(())
}

async fn end() -> Done {
    FINISHED.fetch_add(1, Relaxed);
    Ok(())
}

async fn park() -> Done {
    COUNTDOWN.count_one();
    pending().await
}

struct OnTokio;
struct Plain;
struct Tagged<F>(F);
struct Monadic;

impl Forker for OnTokio {
    type Runtime = Tokio;

    fn start(&self, _: usize, body: impl Future<Output = Done> + Send + 'static) -> impl Future {
        drop(tokio::spawn(body));
        std::future::ready(())
    }
}

impl Forker for Plain {
    type Runtime = Unspool;

    fn start(&self, _: usize, body: impl Future<Output = Done> + Send + 'static) -> impl Future {
        fork(body)
    }
}

impl<T: unspool::trace::Tag, F: Fn(usize) -> T + Sync> Forker for Tagged<F> {
    type Runtime = Unspool;

    fn start(&self, n: usize, body: impl Future<Output = Done> + Send + 'static) -> impl Future {
        fork(body).tagged(self.0(n))
    }
}

impl Forker for Scope<Infallible> {
    type Runtime = Unspool;

    fn start(&self, _: usize, body: impl Future<Output = Done> + Send + 'static) -> impl Future {
        self.fork(body)
    }
}

impl Forker for Monadic {
    type Runtime = Unspool;

    fn start(&self, _: usize, body: impl Future<Output = Done> + Send + 'static) -> impl Future {
        fork(Cps::from_future(body))
    }

    fn switching(&self, _: usize, yields: usize) -> impl Future {
        fork(cps! {
            for _ in 0..yields {
                sys_yield();
            }
            COUNTDOWN.count_one();
        })
    }

    fn ending(&self, _: usize) -> impl Future {
        fork(cps! { let _ = FINISHED.fetch_add(1, Relaxed); })
    }

    /// As in Li and Zdancewic's measurement, it yields for ever.
    fn idle(&self, _: usize) -> impl Future {
        fork::<Cps<()>>(cps! {
            COUNTDOWN.count_one();
            Cps::forever(sys_yield)
        })
    }
}
