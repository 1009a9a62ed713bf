use crate::harness::{BINARY, HELLO, Server, eventually, request};
use rustix::process::{Pid, Signal, kill_process};
use std::fs;
use std::net::TcpStream;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus};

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

#[test]
fn sigint_ends_it_though_it_is_draining_and_the_log_is_written() {
    let mut server = Server::with_options(&["--access-log", "log"]);
    server.create_huge("huge");
    let mut client = server.connect();
    client.get("/hello.txt");
    client.send(request("GET", "/huge")).head();
    server.signal(Signal::TERM);
    server.signal(Signal::INT);
    assert_eq!(server.exit_status().signal(), Some(Signal::INT.as_raw()));
    assert!(fs::read_to_string(server.path("../log")).unwrap().contains("/hello.txt"));
}

/// Starts the server, by way of `wrapper`, on a certificate that never comes, and signals it.
fn signal_during_start_up(wrapper: &[&str], signal: Signal) -> ExitStatus {
    let folder = tempfile::tempdir().unwrap();
    let fifo = folder.path().join("fifo");
    assert!(Command::new("mkfifo").arg(&fifo).status().unwrap().success());
    let mut command = Command::new("env");
    command.args(wrapper).args([BINARY, "--listen", "127.0.0.1:0", "--cert"]).arg(&fifo);
    let mut child = command.spawn().unwrap();
    // This returns once the server has opened the other end.
    let _writer = fs::File::create(fifo).unwrap();
    let server = if wrapper.is_empty() { Pid::from_child(&child) } else { only_child(&child) };
    kill_process(server, Signal::HUP).unwrap();
    kill_process(server, signal).unwrap();
    eventually(|| child.try_wait().unwrap().is_some());
    child.wait().unwrap()
}

fn only_child(parent: &Child) -> Pid {
    let children = fs::read_to_string(format!("/proc/{0}/task/{0}/children", parent.id()));
    Pid::from_raw(children.unwrap().trim().parse().unwrap()).unwrap()
}

#[test]
fn a_start_up_that_hangs_can_be_ended() {
    assert_eq!(signal_during_start_up(&[], Signal::TERM).code(), Some(0));
    assert_eq!(signal_during_start_up(&[], Signal::INT).signal(), Some(Signal::INT.as_raw()));
}

#[test]
#[ignore = "needs root, for a PID namespace"]
fn process_1_ends_while_it_starts_and_while_it_serves() {
    let wrapper = ["unshare", "--pid", "--fork", "--kill-child"];
    for (signal, code) in [(Signal::TERM, 0), (Signal::INT, 130), (Signal::QUIT, 131)] {
        assert_eq!(signal_during_start_up(&wrapper, signal).code(), Some(code));
        let mut server = Server::launch(Command::new("env").args(wrapper).args([BINARY, "site"]));
        assert_eq!(server.get("/hello.txt").body, HELLO);
        kill_process(only_child(&server.process), signal).unwrap();
        assert_eq!(server.exit_status().code(), Some(code));
    }
}
