//! A one-worker server that is offered more than it can do. Each request costs 200 µs.
//!
//! Requests are UDP datagrams, which come at random times whatever becomes of earlier ones, from OS
//! threads on the other core. The server forks a thread for each. Goodput counts the replies that
//! are no refusal and that come within 50 ms.

use super::spin;
use crate::machine::pin_to_cpu;
use crate::meter::{or_exit, spawn_os_thread};
use crate::model::{Better, Case, Contestant, Figures, Needs, Scale, Side, Workload};
use crate::process_usage::resident_bytes;
use anyhow::Result;
use std::net::UdpSocket;
use std::sync::Arc;
use std::time::{Duration, Instant};
use unspool::schedulers::policies::{Shedding, sheddable};

const WORK: Duration = Duration::from_micros(200);
const DEADLINE: Duration = Duration::from_millis(50);
const REFUSAL: [u8; 8] = [0xff; 8];

type Server = fn(UdpSocket) -> Result<()>;

pub fn workload(scale: Scale) -> Workload {
    let servers: [(&str, Side, Server); 3] = [
        ("unspool, Shedding", Side::Ours, |socket| {
            let limit = |policy| Shedding::new(policy).max_depth(32).max_delay(DEADLINE / 2);
            ours(unspool::Runtime::builder().workers(1).map_policy(limit).build()?, socket)
        }),
        ("unspool, default", Side::Peer, |socket| {
            ours(unspool::Runtime::builder().workers(1).build()?, socket)
        }),
        ("tokio", Side::Peer, tokio),
    ];
    let span = Duration::from_millis(scale.pick(3000, 100));
    let case = |load: f64| {
        let contestant = |(name, side, server)| {
            Contestant::reporting(name, side, move || measure(server, load, span))
        };
        Case::new(format!("offered {load} × 5,000 a second"), servers.map(contestant).into())
            .needing(Needs { cpus: 2, ..Needs::default() })
    };
    Workload {
        name: "overload",
        title: "Goodput under overload",
        columns: &["good replies/s", "refusals/s", "memory growth KiB"],
        better: Better::Higher,
        rounds: 3,
        cases: [0.9, 1.0, 2.0].map(case).into(),
    }
}

fn measure(server: Server, load: f64, span: Duration) -> Result<Figures> {
    let (socket, client) = (UdpSocket::bind("127.0.0.1:0")?, UdpSocket::bind("127.0.0.1:0")?);
    client.connect(socket.local_addr()?)?;
    socket.connect(client.local_addr()?)?;
    socket.set_nonblocking(true)?;
    client.set_read_timeout(Some(DEADLINE))?;
    spawn_os_thread(move || {
        or_exit(pin_to_cpu(0).and_then(|()| server(socket)).map_err(std::io::Error::other))
    })?;
    pin_to_cpu(1)?;
    let (start, sender) = (Instant::now(), client.try_clone()?);
    spawn_os_thread(move || {
        let mut due = Duration::ZERO;
        loop {
            due += WORK.mul_f64(-(1.0 - fastrand::f64()).ln() / load);
            std::thread::sleep(due.saturating_sub(start.elapsed()));
            or_exit(sender.send(&(start.elapsed().as_nanos() as u64).to_le_bytes()));
        }
    })?;

    let count_until = |end: Duration| {
        let (mut good, mut refused, mut reply) = (0.0, 0.0, [0; 8]);
        while start.elapsed() < end {
            let Ok(8) = client.recv(&mut reply) else { continue };
            if reply == REFUSAL {
                refused += 1.0;
            } else if start.elapsed() - Duration::from_nanos(u64::from_le_bytes(reply)) <= DEADLINE
            {
                good += 1.0;
            }
        }
        (good / span.as_secs_f64(), refused / span.as_secs_f64())
    };
    count_until(span / 6);
    let before = resident_bytes(std::process::id())?;
    let (good, refused) = count_until(span / 6 + span);
    Ok(vec![good, refused, (resident_bytes(std::process::id())? - before) / 1024.0])
}

fn ours(runtime: unspool::Runtime, socket: UdpSocket) -> Result<()> {
    runtime.run(async {
        let socket = Arc::new(unspool::net::UdpSocket::from_std(socket)?);
        loop {
            let (socket, mut request) = (Arc::clone(&socket), [0; 8]);
            socket.recv(&mut request).await?;
            unspool::fork(async move {
                let reply = sheddable(async { (spin(WORK), request).1 }, async { REFUSAL }).await;
                or_exit(socket.send(&reply).await);
            })
            .await;
        }
    })
}

fn tokio(socket: UdpSocket) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let socket = Arc::new(tokio::net::UdpSocket::from_std(socket)?);
        loop {
            let (socket, mut request) = (Arc::clone(&socket), [0; 8]);
            socket.recv(&mut request).await?;
            tokio::spawn(async move {
                spin(WORK);
                or_exit(socket.send(&request).await);
            });
        }
    })
}
