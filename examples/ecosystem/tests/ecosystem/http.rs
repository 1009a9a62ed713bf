//! The examples.

use crate::{numbered, on_each_backend};
use hyper::Version;
use hyper::body::Bytes;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;
use unspool::hyper::Io;
use unspool::net::{TcpListener, TcpStream};
use unspool::schedulers::sim::{self, Link, Search, Simulation};
use unspool::time::{now, sleep};
use unspool_ecosystem::client::fetch;
use unspool_ecosystem::{server, tls};

const VERSIONS: [Version; 2] = [Version::HTTP_11, Version::HTTP_2];

#[test]
fn large_bodies_come_back_over_both_versions_with_and_without_tls() {
    on_each_backend(|| async {
        let (acceptor, connector) = tls::self_signed("localhost").unwrap();
        let (url, body) =
            ("http://localhost/echo".parse().unwrap(), Bytes::from(numbered(1 << 20)));
        for acceptor in [None, Some(acceptor)] {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let (address, is_secure) = (listener.local_addr().unwrap(), acceptor.is_some());
            unspool::fork(server::serve(listener, acceptor)).await;
            for version in VERSIONS {
                let socket = TcpStream::connect(address).await.unwrap();
                let response = if is_secure {
                    let socket = connector.connect("localhost".try_into().unwrap(), socket).await;
                    fetch(Io::new(socket.unwrap()), version, &url, body.clone()).await
                } else {
                    fetch(socket, version, &url, body.clone()).await
                };
                let response = response.unwrap();
                assert!(response.version() == version && *response.body() == body);
            }
        }
    });
}

#[test]
fn the_same_server_runs_in_the_simulator_on_virtual_time() {
    Simulation::new(0).check(Search::random(30), || async {
        sim::start_host("web", || async {
            server::serve(TcpListener::bind("0.0.0.0:80").await.unwrap(), None).await;
        });
        sleep(Duration::from_millis(1)).await;
        let connect = || async { TcpStream::connect("web:80").await.unwrap() };
        for version in VERSIONS {
            // hyper-util 0.1.22 takes HTTP/2 for HTTP/1 if its preface comes in two reads, so reads and
            // writes turn short only once the request is under way.
            sim::set_link("main", "web", Link::new());
            unspool::fork(async {
                sleep(Duration::from_secs(1)).await;
                sim::set_link("main", "web", Link::new().short_io(0.5));
            })
            .await;
            let (start, url) = (now(), "http://web/nap/3600000".parse().unwrap());
            let response = fetch(connect().await, version, &url, Bytes::new()).await.unwrap();
            assert_eq!((&response.body()[..], (now() - start).as_secs()), (&b"rested\n"[..], 3600));
        }

        // hyper's own deadline for a head, through our timer.
        let (start, slow) = (now(), connect().await);
        slow.write_all(b"GET / HTTP/1.1\r\n").await.unwrap();
        while slow.receive().await.is_ok_and(|bytes| !bytes.is_empty()) {}
        assert_eq!((now() - start).as_secs(), 30);
    });
}

#[test]
fn the_programs_work_with_each_other_and_with_curl() {
    struct Server(std::process::Child);

    impl Drop for Server {
        fn drop(&mut self) {
            let _ = self.0.kill().and_then(|()| self.0.wait());
        }
    }

    let output =
        |command: &mut Command| command.output().map(|it| String::from_utf8(it.stdout).unwrap());
    assert_eq!(
        output(&mut Command::new(env!("CARGO_BIN_EXE_tls"))).unwrap(),
        "HTTP/2.0 200 OK: Hello from axum\n"
    );

    let mut server = Command::new(env!("CARGO_BIN_EXE_axum_server"));
    let mut server = Server(server.arg("127.0.0.1:0").stdout(Stdio::piped()).spawn().unwrap());
    let line = BufReader::new(server.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let url = line.strip_prefix("listening on ").unwrap();
    assert_eq!(
        output(Command::new(env!("CARGO_BIN_EXE_hyper_client")).arg(url)).unwrap(),
        "Hello from axum\n"
    );
    for (flag, version) in [("--http1.1", "1.1"), ("--http2-prior-knowledge", "2")] {
        match output(Command::new("curl").args([
            "-s",
            "--noproxy",
            "*",
            "-w",
            "%{http_version}",
            flag,
            url,
        ])) {
            Ok(text) => assert_eq!(text, format!("Hello from axum\n{version}")),
            Err(error) => eprintln!("skipped in part: curl: {error}"),
        }
    }
}
