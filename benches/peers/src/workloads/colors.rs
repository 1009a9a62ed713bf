//! libasync-mp's case: a server that spends three quarters of its time on each client's cryptography.
//!
//! Only the cryptography is coloured, by client. All else has colour zero and the higher priority, as
//! in libasync-mp. That includes the clients, which are threads of the same runtime because there is
//! no third core for them. The amount of cryptography is calibrated first, on round-robin.

use crate::meter::or_exit;
use crate::model::{Better, Case, Contestant, Figures, Needs, Scale, Side, Workload};
use anyhow::Result;
use chacha20::ChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher};
use std::time::{Duration, Instant};
use unspool::net::UnixStream;
use unspool::schedulers::policies::{Color, Colored, Priority, RoundRobin};
use unspool::{Runtime, fork, this_thread};

const CLIENTS: u32 = 32;
const BLOCK: usize = 32 * 1024;

pub fn workload(scale: Scale) -> Workload {
    let requests = scale.pick(100, 1);
    let contestant =
        Contestant::reporting("unspool, Colored", Side::Ours, move || measure(requests));
    Workload {
        name: "colors",
        title: "A server with per-client cryptography, against round-robin on one worker",
        columns: &["× on two workers", "× on one", "share of cryptography", "µs a request"],
        better: Better::Higher,
        rounds: 5,
        cases: vec![
            Case::new(format!("{CLIENTS} clients"), vec![contestant])
                .needing(Needs { cpus: 2, ..Needs::default() }),
        ],
    }
}

fn measure(requests: u32) -> Result<Figures> {
    let colored =
        |workers| Runtime::builder().workers(workers).policies(Colored::for_workers).build();
    let plain = Runtime::builder().workers(1).policy(RoundRobin::default).build()?;
    let (one, two) = (colored(1)?, colored(2)?);
    let time = |runtime: &Runtime, bytes| runtime.run(load(requests, bytes)).as_secs_f64();
    let mut bytes = BLOCK;
    for _ in 0..3 {
        let (without, with) = (time(&plain, 0), time(&plain, bytes));
        bytes = (bytes as f64 * (3.0 * without / (with - without)).clamp(0.25, 4.0)) as usize;
    }
    // Short turns, so that a slow spell of the machine falls on all of them.
    let mut totals = [0.0; 4];
    for _ in 0..5 {
        let turns = [(&plain, 0), (&plain, bytes), (&one, bytes), (&two, bytes)];
        totals
            .iter_mut()
            .zip(turns)
            .for_each(|(total, (runtime, bytes))| *total += time(runtime, bytes));
    }
    let [without, plain, one, two] = totals;
    Ok(vec![
        plain / two,
        plain / one,
        1.0 - without / plain,
        plain * 1e6 / f64::from(5 * CLIENTS * requests),
    ])
}

async fn load(requests: u32, cipher_bytes: usize) -> Duration {
    this_thread::set_tag(Priority(1));
    let (start, mut clients) = (Instant::now(), Vec::new());
    for number in 1..=CLIENTS {
        let (client, server) = or_exit(UnixStream::pair());
        fork(serve(server, Color(number), cipher_bytes)).await;
        let ask = async move {
            let mut block = vec![0; BLOCK];
            for _ in 0..requests {
                or_exit(client.write_all(&block).await);
                or_exit(client.read_exact(&mut block).await);
            }
        };
        clients.push(fork(ask).await);
    }
    for client in clients {
        client.join().await.expect("a client failed");
    }
    start.elapsed()
}

async fn serve(socket: UnixStream, color: Color, cipher_bytes: usize) {
    let (mut cipher, mut block) =
        (ChaCha20::new(&[color.0 as u8; 32].into(), &[0; 12].into()), vec![0; BLOCK]);
    while socket.read_exact(&mut block).await.is_ok() {
        this_thread::set_tag(Priority(0));
        let encrypt = async {
            for done in (0..cipher_bytes).step_by(BLOCK) {
                cipher.apply_keystream(&mut block[..BLOCK.min(cipher_bytes - done)]);
            }
            this_thread::set_tag(Priority(1));
        };
        color.run(encrypt).await;
        or_exit(socket.write_all(&block).await);
    }
}
