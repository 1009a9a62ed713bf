//! Data that is wrong at the start, or changes later.

use crate::client::*;
use crate::maker::{BLOCK, PIECE, Torrent, number, string};
use crate::simulated::*;
use sha1::{Digest, Sha1};
use unspool::schedulers::sim;
use unspool::time::{now, sleep};

/// Pieces 0 and 1 are `a`'s, 2 is shared, 3 is `b`'s, and 4 and 5 are `c`'s.
fn three_files() -> Torrent {
    Torrent::folder("t", &[("a", 2 * PIECE + BLOCK), ("b", BLOCK + PIECE), ("c", 2 * PIECE)])
}

async fn offer(torrent: &Torrent) -> u8 {
    connect(torrent, PLAIN).await.offer.1[0]
}

#[test]
fn only_pieces_that_pass_are_offered() {
    simulate(async {
        let mut torrent = three_files();
        torrent.files[0].1[PIECE] ^= 1;
        torrent.files[2].1.pop();
        let running = Setup::of(&[&torrent]).start().await;
        let log = running.log();
        assert!(log.contains("\"/data/t/c\" has only 65535 of its 65536 bytes"), "{log}");
        assert!(log.contains("2 of 6 pieces are missing or wrong"), "{log}");
        let mut client = unchoked(&torrent, FAST).await;
        assert_eq!(client.offer, (BITFIELD, vec![0b1011_1000]));
        assert_eq!(client.fetch([1, 100, 1]).await?, None);
        assert!(client.fetch([4, 0, 1]).await?.is_some());
        // Without rejections, a peer would wait for ever.
        assert!(unchoked(&torrent, PLAIN).await.fetch([5, 0, 1]).await.is_err());
        Ok(())
    });
}

#[test]
fn a_hybrids_piece_must_pass_both_hashes() {
    simulate(async {
        let mut torrent = Torrent::hybrid("t", &[("a", 3 * PIECE)]);
        let mut hashes = Vec::from_iter(torrent.content.chunks(PIECE).map(Sha1::digest));
        torrent.files[0].1[0] ^= 1;
        hashes[0] = Sha1::digest(&torrent.files[0].1[..PIECE]);
        hashes[1][0] ^= 1;
        let torrent = torrent.with("pieces", string(hashes.concat()));
        let _running = Setup::of(&[&torrent]).start().await;
        assert_eq!(offer(&torrent).await, 0b0010_0000);
        Ok(())
    });
}

#[test]
fn a_file_that_changes_costs_its_own_pieces_until_it_is_right_again() {
    simulate(async {
        let torrent = three_files();
        let running = Setup::of(&[&torrent]).start().await;
        let mut client = unchoked(&torrent, FAST | EXTENSIONS).await;
        client.send(EXTENDED, b"\0d1:md11:lt_donthavei9eee").await?;
        let mut watcher = connect(&torrent, FAST | EXTENSIONS).await;
        watcher.send(EXTENDED, b"\0d1:md11:lt_donthavei9eee").await?;
        watcher.until(EXTENDED).await?;
        client.download(&torrent).await?;

        let mut changed = torrent.files[1].1.clone();
        changed[BLOCK] ^= 1;
        sim::write_file(HOST, "/data/t/b", changed)?;
        assert_eq!(client.fetch([3, 0, 1]).await?, None);
        running.assert_logged("withdrawing the pieces of \"/data/t/b\": the file has changed");
        for piece in [2, 3] {
            assert_eq!(watcher.next().await?, (EXTENDED, vec![9, 0, 0, 0, piece]));
        }
        assert_eq!(offer(&torrent).await, 0b1100_1100);
        assert_eq!(client.fetch([1, 0, 9]).await?.unwrap(), torrent.bytes_of([1, 0, 9]));

        assert_eq!(watcher.next().await?, (HAVE, numbers(&[2])));
        assert_eq!(offer(&torrent).await, 0b1110_1100);
        sim::write_file(HOST, "/data/t/b", &torrent.files[1].1)?;
        while watcher.until(HAVE).await? != numbers(&[3]) {}
        client.download(&torrent).await
    });
}

#[test]
fn files_that_shrink_vanish_and_appear_are_noticed_without_a_request() {
    simulate(async {
        let (torrent, mut partial) = (three_files(), three_files());
        partial.files.pop();
        let running = Setup::of(&[&partial]).start().await;
        running.assert_logged("/data/t/c");
        assert_eq!(offer(&torrent).await, 0b1111_0000);

        sim::write_file(HOST, "/data/t/a", &torrent.files[0].1[..PIECE + 1])?;
        sim::file_system(HOST).remove_file("/data/t/b".as_ref())?;
        sim::write_file(HOST, "/data/t/c", &torrent.files[2].1)?;
        sleep(11 * SECOND).await;
        assert_eq!(offer(&torrent).await, 0b1000_1100);
        running.assert_logged("3 of 6 pieces are good");
        Ok(())
    });
}

#[test]
fn a_peer_is_told_once_of_each_of_very_many_new_pieces() {
    simulate(async {
        let mut torrent = Torrent::single("t", 10_000).with("piece length", number(1));
        let hashes = Vec::from_iter(torrent.content.chunks(1).flat_map(Sha1::digest));
        torrent.files.clear();
        let torrent = torrent.with("pieces", string(hashes));
        let _running = Setup::of(&[&torrent]).start().await;
        let mut client = connect(&torrent, FAST).await;
        assert_eq!(client.offer.0, HAVE_NONE);
        sim::write_file(HOST, "/data/t", &torrent.content)?;
        for piece in 0..10_000 {
            assert_eq!(client.next().await?, (HAVE, numbers(&[piece])));
        }
        client.send(INTERESTED, &[]).await?;
        assert_eq!(client.next().await?.0, UNCHOKE);
        Ok(())
    });
}

#[test]
fn a_peer_that_keeps_asking_for_a_withdrawn_piece_gets_it_when_it_is_back() {
    simulate(async {
        let torrent = three_files();
        let running = Setup::of(&[&torrent]).start().await;
        let mut client = unchoked(&torrent, FAST).await;
        sim::write_file(HOST, "/data/t/b", &torrent.files[1].1)?;
        let mut rejections = 0;
        while client.fetch([3, 0, 1]).await?.is_none() {
            rejections += 1;
        }
        assert!((1..200).contains(&rejections), "{rejections}");
        assert_eq!(running.seeder.status().dropped, 0);
        Ok(())
    });
}

#[test]
fn a_cold_read_holds_up_no_other_peer() {
    let simulation = sim::Simulation::new(0).job_latency(2 * SECOND..=2 * SECOND);
    simulation.run(async {
        let torrent = Torrent::single("t", PIECE);
        let _running = Setup::of(&[&torrent]).start().await;
        let mut other = connect(&torrent, FAST).await;
        let (mut reader, start) = (unchoked(&torrent, FAST).await, now());
        reader.send(REQUEST, &numbers(&[0, 0, 1])).await.unwrap();
        sleep(SECOND / 2).await;
        other.get_unchoked().await.unwrap();
        assert!(now() - start < SECOND);
        reader.until(PIECE_DATA).await.unwrap();
        assert!(now() - start >= 2 * SECOND);
    });
}
