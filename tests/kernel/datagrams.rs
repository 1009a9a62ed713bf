//! Datagram sockets that stay ready with nothing to read, and their names.

#![allow(unsafe_code)]

use crate::polls_of;
use crate::support::*;
use futures_util::future::join;
use rustix::net::{Shutdown, shutdown};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use unspool::net::{UdpSocket, UnixDatagram};

/// A wait takes a few dozen at most, and one that spins takes thousands.
const FEW_POLLS: usize = 60;

#[test]
fn an_entry_in_the_error_queue_neither_spins_a_receive_nor_stops_it() {
    on_each_backend(|| async {
        let bind = || async { UdpSocket::bind("127.0.0.1:0").await.unwrap() };
        let (socket, deaf, on) = (bind().await, bind().await, 1i32);
        let fd = socket.descriptor().unwrap().as_raw_fd();
        // SAFETY: the option is an `int`, which outlives the call.
        let set = unsafe {
            libc::setsockopt(fd, libc::IPPROTO_IP, libc::IP_RECVERR, (&raw const on).cast(), 4)
        };
        assert_eq!(set, 0);
        deaf.connect(deaf.local_addr().unwrap()).await.unwrap();
        socket.send_to(b"x", deaf.local_addr().unwrap()).await.unwrap();
        assert_eq!(socket.recv(&mut [0]).await.unwrap_err().kind(), ErrorKind::ConnectionRefused);

        assert!(polls_of(socket.recv(&mut [0])).await < FEW_POLLS);
        for _ in 0..3 {
            let send = socket.send_to(b"y", socket.local_addr().unwrap());
            assert_eq!(join(socket.recv(&mut [0]), send).await.0.unwrap(), 1);
        }
    });
}

#[test]
fn a_socket_that_is_shut_for_reading_spins_in_neither_direction() {
    on_each_backend(|| async {
        let (near, far) = std::os::unix::net::UnixDatagram::pair().unwrap();
        let near = UnixDatagram::from_std(near).unwrap();
        let mut queued = 0;
        while rustix::io::write(&near, b"x").is_ok() {
            queued += 1;
        }
        shutdown(&near, Shutdown::Read).unwrap();
        assert!(polls_of(join(near.recv_from(&mut [0]), near.send(b"x"))).await < FEW_POLLS);
        let drain = async { (0..queued).for_each(|_| assert_eq!(far.recv(&mut [0]).unwrap(), 1)) };
        assert_eq!(join(near.send(b"x"), drain).await.0.unwrap(), 1);
    });
}

#[test]
fn unix_datagrams_go_between_abstract_names() {
    unspool::run(async {
        let name = |end| format!("\0unspool-test-{}-{end}", std::process::id());
        let near = UnixDatagram::bind(name("near")).await.unwrap();
        let far = UnixDatagram::bind(name("far")).await.unwrap();
        near.send_to(b"?", name("far")).await.unwrap();
        let (_, sender) = far.recv_from(&mut [0]).await.unwrap();
        far.send_to_addr(b"ok", &sender).await.unwrap();
        assert_eq!(near.recv_from(&mut [0; 8]).await.unwrap().0, 2);
    });
}
