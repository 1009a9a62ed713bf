//! SIGHUP.

use crate::harness::{HELLO, Server, eventually};
use crate::tls::Identity;
use rcgen::{CertificateParams, KeyPair, date_time_ymd};
use rustix::process::Signal;
use rustls::version::TLS13;
use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

#[test]
fn with_nothing_to_reload_nothing_happens() {
    for options in [&[][..], &["--access-log", "-"]] {
        let mut server = Server::with_options(options);
        let mut client = server.connect();
        server.signal(Signal::HUP);
        assert_eq!(client.get("/hello.txt").body, HELLO);
        server.signal(Signal::TERM);
        assert!(server.exit_status().success());
        assert!(!server.path("../-").exists());
    }
}

#[test]
fn rotating_under_load_loses_no_connection_and_no_line() {
    const ROTATIONS: usize = 10;
    let identity = Identity::new();
    let mut server = identity.serve(&["--access-log", "log", "--workers", "2"]);
    let (log, is_done) = (server.path("../log"), AtomicBool::new(false));
    let rotated = |number| log.with_extension(format!("{number}"));
    let requests: usize = std::thread::scope(|scope| {
        let ask = || {
            let mut client = identity.connect(&server, &TLS13);
            let replies =
                std::iter::repeat_with(|| assert_eq!(client.get("/hello.txt").body, HELLO));
            replies.take_while(|()| !is_done.load(SeqCst)).count() + 1
        };
        let clients = [(); 3].map(|()| scope.spawn(ask));
        for number in 0..ROTATIONS {
            fs::rename(&log, rotated(number)).unwrap();
            server.signal(Signal::HUP);
            eventually(|| log.metadata().is_ok_and(|it| it.len() > 0));
        }
        is_done.store(true, SeqCst);
        clients.into_iter().map(|client| client.join().unwrap()).sum()
    });
    server.signal(Signal::TERM);
    assert!(server.exit_status().success());
    let logs = (0..ROTATIONS).map(rotated).chain([log.clone()]);
    let lines: String = logs.map(|path| fs::read_to_string(path).unwrap()).collect();
    assert!(
        lines.lines().all(|line| line.starts_with("127.") && line.ends_with("200 14 \"-\" \"-\""))
    );
    assert_eq!(lines.lines().count(), requests);
}

#[test]
fn a_log_that_cannot_be_reopened_stays_in_use_until_it_can() {
    let mut server = Server::with_options(&["--access-log", "log"]);
    let (log, old) = (server.path("../log"), server.path("../old"));
    fs::rename(&log, &old).unwrap();
    assert!(std::process::Command::new("mkfifo").arg(&log).status().unwrap().success());
    server.signal(Signal::HUP);
    assert!(server.complaint().contains("keeping the old access log: cannot open \"log\""));
    server.get("/first");
    eventually(|| fs::read_to_string(&old).unwrap().contains("/first"));

    fs::remove_file(&log).unwrap();
    server.signal(Signal::HUP);
    eventually(|| log.exists());
    server.get("/second");
    eventually(|| fs::read_to_string(&log).unwrap().contains("/second"));
}

fn expire(identity: &Identity) {
    let (mut parameters, key) = (CertificateParams::default(), KeyPair::generate().unwrap());
    parameters.not_after = date_time_ymd(2001, 2, 3);
    fs::write(&identity.cert, parameters.self_signed(&key).unwrap().pem()).unwrap();
    fs::write(&identity.key, key.serialize_pem()).unwrap();
}

#[test]
fn only_a_usable_certificate_takes_the_place_of_the_old() {
    let (old, new) = (Identity::new(), Identity::new());
    let mut server = old.serve(&[]);
    let mut open = old.connect(&server, &TLS13);
    assert_eq!(open.get("/hello.txt").body, HELLO);
    let [cert, key] = [&new.cert, &new.key].map(|path| fs::read(path).unwrap());
    let steps: [(&dyn Fn(), &str); 4] = [
        (&|| fs::write(&old.cert, &cert).unwrap(), "belongs to none"),
        (&|| fs::write(&old.key, &key[..90]).unwrap(), "cut short"),
        (&|| fs::remove_file(&old.key).unwrap(), "No such file"),
        (&|| expire(&old), "expired on 2001-02-03"),
    ];
    for (spoil, cause) in steps {
        spoil();
        server.signal(Signal::HUP);
        let complaint = server.complaint();
        assert!(complaint.contains("keeping the old") && complaint.contains(cause), "{complaint}");
        assert_eq!(old.connect(&server, &TLS13).get("/hello.txt").body, HELLO);
    }
    fs::write(&old.cert, cert).unwrap();
    fs::write(&old.key, key).unwrap();
    server.signal(Signal::HUP);
    assert!(server.complaint().contains("reloaded the certificate"));
    assert_eq!(new.connect(&server, &TLS13).get("/hello.txt").body, HELLO);
    assert_eq!(open.get("/hello.txt").body, HELLO);
}

#[test]
fn an_expired_certificate_is_served_at_the_start_with_a_warning() {
    let identity = Identity::new();
    expire(&identity);
    assert!(identity.serve(&[]).complaint().contains("expired on 2001-02-03 00:00 UTC; renew it"));
}
