//! Hundreds of slow, stalling and vanishing peers, while the network and the disk fail.

use crate::client::*;
use crate::maker::{BLOCK, PIECE, Torrent};
use crate::simulated::*;
use std::collections::VecDeque;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;
use unspool::net::TcpStream;
use unspool::schedulers::sim::{self, FileFaults, Link, Search, Simulation};
use unspool::time::{sleep, timeout};
use unspool::{JoinSet, fork};

/// Comes back until it has every block. Each that comes is checked.
async fn honest(torrent: Arc<Torrent>) {
    let mut wanted = VecDeque::from(torrent.blocks());
    let pause = [SECOND / 10, SECOND, 5 * SECOND][sim::random(3)];
    while !wanted.is_empty() {
        sleep(SECOND * sim::random(20) as u32).await;
        if let Ok(mut client) = Client::connect(ADDRESS, torrent.hash(), FAST).await {
            let _ = client.download_blocks(&torrent, &mut wanted, pause).await;
        }
    }
}

/// Gets as far as some step, and then keeps its connection without a word.
async fn stalling(torrent: Arc<Torrent>) -> std::io::Result<()> {
    sleep(SECOND * sim::random(20) as u32).await;
    let request = message(REQUEST, &numbers(&[0, 0, BLOCK as u32]));
    let opening = [handshake(torrent.hash(), FAST), message(INTERESTED, &[])].concat();
    let stream = TcpStream::connect(ADDRESS).await?;
    stream.write_all(&opening[..[10, 60, 70, 73, 73, 73][sim::random(6)]]).await?;
    sleep(SECOND).await;
    stream.write_all(&request.repeat(40)[..[0, 9, 40 * 17][sim::random(3)]]).await?;
    pending().await
}

async fn crowd(torrent: Arc<Torrent>, size: usize) {
    let setup =
        Setup::of(&[&torrent]).limits(|it| (it.upload_slots, it.open_files) = (size / 6, 2));
    let running = setup.start().await;
    sim::set_file_faults(FileFaults::new().errors(0.002).short_io(0.1));
    let doomed = Arc::clone(&torrent);
    sim::start_host("doomed", move || {
        let doomed = Arc::clone(&doomed);
        async move {
            let peers =
                JoinSet::from_iter((0..size).map(|_| fork(honest(Arc::clone(&doomed))).now()));
            peers.join_all().await;
        }
    });
    let mut patient = JoinSet::new();
    for _ in 0..size {
        patient.fork(honest(Arc::clone(&torrent)));
        fork(stalling(Arc::clone(&torrent))).await;
    }
    sleep(15 * SECOND).await;
    sim::crash("doomed");
    sleep(15 * SECOND).await;
    sim::set_file_faults(FileFaults::new());

    timeout(600 * SECOND, patient.join_all()).await.expect("a patient peer has been starved");
    sleep(400 * SECOND).await;
    let status = running.seeder.status();
    assert_eq!((status.peers, status.unchoked, status.incomplete), (0, 0, 0), "{}", running.log());
    assert!(status.dropped > size as u64 / 2, "{status:?}");
    running.stop().await;
}

fn faulty() -> (Simulation, Arc<Torrent>) {
    let latency = Duration::from_millis(5)..=Duration::from_millis(200);
    let link = Link::new().latency(latency).short_io(0.1).resets(0.002).segment_loss(0.01);
    let torrent = Torrent::folder("t", &[("a", PIECE + 7), ("b", 100), ("c", PIECE)]);
    (Simulation::new(0).link(link), Arc::new(torrent))
}

#[test]
fn every_patient_peer_of_six_hundred_is_served_and_no_other_is_kept() {
    let (simulation, torrent) = faulty();
    simulation.check(Search::random(3), || crowd(Arc::clone(&torrent), 200));
}

#[test]
fn a_seed_fixes_the_whole_run() {
    let (simulation, torrent) = faulty();
    simulation.check_determinism(2, || crowd(Arc::clone(&torrent), 12)).unwrap();
}
