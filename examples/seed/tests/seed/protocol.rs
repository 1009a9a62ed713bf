//! What a well-behaved peer is told.

use crate::client::*;
use crate::maker::{self, BLOCK, PIECE, Torrent, layers_of, noise, number, string};
use crate::simulated::*;
use unspool::net::TcpStream;
use unspool::schedulers::sim::{Link, Search, Simulation};
use unspool::time::timeout;

const HASH_REQUEST: u8 = 21;
const HASHES: u8 = 22;
const HASH_REJECT: u8 = 23;

#[test]
fn many_torrents_share_a_port_however_the_bytes_are_cut() {
    let files = [("a", 5), ("empty", 0), ("d/é 日本", PIECE), ("d/e/f", BLOCK + 1)];
    let torrents = [Torrent::single("one", PIECE + 1), Torrent::folder("två", &files)];
    let simulation = Simulation::new(0).link(Link::new().short_io(0.5));
    simulation.check(Search::random(10), || {
        let torrents = torrents.clone();
        async move {
            let running = Setup::of(&torrents.each_ref()).start().await;
            for torrent in &torrents {
                connect(torrent, FAST).await.download(torrent).await.unwrap();
            }
            running.stop().await;
        }
    });
}

#[test]
fn a_peer_without_extensions_gets_a_bitfield_and_any_part_of_a_piece() {
    simulate(async {
        let torrent = Torrent::single("t", 8 * PIECE + 10);
        let _running = Setup::of(&[&torrent]).start().await;
        let mut client = connect(&torrent, PLAIN).await;
        assert_eq!(client.offer, (BITFIELD, vec![0xff, 0x80]));
        // This one comes while it is choked, and is forgotten.
        client.send(REQUEST, &numbers(&[0, 0, 1])).await?;
        client.get_unchoked().await?;
        for block in [[3, 7, 1000], [8, 9, 1]] {
            assert_eq!(client.fetch(block).await?.unwrap(), torrent.bytes_of(block));
        }
        Ok(())
    });
}

#[test]
fn with_the_fast_extension_each_request_has_exactly_one_answer() {
    simulate(async {
        let torrent = Torrent::single("t", 2 * PIECE);
        let _running = Setup::of(&[&torrent]).start().await;
        let mut client = connect(&torrent, FAST).await;
        assert_eq!(client.offer.0, HAVE_ALL);
        assert_eq!(client.fetch([0, 0, 1]).await?, None);
        client.get_unchoked().await?;

        let [kept, cancelled] = [numbers(&[0, 0, 1]), numbers(&[1, 0, 1])];
        let burst =
            [message(REQUEST, &kept), message(REQUEST, &cancelled), message(CANCEL, &cancelled)];
        client.stream.write_all(&burst.concat()).await?;
        assert_eq!(client.next().await?, (REJECT, cancelled));
        assert_eq!(client.next().await?.0, PIECE_DATA);

        client
            .stream
            .write_all(&[message(REQUEST, &kept), message(NOT_INTERESTED, &[])].concat())
            .await?;
        assert_eq!([client.next().await?, client.next().await?], [(CHOKE, vec![]), (REJECT, kept)]);
        assert!(timeout(10 * SECOND, client.next()).await.is_err());
        Ok(())
    });
}

#[test]
fn the_handshake_is_answered_before_the_peer_id_and_unknown_messages_are_passed_over() {
    simulate(async {
        let torrent = Torrent::single("t", 10);
        let _running = Setup::of(&[&torrent]).start().await;
        let stream = TcpStream::connect(ADDRESS).await?;
        stream.write_all(&handshake(torrent.hash(), PLAIN)[..48]).await?;
        stream.read_exact(&mut [0; 68]).await?;

        let mut client = connect(&torrent, FAST).await;
        client.send(99, &[REQUEST; 100_000]).await?;
        client.send(EXTENDED, b"\x63anything").await?;
        client.download(&torrent).await
    });
}

#[test]
fn an_idle_peer_is_kept_alive_for_as_long_as_it_answers() {
    simulate(async {
        let torrent = Torrent::single("t", 10);
        let _running = Setup::of(&[&torrent]).start().await;
        let mut client = connect(&torrent, FAST).await;
        assert!(timeout(3610 * SECOND, client.next()).await.is_err());
        assert_eq!(client.keep_alives, 40);
        client.download(&torrent).await
    });
}

async fn ask_for_metadata(client: &mut Client, index: usize) -> std::io::Result<Vec<u8>> {
    client.send(EXTENDED, format!("\x01d8:msg_typei0e5:piecei{index}ee").as_bytes()).await?;
    client.until(EXTENDED).await
}

#[test]
fn the_metadata_is_sent_a_few_times_over_unless_the_torrent_is_private() {
    simulate(async {
        let public = Torrent::single("public", 10).with("x", string(noise(20_000, 0)));
        let private = Torrent::single("private", 10).with("private", number(1));
        let _running = Setup::of(&[&public, &private]).start().await;
        let rejection = |index| format!("\x07d8:msg_typei2e5:piecei{index}ee").into_bytes();

        let (mut client, metadata) = (connect(&public, EXTENSIONS).await, public.metadata());
        let greeting = String::from_utf8(client.until(EXTENDED).await?).unwrap();
        assert!(
            greeting.contains(&format!("11:ut_metadatai1ee13:metadata_sizei{}e", metadata.len()))
        );
        client.send(EXTENDED, b"\0d1:md11:ut_metadatai7eee").await?;
        assert_eq!(ask_for_metadata(&mut client, 2).await?, rejection(2));
        for (index, block) in metadata.chunks(BLOCK).enumerate().cycle().take(8) {
            let head =
                format!("\x07d8:msg_typei1e5:piecei{index}e10:total_sizei{}ee", metadata.len());
            assert!(
                ask_for_metadata(&mut client, index).await? == [head.as_bytes(), block].concat()
            );
        }
        assert_eq!(ask_for_metadata(&mut client, 0).await?, rejection(0));

        let mut client = connect(&private, FAST | EXTENSIONS).await;
        assert!(!String::from_utf8(client.until(EXTENDED).await?).unwrap().contains("metadata"));
        client.send(EXTENDED, b"\0d1:md11:ut_metadatai7eee").await?;
        assert_eq!(ask_for_metadata(&mut client, 0).await?, rejection(0));
        client.download(&private).await
    });
}

fn hybrid() -> Torrent {
    Torrent::hybrid(
        "h",
        &[("a", 10), ("b", 0), ("c", 5 * PIECE + 1), ("d", PIECE), ("e", BLOCK + 1)],
    )
}

#[test]
fn a_hybrid_is_reached_by_either_hash_and_version_2_needs_no_other() {
    simulate(async {
        let (both, only_v2) = (hybrid(), hybrid().without("pieces").without("files"));
        let _running = Setup::of(&[&both]).torrent_file("v2", &only_v2.encode()).start().await;
        for hash in [both.hash(), both.hash_v2(), only_v2.hash_v2()] {
            Client::connect(ADDRESS, hash, FAST).await?.download(&both).await?;
        }
        assert!(Client::connect(ADDRESS, only_v2.hash(), FAST).await.is_err());
        Ok(())
    });
}

async fn ask_for_hashes(client: &mut Client, root: &[u8], fields: [u32; 4]) -> Option<Vec<u8>> {
    let request = [root, &numbers(&fields)].concat();
    client.send(HASH_REQUEST, &request).await.unwrap();
    let (id, payload) = client.next().await.unwrap();
    assert!(payload.starts_with(&request) && [HASHES, HASH_REJECT].contains(&id));
    (id == HASHES).then(|| payload[48..].into())
}

#[test]
fn every_range_of_hashes_comes_with_a_proof_that_leads_to_the_root() {
    simulate(async {
        let torrent = hybrid();
        let _running = Setup::of(&[&torrent]).start().await;
        let mut client = unchoked(&torrent, FAST).await;
        for file in [2, 3, 4] {
            let layers = layers_of(&torrent.files[file].1);
            let top = layers.len() - 1;
            let shapes = (0..top).flat_map(|layer| (layer..=top).map(move |it| (layer, it)));
            for (layer, joined_at) in shapes {
                let count = 1 << (joined_at - layer);
                for (place, expected) in layers[layer].chunks(count).enumerate() {
                    let fields = [layer, place * count, count, top - layer - 1].map(|it| it as u32);
                    let answer =
                        ask_for_hashes(&mut client, &layers[top][0], fields).await.unwrap();
                    let (hashes, uncles) = answer.split_at(32 * count);
                    assert_eq!(hashes, expected.concat());
                    let climb =
                        |node: Vec<u8>, (step, uncle): (usize, &[u8])| match (place >> step) % 2 {
                            0 => maker::pair(&node, uncle),
                            _ => maker::pair(uncle, &node),
                        };
                    let start = layers[joined_at][place].clone();
                    assert_eq!(uncles.chunks(32).enumerate().fold(start, climb), layers[top][0]);
                }
            }
        }
        Ok(())
    });
}

#[test]
fn hashes_that_do_not_exist_are_rejected_and_a_choked_peer_causes_no_hashing() {
    simulate(async {
        let torrent = hybrid();
        let _running = Setup::of(&[&torrent]).start().await;
        let (mut client, root) =
            (connect(&torrent, FAST).await, &layers_of(&torrent.files[2].1)[4][0]);
        assert!(ask_for_hashes(&mut client, root, [1, 0, 8, 0]).await.is_some());
        assert_eq!(ask_for_hashes(&mut client, &[0; 32], [1, 0, 8, 0]).await, None);
        let max = u32::MAX;
        for fields in [
            [0, 0, 2, 0],
            [1, 0, 16, 0],
            [1, 1, 2, 0],
            [1, 0, 3, 0],
            [1, 0, 0, 0],
            [max; 4],
            [1, 0, 2, max],
            [1, max - 1, 2, 0],
        ] {
            assert_eq!(ask_for_hashes(&mut client, root, fields).await, None, "{fields:?}");
        }
        Ok(())
    });
}
