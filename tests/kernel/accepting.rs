//! Listeners that fail, and listeners that are shared.

use crate::support::*;
use rustix::net::{Shutdown, shutdown};
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::time::Instant;
use unspool::net::{TcpListener, UnixListener};
use unspool::time::{sleep, timeout};

async fn assert_paced<F: Future<Output = io::Result<()>>>(accept: impl Fn() -> F, errno: i32) {
    let began = Instant::now();
    for _ in 0..3 {
        assert_eq!(accept().await.unwrap_err().raw_os_error(), Some(errno));
    }
    assert!(began.elapsed() >= 100 * MS, "accept spun");
}

#[test]
fn a_listener_that_was_shut_down_says_so_without_spinning() {
    on_each_backend(|| async {
        let folder = tempfile::tempdir().unwrap();
        let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let unix = UnixListener::bind(folder.path().join("socket")).await.unwrap();
        assert!(timeout(MS, tcp.accept()).await.is_err());
        assert!(timeout(MS, unix.accept()).await.is_err());
        shutdown(tcp.descriptor().unwrap(), Shutdown::Both).unwrap();
        shutdown(&unix, Shutdown::Read).unwrap();
        futures_util::future::join(
            assert_paced(|| async { tcp.accept().await.map(drop) }, libc::EINVAL),
            assert_paced(|| async { unix.accept().await.map(drop) }, libc::EINVAL),
        )
        .await;
    });
}

#[test]
fn an_error_that_usually_passes_is_reported_if_it_lasts() {
    one_worker().run(async {
        let udp = OwnedFd::from(std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
        let listener = TcpListener::from_std(udp.into()).unwrap();
        assert_paced(|| async { listener.accept().await.map(drop) }, libc::EOPNOTSUPP).await;
    });
}

#[test]
fn timeouts_shorter_than_the_pause_do_not_hide_the_error() {
    must_end(|| {
        one_worker().run(async {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            shutdown(listener.descriptor().unwrap(), Shutdown::Both).unwrap();
            let (began, mut errors) = (Instant::now(), 0);
            while errors < 3 {
                if let Ok(accepted) = timeout(5 * MS, listener.accept()).await {
                    assert_eq!(accepted.unwrap_err().kind(), ErrorKind::InvalidInput);
                    errors += 1;
                }
            }
            assert!(began.elapsed() >= 100 * MS);
        });
    });
}

#[test]
fn clients_that_come_after_the_last_accept_are_left_to_a_successor() {
    on_each_backend(|| async {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("socket");
        let tcp = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let unix = std::os::unix::net::UnixListener::bind(&path).unwrap();
        let (next_unix, unix) = (unix.try_clone().unwrap(), UnixListener::from_std(unix).unwrap());
        assert!(timeout(MS, tcp.accept()).await.is_err());
        assert!(timeout(MS, unix.accept()).await.is_err());
        let next_tcp = tcp.descriptor().unwrap().try_clone_to_owned().unwrap();

        let connect = |()| {
            let client = std::net::TcpStream::connect(tcp.local_addr().unwrap()).unwrap();
            (client, std::os::unix::net::UnixStream::connect(&path).unwrap())
        };
        let clients = [(); 10].map(connect);
        // The chance to take them.
        sleep(5 * MS).await;
        drop((tcp, unix));
        let next_tcp = std::net::TcpListener::from(next_tcp);
        next_tcp.set_nonblocking(false).unwrap();
        for (client, _) in &clients {
            assert_eq!(next_tcp.accept().unwrap().1, client.local_addr().unwrap());
            next_unix.accept().unwrap();
        }
    });
}
