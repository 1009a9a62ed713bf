//! Hosts, links and their faults.

use crate::{HOUR, MS};
use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use unspool::exception::finally;
use unspool::fork;
use unspool::net::{TcpListener, TcpStream, UdpSocket};
use unspool::schedulers::sim::{self, Link, Search, Simulation};
use unspool::time::{now, sleep, timeout};

fn check<F: Future<Output = ()> + Send + 'static>(link: Link, program: impl Fn() -> F) {
    Simulation::new(0).link(link).check(Search::random(10), program);
}

async fn echo() {
    let listener = TcpListener::bind("0.0.0.0:7").await.unwrap();
    loop {
        let (socket, _) = listener.accept().await.unwrap();
        fork(async move {
            while let Ok(bytes) = socket.receive().await
                && !bytes.is_empty()
                && socket.write_all(&bytes).await.is_ok()
            {}
        })
        .await;
    }
}

async fn connect_to_echo() -> TcpStream {
    sim::start_host("echo", echo);
    sleep(MS).await;
    TcpStream::connect("echo:7").await.unwrap()
}

async fn round_trip(socket: &TcpStream, bytes: &[u8]) -> std::io::Result<()> {
    let mut answer = vec![0; bytes.len()];
    unspool::future::try_join(socket.write_all(bytes), socket.read_exact(&mut answer)).await?;
    assert!(answer == bytes);
    Ok(())
}

fn numbered(len: usize) -> Vec<u8> {
    (0u32..).flat_map(u32::to_le_bytes).take(len).collect()
}

#[test]
fn a_lost_segment_comes_late_and_holds_up_the_rest_and_no_byte_is_lost() {
    let delays = BTreeSet::from_iter((0..200).map(|seed| {
        let link = Link::new().latency(MS..=MS);
        Simulation::new(seed).link(link.clone()).run(async {
            let (socket, start) = (connect_to_echo().await, now());
            sim::set_link("echo", "main", link.segment_loss(0.3));
            round_trip(&socket, b"x").await.unwrap();
            let delay = (now() - start).as_millis() - 2;
            round_trip(&socket, &numbered(300_000)).await.unwrap();
            delay
        })
    }));
    assert!(delays.is_superset(&[0, 200, 400, 600, 1400].into()), "{delays:?}");
    assert!(delays.iter().all(|delay| delay % 200 == 0), "{delays:?}");
}

#[test]
fn the_ninth_resend_arrives() {
    check(Link::new(), || async {
        let (socket, start) = (connect_to_echo().await, now());
        sim::set_link("echo", "main", Link::new().segment_loss(1.0));
        round_trip(&socket, b"x").await.unwrap();
        assert_eq!((now() - start).as_secs(), 2 * 102);
    });
}

#[test]
fn only_hosts_have_addresses_and_only_in_a_simulation() {
    check(Link::new(), || async {
        let echo = sim::start_host("echo", echo);
        assert_eq!(sim::address_of("echo"), Some(echo));
        assert!(sim::address_of("localhost").unwrap().is_loopback());
        assert_eq!(sim::address_of("nobody"), None);
    });
    assert_eq!(sim::address_of("localhost"), None);
}

#[test]
fn latency_and_bandwidth_take_their_time() {
    check(Link::new().latency(MS * 40..=MS * 50), || async {
        let (socket, start) = (connect_to_echo().await, now());
        assert_eq!(socket.local_addr().unwrap().ip().to_string(), "10.0.0.1");
        round_trip(&socket, b"x").await.unwrap();
        assert!((MS * 80..MS * 101).contains(&(now() - start)));

        sim::set_link("echo", "main", Link::new().bandwidth(100_000));
        let start = now();
        round_trip(&socket, &[0; 1_000_000]).await.unwrap();
        assert!((MS * 10_000..MS * 12_000).contains(&(now() - start)), "{:?}", now() - start);
    });
}

#[test]
fn short_reads_and_writes_keep_the_stream_whole() {
    check(Link::new().short_io(0.9), || async {
        let socket = connect_to_echo().await;
        round_trip(&socket, &numbered(300_000)).await.unwrap();
        let mut written = 0;
        for _ in 0..20 {
            written += socket.write(&[0; 100]).await.unwrap();
        }
        sleep(MS * 10).await;
        let mut reads = 0;
        while written > 0 {
            (written, reads) = (written - socket.read(&mut [0; 4096]).await.unwrap(), reads + 1);
            assert!(written < 1900);
        }
        assert!(reads > 0);
    });
    let first_read = |seed| {
        Simulation::new(seed).link(Link::new().short_io(1.0)).run(async {
            let socket = connect_to_echo().await;
            socket.write_all(&[0; 100]).await.unwrap();
            sleep(HOUR).await;
            socket.read(&mut [0; 100]).await.unwrap()
        })
    };
    assert!((0..10).map(first_read).all(|count| count < 100));
}

#[test]
fn a_reset_reaches_both_ends_and_never_leaves_a_gap() {
    check(Link::new().resets(0.05), || async {
        let socket = connect_to_echo().await;
        let mut outcome = Ok(());
        while outcome.is_ok() {
            outcome = round_trip(&socket, &numbered(40_000)).await;
        }
        assert!(matches!(
            outcome.unwrap_err().kind(),
            ErrorKind::ConnectionReset | ErrorKind::BrokenPipe | ErrorKind::UnexpectedEof
        ));
    });
    check(Link::new(), || async {
        let socket = connect_to_echo().await;
        sim::reset_connections("main", "echo");
        assert_eq!(socket.receive().await.unwrap_err().kind(), ErrorKind::ConnectionReset);
    });
}

#[test]
fn a_partition_stalls_a_connection_until_it_heals_or_times_out() {
    check(Link::new(), || async {
        let socket = connect_to_echo().await;
        sim::partition("main", "echo");
        socket.write_all(b"ab").await.unwrap();
        assert!(timeout(HOUR / 10, socket.receive()).await.is_err());
        socket.write_all(b"c").await.unwrap();
        sim::heal("main", "echo");
        let mut answer = [0; 3];
        socket.read_exact(&mut answer).await.unwrap();
        sleep(HOUR).await;
        assert!(answer == *b"abc" && round_trip(&socket, b"still there").await.is_ok());

        sim::partition("echo", "main");
        let start = now();
        assert_eq!(TcpStream::connect("echo:7").await.unwrap_err().kind(), ErrorKind::TimedOut);
        assert_eq!(round_trip(&socket, b"x").await.unwrap_err().kind(), ErrorKind::TimedOut);
        assert_eq!((now() - start).as_secs(), 127 + 15 * 60);
    });
}

#[test]
fn a_crash_is_silent_skips_clean_up_and_a_restart_resets_old_connections() {
    check(Link::new(), || async {
        let (starts, alive) = (Arc::new(AtomicUsize::new(0)), Arc::new(()));
        let (counted, weak) = (starts.clone(), Arc::downgrade(&alive));
        sim::start_host("echo", move || {
            let held = (counted.fetch_add(1, Relaxed), weak.upgrade());
            async move {
                fork(async move { (sleep(HOUR * 99).await, held) }).await;
                finally(echo(), async { unreachable!("a crash has no clean-up") }).await;
            }
        });
        sleep(MS).await;
        let socket = TcpStream::connect("echo:7").await.unwrap();
        round_trip(&socket, b"x").await.unwrap();

        sim::crash("echo");
        assert!(timeout(HOUR, socket.receive()).await.is_err());
        assert_eq!(Arc::strong_count(&alive), 1);
        assert!(timeout(MS * 100, TcpStream::connect("echo:7")).await.is_err());

        sim::restart("echo");
        assert_eq!(round_trip(&socket, b"x").await.unwrap_err().kind(), ErrorKind::ConnectionReset);
        round_trip(&TcpStream::connect("echo:7").await.unwrap(), b"x").await.unwrap();
        assert_eq!(starts.load(Relaxed), 2);
    });
}

#[test]
fn each_host_has_its_own_loopback_and_ports() {
    check(Link::new(), || async {
        let _socket = connect_to_echo().await;
        assert_eq!(
            TcpStream::connect("localhost:7").await.unwrap_err().kind(),
            ErrorKind::ConnectionRefused
        );
        TcpListener::bind("0.0.0.0:7").await.unwrap();
        assert!(
            TcpStream::connect("nobody:7").await.unwrap_err().to_string().contains("no such host")
        );
        assert_eq!(
            TcpStream::connect("10.9.9.9:7").await.unwrap_err().kind(),
            ErrorKind::HostUnreachable
        );
    });
}

#[test]
fn datagrams_are_lost_and_reordered_but_never_doubled() {
    check(Link::new().datagram_loss(0.3), || async {
        let socket = UdpSocket::bind("0.0.0.0:5").await.unwrap();
        sim::start_host("sender", || async {
            let socket = UdpSocket::bind("0.0.0.0:0").await.unwrap();
            for number in 0..=255 {
                if number == 200 {
                    sleep(MS * 2).await;
                    sim::partition("main", "sender");
                }
                socket.send_to(&[number], "main:5").await.unwrap();
            }
            sleep(MS * 2).await;
            sim::heal("main", "sender");
        });
        let (mut received, mut number) = (Vec::new(), [0]);
        while timeout(HOUR, socket.recv(&mut number)).await.is_ok() {
            received.extend(number);
        }
        assert!((110..170).contains(&received.len()) && !received.is_sorted(), "{received:?}");
        assert_eq!(
            BTreeSet::from_iter(received.iter().filter(|number| **number < 200)).len(),
            received.len()
        );
    });
}

#[test]
fn misuse_says_what_is_wrong() {
    let message =
        |misuse: fn()| Simulation::new(0).try_run(async move { misuse() }).unwrap_err().to_string();
    assert!(message(|| sim::crash("nobody")).contains("call `start_host` first"));
    assert!(message(|| sim::crash("main")).contains("cannot crash"));
    assert!(message(|| _ = sim::start_host("main", echo)).contains("already"));
    assert!(message(|| _ = Link::new().resets(1.5)).contains("from 0 to 1"));
}

fn one_ms() -> Link {
    Link::new().latency(MS..=MS)
}

async fn connect_to_mute() -> std::io::Result<TcpStream> {
    sim::start_host("mute", || async {
        let listener = TcpListener::bind("0.0.0.0:7").await.unwrap();
        let _socket = listener.accept().await.unwrap();
        std::future::pending().await
    });
    sleep(MS).await;
    TcpStream::connect("mute:7").await
}

#[test]
fn a_crash_behind_a_partition_leaves_no_hole_in_a_stream() {
    check(one_ms(), || async {
        let listener = TcpListener::bind("0.0.0.0:7").await.unwrap();
        sim::start_host("sender", || async {
            let socket = TcpStream::connect("main:7").await.unwrap();
            for byte in 0..=u8::MAX {
                socket.write_all(&[byte]).await.unwrap();
                sleep(MS / 2).await;
            }
        });
        let (socket, _) = listener.accept().await.unwrap();
        sleep(MS * 5).await;
        sim::partition("sender", "main");
        sleep(MS * 10).await;
        sim::crash("sender");
        sleep(MS * 100).await;
        sim::heal("sender", "main");
        sleep(MS * 10).await;
        let bytes = socket.receive().await.unwrap();
        assert_eq!(*bytes, Vec::from_iter(0..bytes.len() as u8));
    });
}

#[test]
fn a_writer_that_waits_for_room_learns_that_its_peer_is_gone() {
    let partition = |host: &str| sim::partition(host, "main");
    let faults = [
        (sim::restart as fn(&str), ErrorKind::ConnectionReset),
        (sim::crash, ErrorKind::TimedOut),
        (partition, ErrorKind::TimedOut),
    ];
    for (fault, kind) in faults {
        check(one_ms(), || async move {
            let socket = connect_to_mute().await.unwrap();
            fork(async move {
                sleep(MS * 100).await;
                fault("mute");
            })
            .await;
            assert_eq!(socket.write_all(&vec![0; 1 << 20]).await.unwrap_err().kind(), kind);
        });
    }
}

#[test]
fn a_host_that_has_restarted_answers_a_shutdown_with_a_reset() {
    check(one_ms(), || async {
        let socket = connect_to_mute().await.unwrap();
        sim::restart("mute");
        socket.shutdown(std::net::Shutdown::Write).await.unwrap();
        assert_eq!(socket.receive().await.unwrap_err().kind(), ErrorKind::ConnectionReset);
    });
}

#[test]
fn a_reset_during_the_handshake_reaches_the_client() {
    check(one_ms(), || async {
        fork(async {
            sleep(MS * 5 / 2).await;
            sim::reset_connections("mute", "main");
        })
        .await;
        connect_to_mute().await.unwrap_err();
    });
}

#[test]
fn what_a_destructor_starts_in_a_crash_dies_with_the_host() {
    struct StartsAThread;

    impl Drop for StartsAThread {
        fn drop(&mut self) {
            unspool::Handle::current().unwrap().fork(async { panic!("it outlived the crash") });
        }
    }

    check(one_ms(), || async {
        sim::start_host("doomed", || async {
            let _held = StartsAThread;
            sleep(HOUR).await;
        });
        sleep(MS).await;
        sim::crash("doomed");
        sleep(MS).await;
    });
}

#[test]
fn every_thread_that_polls_one_stream_is_woken() {
    use futures_io::AsyncRead;
    check(one_ms(), || async {
        let (socket, mut readers) = (Arc::new(connect_to_echo().await), Vec::new());
        for _ in 0..5 {
            let socket = Arc::clone(&socket);
            let read = std::future::poll_fn(move |cx| {
                std::pin::Pin::new(&mut &*socket).poll_read(cx, &mut [0])
            });
            readers.push(fork(read).await);
        }
        sleep(MS).await;
        socket.write_all(b"12345").await.unwrap();
        for reader in readers {
            assert_eq!(reader.join().await.unwrap().unwrap(), 1);
        }
    });
}
