//! Peers that break the rules are dropped at a limit, and the others are served.

use crate::client::*;
use crate::maker::{BLOCK, PIECE, Torrent, noise};
use crate::simulated::*;
use unspool::net::TcpStream;
use unspool::schedulers::sim;
use unspool::time::{now, sleep};

#[test]
fn each_bad_message_ends_the_connection_at_once_with_its_reason() {
    let request = |fields: [u32; 3]| message(REQUEST, &numbers(&fields));
    let cases = [
        (vec![0xff; 4], "a message of 4294967295 bytes"),
        (message(INTERESTED, &[0]), "message 2 with a payload of 1 bytes"),
        (message(REQUEST, &[0; 11]), "message 6 with a payload of 11 bytes"),
        (message(BITFIELD, &[0; 2]), "message 5 with a payload of 2 bytes"),
        (message(EXTENDED, &[]), "message 20 with a payload of 0 bytes"),
        (message(HAVE_NONE, &[]), "message 15 without the fast extension"),
        (message(HAVE, &numbers(&[2])), "piece 2, which does not exist"),
        (message(PIECE_DATA, &[0; 9]), "a request that was never made"),
        (request([0, 0, 0]), "a request for 0 bytes"),
        (request([0, 0, BLOCK as u32 + 1]), "a request for 16385 bytes"),
        (request([1, 5, 6]), "out of range"),
        (request([2, 0, 1]), "out of range"),
        (request([u32::MAX, u32::MAX, 1]), "out of range"),
        (message(EXTENDED, &[&[0][..], &[b'l'; 4000]].concat()), "nested more than 100 deep"),
        (request([0, 0, 1]).repeat(5000), "more than 2048 requests"),
        (vec![0; 4 * 10_010], "a flood of messages"),
        (message(99, &[0; 200_000]).repeat(14), "a flood of messages"),
    ];
    simulate(async move {
        let torrent = Torrent::single("t", PIECE + 10);
        let running = Setup::of(&[&torrent]).start().await;
        let mut bystander = unchoked(&torrent, FAST).await;
        for (bytes, reason) in &cases {
            let client = unchoked(&torrent, PLAIN).await;
            let _ = client.stream.write_all(bytes).await;
            assert_eq!(seconds_until_closed(&client.stream).await, 0, "{reason}");
            running.assert_logged(reason);
        }
        assert_eq!(running.seeder.status().dropped, cases.len() as u64);
        bystander.download(&torrent).await
    });
}

#[test]
fn a_bad_handshake_is_turned_away_and_a_slow_one_has_ten_seconds() {
    simulate(async {
        let torrent = Torrent::single("t", 10);
        let running = Setup::of(&[&torrent]).start().await;
        let good = handshake(torrent.hash(), FAST);
        for (bytes, seconds, reason) in [
            (&noise(96, 0)[..], 0, "an encrypted handshake"),
            (&handshake([1; 20], FAST), 0, "0101010101, which is not served"),
            (&[], 10, "no handshake"),
            (&good[..67], 10, "no handshake"),
            (&good, 300, "silent for 300 s"),
        ] {
            let stream = TcpStream::connect(ADDRESS).await?;
            stream.write_all(bytes).await?;
            assert_eq!(seconds_until_closed(&stream).await, seconds);
            running.assert_logged(reason);
        }
        Ok(())
    });
}

#[test]
fn a_peer_that_never_reads_loses_its_slot_soon_and_its_connection_after_a_minute() {
    simulate(async {
        let torrent = Torrent::single("t", 4 * PIECE);
        let running = Setup::of(&[&torrent]).limits(|it| it.upload_slots = 1).start().await;
        let deaf = unchoked(&torrent, FAST).await;
        deaf.stream
            .write_all(&message(REQUEST, &numbers(&[0, 0, BLOCK as u32])).repeat(200))
            .await?;
        let start = now();
        connect(&torrent, FAST).await.download(&torrent).await?;
        assert!(now() - start < 5 * SECOND);
        sleep(54 * SECOND).await;
        assert_eq!(running.seeder.status().peers, 1);
        sleep(5 * SECOND).await;
        assert_eq!(running.seeder.status().peers, 0);
        running.assert_logged("it has not read for 60 s");
        Ok(())
    });
}

#[test]
fn connections_are_limited_in_all_and_for_each_address() {
    simulate(async {
        let torrent = Torrent::single("t", 10);
        let setup = Setup::of(&[&torrent]).limits(|it| (it.peers, it.peers_per_address) = (3, 2));
        let (running, hash) = (setup.start().await, torrent.hash());
        let (first, mut second) = (connect(&torrent, FAST).await, connect(&torrent, FAST).await);
        assert!(Client::connect(ADDRESS, hash, FAST).await.is_err());
        running.assert_logged("--max-peers-per-address is reached");

        sim::start_host("other", move || async move {
            let _third = Client::connect(ADDRESS, hash, FAST).await.unwrap();
            assert!(Client::connect(ADDRESS, hash, FAST).await.is_err());
        });
        sim::wait_for("other").await;
        drop(first);
        sleep(SECOND).await;
        connect(&torrent, FAST).await.download(&torrent).await?;
        second.download(&torrent).await
    });
}
