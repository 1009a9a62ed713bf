//! A simulated echo server and its clients, each on a host of its own, with 1 ms of latency.
//!
//! turmoil steps every host once a tick. Its tick here is that same millisecond, so none is idle.

use super::nanoseconds_each;
use crate::model::{Better, Case, Contestant, Figures, Scale, Side, Workload};
use anyhow::{Result, anyhow};
use std::time::{Duration, Instant};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use unspool::schedulers::sim::{self, Link, Simulation};

const LATENCY: Duration = Duration::from_millis(1);
const MESSAGE: [u8; 64] = [7; 64];

#[derive(Clone, Copy)]
struct Echo {
    clients: usize,
    round_trips: usize,
    runs: u64,
}

pub fn workload(scale: Scale) -> Workload {
    let case = |(clients, round_trips, runs)| {
        let echo = scale
            .pick(Echo { clients, round_trips, runs }, Echo { clients, round_trips: 2, runs: 1 });
        let contestants = vec![
            Contestant::reporting("unspool", Side::Ours, move || echo.measure(Echo::ours)),
            Contestant::reporting("turmoil", Side::Peer, move || echo.measure(Echo::turmoil)),
        ];
        Case::new(format!("{clients} × {round_trips} round trips, {runs} seeds"), contestants)
    };
    Workload {
        name: "simulation",
        title: "A simulated echo server",
        columns: &["ns a round trip"],
        better: Better::Lower,
        rounds: 3,
        cases: [(1, 20_000, 2), (20, 2000, 2), (2, 10, 1000)].map(case).into(),
    }
}

impl Echo {
    fn measure(self, run: fn(Self, u64) -> Result<()>) -> Result<Figures> {
        let start = Instant::now();
        (0..self.runs).try_for_each(|seed| run(self, seed))?;
        Ok(vec![nanoseconds_each(start, self.clients * self.round_trips * self.runs as usize)])
    }

    fn ours(self, seed: u64) -> Result<()> {
        use unspool::net::{TcpListener, TcpStream};
        let server = || async {
            let listener = TcpListener::bind("0.0.0.0:7").await.expect("the port is free");
            while let Ok((socket, _)) = listener.accept().await {
                unspool::fork(async move {
                    let mut message = MESSAGE;
                    while socket.read_exact(&mut message).await.is_ok()
                        && socket.write_all(&message).await.is_ok()
                    {}
                })
                .await;
            }
        };
        let client = move || async move {
            let (socket, mut answer) = (TcpStream::connect("server:7").await?, [0; 64]);
            for _ in 0..self.round_trips {
                socket.write_all(&MESSAGE).await?;
                socket.read_exact(&mut answer).await?;
                assert_eq!(answer, MESSAGE);
            }
            std::io::Result::Ok(())
        };
        Simulation::new(seed).link(Link::new().latency(LATENCY..=LATENCY)).try_run(async move {
            let (done, outcomes) = unspool::sync::unbounded();
            sim::start_host("server", server);
            for index in 0..self.clients {
                let done = done.clone();
                sim::start_host(&format!("client{index}"), move || {
                    let done = done.clone();
                    async move { drop(done.try_send(client().await)) }
                });
            }
            for _ in 0..self.clients {
                outcomes.recv().await??;
            }
            Ok(())
        })?
    }

    fn turmoil(self, seed: u64) -> Result<()> {
        use turmoil::net::{TcpListener, TcpStream};
        let mut simulation = (turmoil::Builder::new())
            .rng_seed(seed)
            .simulation_duration(Duration::from_secs(3600))
            .min_message_latency(LATENCY)
            .max_message_latency(LATENCY)
            .tick_duration(LATENCY)
            .build();
        simulation.host("server", || async {
            let listener = TcpListener::bind("0.0.0.0:7").await?;
            loop {
                let (mut socket, _) = listener.accept().await?;
                tokio::spawn(async move {
                    let mut message = MESSAGE;
                    while socket.read_exact(&mut message).await.is_ok()
                        && socket.write_all(&message).await.is_ok()
                    {}
                });
            }
        });
        for index in 0..self.clients {
            simulation.client(format!("client{index}"), async move {
                let (mut socket, mut answer) = (TcpStream::connect("server:7").await?, [0; 64]);
                for _ in 0..self.round_trips {
                    socket.write_all(&MESSAGE).await?;
                    socket.read_exact(&mut answer).await?;
                    assert_eq!(answer, MESSAGE);
                }
                Ok(())
            });
        }
        simulation.run().map_err(|error| anyhow!("{error}"))
    }
}
