use crate::harness::{HELLO, Server, eventually, request};
use rustix::process::Signal;
use std::net::TcpStream;

#[test]
fn sigterm_closes_the_idle_and_lets_the_busy_finish() {
    for listeners in [&[][..], &["--reuse-port"]] {
        let mut server = Server::with_options(&[&["--workers", "2"], listeners].concat());
        server.create_huge("huge").set_len(50_000_000).unwrap();
        let [mut idle, mut asking, mut reading] = [(); 3].map(|()| server.connect());
        assert_eq!(idle.get("/hello.txt").status, 200);
        asking.send(request("GET", "/hello.txt") + "GET /hello.txt HTTP/1.1\r\n").reply();
        let length = reading.send(request("GET", "/huge")).head().length();

        server.signal(Signal::TERM);
        idle.assert_closed();
        eventually(|| TcpStream::connect(server.address).is_err());
        let last = asking.send("Host: test\r\n\r\n").reply();
        assert_eq!((&*last.body, last.field("Connection")), (HELLO, Some("close")));
        drop(asking);
        assert_eq!(reading.read_to_end().len(), length);
        assert_eq!(server.exit_status().code(), Some(0));
    }
}

#[test]
fn draining_ends_though_a_client_does_not_read() {
    let mut server = Server::with_options(&["--drain-timeout", "0.1"]);
    server.create_huge("huge");
    let mut client = server.connect();
    client.send(request("GET", "/huge")).head();
    server.signal(Signal::TERM);
    assert_eq!(server.exit_status().code(), Some(0));
    assert!(server.complaint().contains("connections cut off: 1"));
}

#[test]
fn sigusr1_dumps_the_threads_or_says_how_to() {
    for (options, expected) in [(&["--inspect"][..], "src/server.rs"), (&[], "needs --inspect")] {
        let mut server = Server::with_options(options);
        let mut client = server.connect();
        assert_eq!(client.get("/hello.txt").status, 200);
        server.signal(Signal::USR1);
        eventually(|| server.complaint().contains(expected));
        assert_eq!(client.get("/hello.txt").status, 200);
    }
}
