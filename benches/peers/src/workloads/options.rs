//! What each policy and layer costs when it is on, on one worker, beside the runtime without it.

use super::nanoseconds_each;
use crate::countdown::COUNTDOWN;
use crate::model::{Better, Case, Contestant, Figures, Scale, Side, Workload};
use crate::process_usage::resident_bytes;
use anyhow::Result;
use std::io;
use std::time::Instant;
use unspool::schedulers::Builder;
use unspool::schedulers::layers::{InspectingLayer, Inspector, Recorder};
use unspool::schedulers::policies::{
    Color, Colored, FairShares, Group, Prioritized, Priority, Shedding,
};
use unspool::{Fork, Runtime, fork, yield_now};

type Build = fn(Builder) -> io::Result<Runtime>;
type Label = fn(Fork<()>, u32) -> Fork<()>;

const PLAIN: Label = |fork, _| fork;

pub fn workload(scale: Scale) -> Workload {
    let options: [(&str, Build, Label); 9] = [
        ("nothing", Builder::build, PLAIN),
        (
            "a layer that is `None`",
            |it| it.layer(|| std::hint::black_box(None::<InspectingLayer>)).build(),
            PLAIN,
        ),
        ("Prioritized, no tags", |it| it.policies(Prioritized::for_workers).build(), PLAIN),
        (
            "Prioritized, 4 priorities",
            |it| it.policies(Prioritized::for_workers).build(),
            |fork, n| fork.tagged(Priority(n as i8 & 3)),
        ),
        (
            "FairShares, 4 groups",
            |it| it.policies(FairShares::for_workers).build(),
            |fork, n| {
                thread_local!(static GROUPS: [Group; 4] = ["a", "b", "c", "d"].map(|name| Group::new(name, 100)));
                fork.tagged(GROUPS.with(|groups| groups[n as usize % 4].clone()))
            },
        ),
        (
            "Colored, a colour each",
            |it| it.policies(Colored::for_workers).build(),
            |fork, n| fork.tagged(Color(n)),
        ),
        ("Shedding, over WorkStealing", |it| it.map_policy(Shedding::new).build(), PLAIN),
        (
            "Inspector",
            |it| {
                let inspector = Inspector::new();
                it.layer(move || inspector.layer()).build()
            },
            PLAIN,
        ),
        (
            "Recorder",
            |it| {
                let recorder = Recorder::new(10_000);
                it.layer(move || recorder.layer()).build()
            },
            PLAIN,
        ),
    ];
    let contestant = |(name, build, label): (&str, Build, Label)| {
        let side = if name == "nothing" { Side::Ours } else { Side::Peer };
        Contestant::reporting(name, side, move || {
            build(Runtime::builder().workers(1))?.run(measure(label, scale))
        })
    };
    Workload {
        name: "options",
        title: "The cost of policies and layers",
        columns: &["ns a switch", "B a parked thread"],
        better: Better::Lower,
        rounds: 3,
        cases: vec![Case::new(
            "1,000 threads switch, and 1,000,000 park".into(),
            options.map(contestant).into(),
        )],
    }
}

async fn measure(label: Label, scale: Scale) -> Result<Figures> {
    let (switching, yields, parked) = (1000, scale.pick(5000, 2), scale.pick(1_000_000, 100));
    COUNTDOWN.start_from(switching);
    let start = Instant::now();
    for number in 0..switching as u32 {
        let switch = async move {
            for _ in 0..yields {
                yield_now().await;
            }
            COUNTDOWN.count_one();
        };
        label(fork(switch), number).await;
    }
    COUNTDOWN.zero().await;
    let switch = nanoseconds_each(start, switching * yields);

    COUNTDOWN.start_from(parked);
    let before = resident_bytes(std::process::id())?;
    for number in 0..parked as u32 {
        let park = async {
            COUNTDOWN.count_one();
            std::future::pending::<()>().await;
        };
        label(fork(park), number).await;
    }
    COUNTDOWN.zero().await;
    Ok(vec![switch, (resident_bytes(std::process::id())? - before) / parked as f64])
}
