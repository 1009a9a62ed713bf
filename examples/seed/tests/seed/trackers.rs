//! Announcing, in the simulator.

use crate::client::{FAST, numbers, seconds_until_closed};
use crate::maker::{PIECE, Torrent, number};
use crate::mock_tracker::{Tracker, ok};
use crate::simulated::*;
use unspool::net::{TcpListener, UdpSocket};
use unspool::schedulers::sim;
use unspool::time::{now, sleep};

/// Starts a host that answers both protocols on port 80.
async fn tracker(name: &str) -> Tracker {
    let tracker = Tracker::new();
    let served = tracker.clone();
    sim::start_host(name, move || {
        let tracker = served.clone();
        async move {
            let (listener, socket) =
                (TcpListener::bind("0.0.0.0:80").await, UdpSocket::bind("0.0.0.0:80").await);
            unspool::join!(
                tracker.clone().serve_http(listener.unwrap()),
                tracker.serve_udp(socket.unwrap())
            );
        }
    });
    sleep(SECOND).await;
    tracker
}

#[test]
fn a_tracker_hears_of_the_start_then_at_its_interval_and_of_the_stop() {
    for url in ["http://one/a?key2=secret", "udp://one:80/a?key2=secret"] {
        simulate(async move {
            let mut torrent = Torrent::single("t", PIECE + 10).trackers(&[&[url]]);
            torrent.files[0].1[PIECE] ^= 1;
            let (tracker, running) =
                (tracker("one").await, Setup::of(&[&torrent]).announcing().start().await);
            let first = tracker.next().await;
            assert_eq!((&*first.event, first.port, first.left), ("started", 6881, 10));
            assert_eq!((&*first.path, first.info_hash), ("/a?key2=secret", torrent.hash().into()));

            unchoked(&torrent, FAST).await.fetch([0, 0, 77]).await?;
            let second = tracker.next().await;
            assert_eq!((&*second.event, second.uploaded), ("", 77));
            assert!((100..106).contains(&(second.at - first.at).as_secs()));
            running.stop().await;
            assert_eq!(tracker.events(), ["stopped"]);
            assert!(!running.log().contains("secret"));
            Ok(())
        });
    }
}

#[test]
fn nonsense_is_reported_and_retried_after_longer_and_longer() {
    let redirect = |to: &str| format!("HTTP/1.1 302 Found\r\nLocation: {to}\r\n\r\n").into_bytes();
    let http = vec![
        (b"SSH-2.0\r\n\r\n".to_vec(), "not HTTP"),
        (ok(b"<html>"), "bad bencode"),
        (ok(b"d14:failure reason7:no\n\x1b[2Je"), r#"it refuses: "no\n\u{1b}[2J""#),
        (ok(b"d8:intervali-5ee"), "`interval` has a wrong"),
        (ok(&[b'l'; 100_000]), "nested more than 100 deep"),
        (ok(&[b'l'; 300_000]), "longer than 256 KiB"),
        (b"HTTP/1.0 503 Busy\r\n\r\n".to_vec(), "status 503"),
        (b"HTTP/1.0 200 OK\r\nContent-Length: 9\r\n\r\nd".to_vec(), "cut short"),
        (redirect("http://main/"), "another host"),
        (redirect("//main/"), "another host"),
        (b"HTTP/1.0 200 OK\r\nContent-Encoding: gzip\r\n\r\n\x1f\x8b".to_vec(), "compresses"),
        (Vec::new(), "does not answer"),
    ];
    let udp = vec![
        ([&numbers(&[3])[..], b"unknown torrent"].concat(), "it refuses: \"unknown torrent\""),
        (numbers(&[1, 100]), "malformed"),
        (numbers(&[7, 100, 0, 0]), "malformed"),
    ];
    for (url, cases) in [("http://one/", http), ("udp://one:80", udp)] {
        simulate(async move {
            let (tracker, torrent) =
                (tracker("one").await, Torrent::single("t", 10).trackers(&[&[url]]));
            tracker.will_answer(cases.iter().map(|(answer, _)| answer.clone()));
            let running = Setup::of(&[&torrent]).announcing().start().await;
            let mut last = tracker.next().await;
            for (failures, (_, reason)) in cases.iter().enumerate() {
                let (next, expected) = (tracker.next().await, 1800.min(15 << failures));
                assert!(
                    (expected..expected * 11 / 10 + 1).contains(&(next.at - last.at).as_secs())
                );
                assert_eq!(next.event, "started");
                running.assert_logged(reason);
                last = next;
            }
            assert_eq!(tracker.next().await.event, "");
            connect(&torrent, FAST).await.download(&torrent).await
        });
    }
}

#[test]
fn chunks_redirections_lost_packets_and_wild_intervals_are_dealt_with() {
    simulate(async {
        let (web, udp) = (tracker("web").await, tracker("udp").await);
        let chunks = "5\r\nd8:in\r\na\r\ntervali0ee\r\n0\r\n\r\n";
        web.will_answer([
            b"HTTP/1.1 301 Moved\r\nLocation: /new\r\n\r\n".to_vec(),
            format!("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n{chunks}").into(),
            b"HTTP/1.0 200 OK\r\n\r\nd8:intervali99999999999999999ee\n".to_vec(),
        ]);
        udp.will_answer([Vec::new()]);
        let torrent = Torrent::single("t", 10).trackers(&[&["http://web/old"], &["udp://udp:80"]]);
        let running = Setup::of(&[&torrent]).announcing().start().await;
        let heard = [web.next().await, web.next().await, web.next().await, web.next().await];
        assert_eq!([&heard[0].path, &heard[1].path], ["/old", "/new"]);
        assert!((30..33).contains(&(heard[2].at - heard[1].at).as_secs()));
        assert_eq!((heard[3].at - heard[2].at).as_secs() / 3600, 6);
        let (lost, repeated) = (udp.next().await, udp.next().await);
        assert_eq!((repeated.at - lost.at).as_secs_f64().round(), 15.0);
        assert!(!running.log().contains("cannot"));
        Ok(())
    });
}

#[test]
fn a_redirection_may_be_relative_in_any_way() {
    let cases =
        [("c", "/a/c"), ("c/d?e=f:g", "/a/c/d?e=f:g"), ("?x=y", "/a/b?x=y"), ("//web/c", "/c")];
    for (location, path) in cases {
        simulate(async move {
            let web = tracker("web").await;
            web.will_answer([format!("HTTP/1.1 302 Found\r\nLocation: {location}\r\n\r\n").into()]);
            let torrent = Torrent::single("t", 10).trackers(&[&["http://web/a/b?from=x/y"]]);
            let _running = Setup::of(&[&torrent]).announcing().start().await;
            assert_eq!([web.next().await.path, web.next().await.path], ["/a/b?from=x/y", path]);
            Ok(())
        });
    }
}

#[test]
fn interim_responses_and_lists_of_peers_are_passed_over_and_a_warning_is_shown() {
    simulate(async {
        let web = tracker("web").await;
        let interim = b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\nLink: </>\r\n\r\n";
        let body = b"d8:intervali60e5:peersld2:ip3:::14:porti1eee15:warning message4:slowe";
        web.will_answer([[&interim[..], &ok(body)].concat()]);
        let torrent = Torrent::single("t", 10).trackers(&[&["http://web/"]]);
        let running = Setup::of(&[&torrent]).announcing().start().await;
        assert_eq!([web.next().await.event, web.next().await.event], ["started", ""]);
        running.assert_logged("http://web warns: \"slow\"");
        Ok(())
    });
}

#[test]
fn each_tier_has_one_tracker_at_a_time_and_a_hybrid_is_in_both_swarms() {
    simulate(async {
        let trackers = [tracker("a").await, tracker("b").await, tracker("c").await];
        let tiers: [&[&str]; 2] =
            [&["http://a/", "http://b/", "http://a:81/"], &["wss://c/", "udp://c:80"]];
        let torrent = Torrent::hybrid("t", &[("a", 10)]).trackers(&tiers);
        let running = Setup::of(&[&torrent]).announcing().start().await;
        running.assert_logged("the scheme \"wss\" is not supported");
        let hashes = [trackers[2].next().await.info_hash, trackers[2].next().await.info_hash];
        assert_eq!(hashes, [torrent.hash(), torrent.hash_v2()]);
        sleep(150 * SECOND).await;
        let [a, b] = [trackers[0].events(), trackers[1].events()];
        assert_eq!([&a[..], &b].concat(), ["started", "started", "", ""]);

        let (used, spare) = if b.is_empty() { ("a", &trackers[1]) } else { ("b", &trackers[0]) };
        sim::crash(used);
        assert_eq!(spare.next().await.event, "started");
        sleep(SECOND).await;
        let start = now();
        running.stop().await;
        assert!(now() - start <= 6 * SECOND);
        assert_eq!(spare.events(), ["started", "stopped", "stopped"]);
        Ok(())
    });
}

#[test]
fn a_private_torrent_uses_one_tracker_and_drops_its_peers_when_that_changes() {
    simulate(async {
        let (first, second) = (tracker("a").await, tracker("b").await);
        let torrent = Torrent::single("t", 10).with("private", number(1));
        let torrent = torrent.trackers(&[&["http://a/"], &["http://b/"]]);
        let _running = Setup::of(&[&torrent]).announcing().start().await;
        let client = connect(&torrent, FAST).await;
        sleep(50 * SECOND).await;
        assert_eq!([first.events().len(), second.events().len()], [1, 0]);
        first.will_answer([ok(b"nonsense")]);
        assert!((50..56).contains(&seconds_until_closed(&client.stream).await));
        sleep(SECOND).await;
        assert_eq!([first.events(), second.events()].concat(), ["", "stopped", "started"]);
        Ok(())
    });
}
