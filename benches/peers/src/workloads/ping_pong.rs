//! Pairs of threads that pass a message back and forth.
//!
//! Every runtime uses tokio's channel, which needs only a `Waker`. So this compares wake-ups, and
//! says nothing about a runtime's own channels.

use super::{nanoseconds_each, on_workers};
use crate::countdown::COUNTDOWN;
use crate::model::{Better, Figures, Scale, Workload};
use crate::report::grouped;
use crate::runtimes::{Program, Runtime};
use anyhow::Result;
use std::time::Instant;
use tokio::sync::mpsc::{Receiver, Sender, channel};

const PAIRS: usize = 1000;
const WORKERS: usize = 1;

pub fn workload(scale: Scale) -> Workload {
    let program = PingPong { round_trips: scale.pick(2500, 5) };
    Workload {
        name: "ping-pong",
        title: "Ping-pong, with tokio's mpsc channel on every runtime",
        columns: &["ns a message"],
        better: Better::Lower,
        cases: vec![on_workers(&format!("{} pairs", grouped(PAIRS)), WORKERS, program)],
    }
}

#[derive(Clone, Copy)]
struct PingPong {
    round_trips: usize,
}

impl Program for PingPong {
    fn measure<R: Runtime>(self) -> Result<Figures> {
        R::run(WORKERS, async move {
            COUNTDOWN.start_from(PAIRS);
            let start = Instant::now();
            for _ in 0..PAIRS {
                let ((ping, pings), (pong, pongs)) = (channel(1), channel(1));
                R::fork(ask(ping, pongs, self.round_trips)).await;
                R::fork(echo(pings, pong)).await;
            }
            COUNTDOWN.zero().await;
            vec![nanoseconds_each(start, PAIRS * self.round_trips * 2)]
        })
    }
}

async fn ask(ping: Sender<usize>, mut pongs: Receiver<usize>, round_trips: usize) {
    for message in 0..round_trips {
        ping.send(message).await.expect("the partner ends last");
        assert_eq!(pongs.recv().await, Some(message));
    }
    COUNTDOWN.count_one();
}

async fn echo(mut pings: Receiver<usize>, pong: Sender<usize>) {
    while let Some(message) = pings.recv().await {
        pong.send(message).await.expect("the partner waits for each answer");
    }
}
