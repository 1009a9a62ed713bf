//! What gets into a plain simulation from outside, and is kept out of an isolated one.

use super::pairs::{self, start_axum};
use super::{SECOND, start_server};
use crate::http;
use reqwest::Version;
use sqlx::postgres::PgPoolOptions;
use std::collections::{BTreeSet, HashSet};
use std::io::{self, ErrorKind};
use std::mem::zeroed;
use std::net::{SocketAddr, TcpListener, TcpStream, ToSocketAddrs, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};
use std::time::{Instant, SystemTime};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;
use tokio::unspool::schedulers::layers::Recorder;
use unspool_sim::{self as sim, FailureKind, Search, Simulation};

#[test]
fn stds_clocks_are_the_runs_and_only_on_its_os_thread() {
    let before = SystemTime::now();
    let elsewhere = sim::isolated(0).run(async {
        let start = Instant::now();
        sleep(SECOND * 3600).await;
        assert_eq!(start.elapsed().as_secs(), 3600);
        assert_eq!(Instant::now(), tokio::time::Instant::now().into_std());
        assert_eq!(SystemTime::now(), tokio::unspool::time::system_time());
        std::thread::spawn(SystemTime::now).join().unwrap()
    });
    assert!((before..=SystemTime::now()).contains(&elsewhere));
}

#[test]
fn hypers_date_header_is_the_virtual_date() {
    sim::isolated(0).check(Search::random(3), || async {
        start_axum().await;
        let client = http::client(Version::HTTP_11);
        for date in ["Tue, 01 Jan 2030 00:00:00 GMT", "Wed, 02 Jan 2030 00:00:00 GMT"] {
            assert_eq!(client.get("http://server").send().await.unwrap().headers()["date"], date);
            sleep(SECOND * 86_400).await;
        }
    });
}

/// The least that sqlx takes for PostgreSQL: it lets anyone in, and answers each `Sync`.
async fn idle_postgres(mut stream: tokio::net::TcpStream) -> io::Result<()> {
    const AUTHENTICATED: &[u8] = b"R\0\0\0\x08\0\0\0\0";
    const READY: &[u8] = b"Z\0\0\0\x05I";
    let mut answer = [AUTHENTICATED, READY].concat();
    loop {
        let len = stream.read_u32().await? as usize;
        stream.read_exact(&mut vec![0; len - 4]).await?;
        stream.write_all(&answer).await?;
        answer = if stream.read_u8().await? == b'S' { READY.to_vec() } else { Vec::new() };
    }
}

#[test]
fn sqlxs_pool_closes_an_old_connection_in_virtual_time() {
    let program = || async {
        start_server(5432, async |listener| {
            idle_postgres(listener.accept().await.unwrap().0).await.unwrap_err();
        })
        .await;
        let options = PgPoolOptions::new().idle_timeout(None).max_lifetime(SECOND * 600);
        let pool =
            options.connect("postgres://me:word@server:5432/db?sslmode=disable").await.unwrap();
        sleep(SECOND * 599).await;
        assert_eq!(pool.size(), 1);
        sleep(SECOND * 700).await;
        assert_eq!(pool.size(), 0);
    };
    sim::isolated(0).check_determinism(5, program).unwrap();
}

#[test]
fn the_seed_fixes_maps_and_generators() {
    let sources: [fn() -> Vec<u64>; 3] = [
        || HashSet::<u64>::from_iter(0..32).into_iter().collect(),
        || vec![rand::random(), rand::random()],
        || vec![rand_0_8::random(), rand_0_8::random()],
    ];
    for draw in sources {
        let isolated = |seed| sim::isolated(seed).run(async move { draw() });
        assert_eq!(BTreeSet::from_iter([0, 1, 2, 0, 1, 2].map(isolated)).len(), 3);
        let outside = || std::thread::spawn(draw).join().unwrap();
        assert_ne!(outside(), outside());
    }
}

#[test]
fn a_draw_that_only_one_run_makes_does_not_change_later_steps() {
    let random = crate::tls::ring().secure_random;
    let later_bytes = |extra: usize| {
        sim::isolated(0).run(async move {
            random.fill(&mut vec![0; extra]).unwrap();
            sleep(SECOND).await;
            let mut draws = [[0; 13]; 2];
            draws.iter_mut().for_each(|bytes| random.fill(bytes).unwrap());
            assert_ne!(draws[0], draws[1]);
            draws
        })
    };
    assert_eq!(later_bytes(0), later_bytes(100));
}

#[test]
fn websocket_masks_escape_a_plain_simulation() {
    let failure = Simulation::new(0).check_determinism(1, pairs::websockets).unwrap_err();
    assert_eq!(failure.kind(), FailureKind::Nondeterminism, "{failure}");
    sim::isolated(0).check_determinism(3, pairs::websockets).unwrap();
}

#[test]
fn lookups_find_virtual_hosts_and_nothing_else() {
    sim::isolated(0).run(async {
        let server = sim::start_host("server", || async {});
        let look_up = |name: &str| name.to_socket_addrs().map(Vec::from_iter);
        assert_eq!(look_up("server:80").unwrap(), [(server, 80).into()]);
        assert_eq!(look_up("localhost:80").unwrap(), [([127, 0, 0, 1], 80).into()]);
        // The C library would find this one in `/etc/hosts`.
        look_up("LOCALHOST:80").unwrap_err();
    });
}

/// Has `send` fail to send an empty datagram to the port of `target`, on loopback.
fn send_message(target: SocketAddr, send: fn(RawFd, &mut libc::mmsghdr) -> isize) -> io::Error {
    // SAFETY: zeros are valid for both.
    let (mut address, mut message): (libc::sockaddr_in, libc::mmsghdr) = unsafe { zeroed() };
    address.sin_family = libc::AF_INET as u16;
    address.sin_addr.s_addr = libc::INADDR_LOOPBACK.to_be();
    address.sin_port = target.port().to_be();
    message.msg_hdr.msg_name = (&raw mut address).cast();
    message.msg_hdr.msg_namelen = size_of_val(&address) as u32;
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    assert_eq!(send(socket.as_raw_fd(), &mut message), -1);
    io::Error::last_os_error()
}

#[test]
fn a_run_cannot_reach_real_sockets() {
    let (tcp, udp) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let (tcp_address, udp_address) = (tcp.local_addr().unwrap(), udp.local_addr().unwrap());
    sim::isolated(0).run(async move {
        let errors = [
            TcpStream::connect(tcp_address).unwrap_err(),
            UdpSocket::bind("127.0.0.1:0").unwrap().send_to(b"inside", udp_address).unwrap_err(),
            send_message(udp_address, |socket, message| {
                // SAFETY: the message and its address are valid.
                unsafe { libc::sendmsg(socket, &message.msg_hdr, 0) }
            }),
            send_message(udp_address, |socket, message| {
                // SAFETY: the same.
                unsafe { libc::sendmmsg(socket, message, 1, 0) as isize }
            }),
        ];
        assert_eq!(errors.map(|error| error.kind()), [ErrorKind::NetworkUnreachable; 4]);
        let request = http::client(Version::HTTP_11).get(format!("http://{tcp_address}"));
        assert!(request.send().await.unwrap_err().is_connect());
    });

    let (outside, mut datagram) = (TcpStream::connect(tcp_address).unwrap(), [0; 7]);
    assert_eq!(tcp.accept().unwrap().1, outside.local_addr().unwrap());
    udp.send_to(b"outside", udp_address).unwrap();
    udp.recv(&mut datagram).unwrap();
    assert_eq!(&datagram, b"outside");
}

#[test]
fn a_listener_of_stds_becomes_a_virtual_one_and_takes_no_real_port() {
    let real = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = real.local_addr().unwrap();
    sim::isolated(0).run(async move {
        for (asked, given) in [(taken.port(), taken.port()), (0, 20_000)] {
            let listener = TcpListener::bind(("127.0.0.1", asked)).unwrap();
            let address = listener.local_addr().unwrap();
            assert_eq!(address.port(), given);
            let listener = tokio::net::TcpListener::from_std(listener).unwrap();
            let client = tokio::net::TcpStream::connect(address).await.unwrap();
            assert_eq!(listener.accept().await.unwrap().1, client.local_addr().unwrap());
        }
    });
}

#[test]
fn a_picture_names_a_task_by_its_function() {
    let (recorder, mut picture) = (Recorder::new(1000), Vec::new());
    let theirs = recorder.clone();
    sim::isolated(0).layer(move || theirs.layer()).run(async {
        start_axum().await;
        http::echo(&http::client(Version::HTTP_11), "http://server", "drawn").await.unwrap();
    });
    recorder.recording().write_svg(&mut picture).unwrap();
    assert!(String::from_utf8(picture).unwrap().contains("_connection</text>"));
}

#[test]
fn a_recorder_from_outside_keeps_virtual_time() {
    let (recorder, mut timeline) = (Recorder::new(100), Vec::new());
    let theirs = recorder.clone();
    sim::isolated(0).layer(move || theirs.layer()).run(async { sleep(SECOND * 7).await });
    recorder.recording().write_timeline(&mut timeline).unwrap();
    let timeline = String::from_utf8(timeline).unwrap();
    assert!(timeline.contains(r#""ts":70000"#), "{timeline}");
}

#[test]
fn a_runtime_with_the_real_network_cannot_be_built() {
    let error = sim::isolated(0).run(async { tokio::runtime::Runtime::new().unwrap_err() });
    assert!(error.to_string().contains("cannot be built in a simulation"), "{error}");
}

#[test]
fn a_name_resolves_in_any_case_and_with_a_final_dot() {
    sim::isolated(0).run(async {
        let host = sim::start_host("Bank", || async {});
        for name in ["Bank", "bank", "BANK."] {
            let found = std::net::ToSocketAddrs::to_socket_addrs(&(name, 80)).unwrap().next();
            assert_eq!(found.unwrap().ip(), host);
        }
        assert_eq!(sim::address_of("bank.."), None);
    });
}
