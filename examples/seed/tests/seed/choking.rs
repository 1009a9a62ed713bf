//! Turns, the upload limit and shares.

use crate::client::*;
use crate::maker::{BLOCK, PIECE, Torrent};
use crate::simulated::*;
use std::collections::VecDeque;
use std::time::Duration;
use unspool::schedulers::sim::Simulation;
use unspool::time::{now, sleep, timeout};
use unspool::{JoinHandle, fork};

/// Asks for the same block over and over for so long. Gives how many came, and how many chokes.
async fn greedy(
    torrent: &Torrent,
    len: u32,
    pause: Duration,
    seconds: u32,
) -> JoinHandle<(f64, usize)> {
    let (mut client, torrent) = (connect(torrent, FAST).await, torrent.clone());
    let mut wanted = VecDeque::from_iter(
        torrent.blocks().into_iter().map(|[piece, begin, _]| [piece, begin, len]),
    );
    fork(async move {
        let (round, mut count) = (wanted.clone(), 0);
        let download = async {
            loop {
                client.download_blocks(&torrent, &mut wanted, pause).await.unwrap();
                (wanted, count) = (round.clone(), count + round.len());
            }
        };
        let _: Result<(), _> = timeout(seconds * SECOND, download).await;
        ((count + round.len() - wanted.len()) as f64, client.chokes)
    })
    .await
}

async fn blocks_of(peers: Vec<JoinHandle<(f64, usize)>>) -> Vec<f64> {
    let mut counts = Vec::new();
    for peer in peers {
        counts.push(peer.await.unwrap().0);
    }
    counts
}

#[track_caller]
fn assert_near(value: f64, expected: f64) {
    assert!((value / expected - 1.0).abs() < 0.1, "{value} in place of {expected}");
}

#[test]
fn peers_take_equal_turns_at_the_slots() {
    simulate(async {
        let torrent = Torrent::single("t", PIECE);
        let running = Setup::of(&[&torrent]).limits(|it| it.upload_slots = 2).start().await;
        let mut peers = Vec::new();
        for _ in 0..6 {
            peers.push(greedy(&torrent, 10, SECOND / 2, 360).await);
        }
        for _ in 0..50 {
            sleep(7 * SECOND).await;
            assert_eq!(running.seeder.status().unchoked, 2);
        }
        blocks_of(peers).await.into_iter().for_each(|count| assert_near(count, 240.0));
        Ok(())
    });
}

#[test]
fn nobody_is_choked_while_there_are_slots_for_all() {
    simulate(async {
        let torrent = Torrent::single("t", PIECE);
        let _running = Setup::of(&[&torrent]).limits(|it| it.upload_slots = 2).start().await;
        let peers =
            [greedy(&torrent, 10, SECOND, 200).await, greedy(&torrent, 10, 20 * SECOND, 200).await];
        for peer in peers {
            assert_eq!(peer.await.unwrap().1, 0);
        }
        Ok(())
    });
}

#[test]
fn peers_that_waste_their_turns_get_fewer_and_fewer() {
    simulate(async {
        let torrent = Torrent::single("t", PIECE);
        let _running = Setup::of(&[&torrent]).limits(|it| it.upload_slots = 2).start().await;
        for _ in 0..20 {
            let mut idler = connect(&torrent, FAST).await;
            idler.send(INTERESTED, &[]).await?;
            fork(async move { idler.until(PIECE_DATA).await }).await;
        }
        sleep(4000 * SECOND).await;
        let (count, _) = greedy(&torrent, 10, SECOND, 1000).await.await.unwrap();
        assert_near(count, 1000.0);
        Ok(())
    });
}

/// The blocks that each torrent sends in a minute. The lighter has more peers.
fn shares(simulation: Simulation, slots: usize, len: u32, pause: Duration) -> [f64; 2] {
    simulation.run(async move {
        let torrents = [Torrent::single("heavy", 4 * PIECE), Torrent::single("light", 4 * PIECE)];
        let mut setup = Setup::of(&torrents.each_ref()).limits(|it| it.upload_slots = slots);
        setup.settings.torrents[0].1 = 300;
        let (_running, mut peers) = (setup.start().await, Vec::new());
        for torrent in [0, 0, 0, 1, 1, 1, 1, 1, 1, 1].map(|it| &torrents[it]) {
            peers.push(greedy(torrent, len, pause, 60).await);
        }
        let counts = blocks_of(peers).await;
        [counts[..3].iter().sum(), counts[3..].iter().sum()]
    })
}

#[test]
fn torrents_share_the_slots_by_weight() {
    let [heavy, light] = shares(Simulation::new(0), 4, 10, SECOND / 10);
    assert_near(heavy / light, 3.0);
}

#[test]
fn torrents_share_the_upload_limit_by_weight() {
    let [heavy, light] = shares(limited_to(20 * BLOCK as u64), 10, BLOCK as u32, Duration::ZERO);
    assert_near(heavy, 900.0);
    assert_near(light, 300.0);
}

#[test]
fn a_peer_is_not_blamed_for_the_time_that_the_limit_takes() {
    limited_to(100).run(async {
        let torrent = Torrent::single("t", PIECE);
        let running = Setup::of(&[&torrent]).start().await;
        let mut client = connect(&torrent, FAST).await;
        client.download(&torrent).await.unwrap();
        sleep(SECOND).await;
        let status = running.seeder.status();
        assert_eq!((status.peers, status.dropped), (1, 0));
    });
}

#[test]
fn under_a_low_limit_a_choke_does_not_wait_for_the_requests_in_the_queue() {
    limited_to(BLOCK as u64 / 4).run(async {
        let torrent = Torrent::single("t", 64 * BLOCK).in_one_piece();
        let _running = Setup::of(&[&torrent]).limits(|it| it.upload_slots = 1).start().await;
        let (mut first, start) = (unchoked(&torrent, FAST).await, now());
        for begin in (0..64).map(|it| it * BLOCK as u32) {
            first.send(REQUEST, &numbers(&[0, begin, BLOCK as u32])).await.unwrap();
        }
        let second = connect(&torrent, FAST).await;
        second.send(INTERESTED, &[]).await.unwrap();
        first.until(CHOKE).await.unwrap();
        // Its turn, and the block that was under way.
        assert!((30..=35).contains(&(now() - start).as_secs()), "{:?}", now() - start);
    });
}
