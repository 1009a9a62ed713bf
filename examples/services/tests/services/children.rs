//! Child processes: starting, dying, restarting and stopping.

use crate::lab::{Sink, pour};
use crate::lab_capnp::lab::Client;
use crate::support::{FIXTURE, assert_fails, echo, fixture, quiet, run, shell, whoami};
use std::os::unix::process::ExitStatusExt;
use std::time::Duration;
use unspool::process::Command;
use unspool_services::{new_client, spawn};

#[test]
fn a_child_answers_streams_both_ways_and_stops_cleanly() {
    run(|| async {
        let (lab, child) = spawn::<Client>(Command::new(FIXTURE), &quiet()).unwrap();
        assert_eq!(echo(&lab, b"hello").await.unwrap(), b"hello");
        let sink = lab.sink_request().send().pipeline.get_sink();
        assert_eq!(pour(&sink, 300, 50_000).await.unwrap(), 15_000_000);
        let mut request = lab.pour_request();
        request.get().set_sink(new_client(Sink::default()));
        request.get().set_chunks(10_000);
        request.get().set_size(3);
        assert_eq!(request.send().promise.await.unwrap().get().unwrap().get_bytes(), 30_000);
        assert!(child.stop().await.unwrap().success());
        assert_fails(echo(&lab, b"").await, "closed by this side");
    });
}

#[test]
fn what_is_no_service_is_named() {
    run(|| async {
        assert_fails(spawn::<Client>(Command::new("no-such-program"), &quiet()), "no-such-program");
        for (script, cause) in [
            ("exec no-such-program", "exit status: 127, after printing: "),
            (
                "echo Welcome to Debian; exec \"$0\"",
                "sent \"Welcome to Debian\" before the protocol",
            ),
            ("echo; exec \"$0\"", "before the protocol began"),
            ("printf '\\033[0m'; exec \"$0\"", "sent \"\\u{1b}[0m\" before the protocol"),
            ("exit 0", "it ended with exit status: 0"),
            ("exec sleep 60 >&-", "it closed its standard output"),
        ] {
            let (lab, _child) = spawn::<Client>(shell(script), &quiet()).unwrap();
            assert_fails(echo(&lab, b"").await, cause);
        }
    });
}

#[test]
fn a_death_fails_every_pending_call_and_the_child_can_be_restarted() {
    run(|| async {
        let (lab, mut child) = spawn::<Client>(fixture(&[]), &quiet()).unwrap();
        let hanging = Vec::from_iter((0..10).map(|_| lab.hang_request().send().promise));
        let mut request = lab.exit_request();
        request.get().set_status(3);
        request.get().set_stderr("out of \x1b[31mcheese");
        let cause = format!(
            "(process {}) was cut: it ended with exit status: 3, \
             after printing: out of \\u{{1b}}[31m",
            child.id()
        );
        assert_fails(request.send().promise.await, &cause);
        for call in hanging {
            assert_fails(call.await, &cause);
        }
        assert_fails(child.connection().closed().await, &cause);
        assert_eq!(child.wait().await.unwrap().code(), Some(3));
        assert_eq!(child.stderr(), "out of \x1b[31mcheese\n");

        let second: Client = child.restart().await.unwrap();
        assert_eq!(whoami(&second).await.unwrap().0, child.id());
        assert_eq!(echo(&lab, b"").await.unwrap_err().kind, capnp::ErrorKind::Disconnected);
        let hanging = second.hang_request().send().promise;
        assert_eq!(child.kill().await.unwrap().signal(), Some(9));
        assert_fails(hanging.await, "SIGKILL");

        // A child that still runs is stopped first.
        let third: Client = child.restart().await.unwrap();
        let fourth: Client = child.restart().await.unwrap();
        assert_fails(echo(&third, b"").await, "closed by this side");
        assert_eq!(echo(&fourth, b"up").await.unwrap(), b"up");
    });
}

#[test]
fn a_death_is_seen_though_a_grandchild_holds_the_pipes() {
    run(|| async {
        // The grandchild reads our end of the connection, so it ends when that is closed.
        let script = "exec 3<&0; cat <&3 4>&1 >/dev/null & exit 7";
        let (lab, _child) = spawn::<Client>(shell(script), &quiet()).unwrap();
        assert_fails(echo(&lab, b"").await, "exit status: 7");
    });
}

#[test]
fn only_the_end_of_a_flood_on_standard_error_is_kept() {
    run(|| async {
        let script = "yes noise | head -c 1000000 >&2; echo last words >&2; exit 1";
        let (lab, child) = spawn::<Client>(shell(script), &quiet()).unwrap();
        let error = echo(&lab, b"").await.unwrap_err().to_string();
        assert!(error.ends_with("last words") && error.len() < 2000, "{error}");
        assert_eq!(child.stderr().len(), 8192);
    });
}

#[test]
fn stopping_kills_a_child_that_is_stuck() {
    run(|| async {
        let options = quiet().grace(Duration::from_millis(100));
        let (_lab, child) = spawn::<Client>(shell("exec sleep 60"), &options).unwrap();
        assert_eq!(child.stop().await.unwrap().signal(), Some(9));
    });
}

/// This is what prevents orphans where the kernel does not.
#[test]
fn a_child_whose_worker_is_stuck_exits_when_its_input_ends() {
    run(|| async {
        let (lab, child) = spawn::<Client>(fixture(&["impatient"]), &quiet()).unwrap();
        let _blocked = lab.block_request().send();
        while !child.stderr().contains("blocking") {
            unspool::time::sleep(Duration::from_millis(5)).await;
        }
        child.connection().close().await.unwrap();
        assert_eq!(child.wait().await.unwrap().code(), Some(1));
        assert!(child.stderr().contains("after the parent left"), "{}", child.stderr());
    });
}

/// Starts a process with `start`, which is given a script that ignores its input and holds a named
/// pipe open. Then drops what `start` gave, and waits for the pipe to close.
async fn assert_no_orphan<T>(start: impl FnOnce(&str) -> T) {
    let folder = tempfile::tempdir().unwrap();
    let fifo = folder.path().join("fifo");
    assert!(Command::new("mkfifo").arg(&fifo).status().await.unwrap().success());
    let parent = start(&format!("exec sleep 100 3>'{}'", fifo.display()));
    let pipe = unspool::blio(move || std::fs::File::open(fifo)).await.unwrap();
    drop(parent);
    assert_eq!(unspool::blio(move || std::io::read_to_string(pipe)).await.unwrap(), "");
}

#[test]
fn dropping_a_child_kills_it() {
    run(|| assert_no_orphan(|script| spawn::<Client>(shell(script), &quiet()).unwrap()));
}

#[test]
#[cfg(target_os = "linux")]
fn any_child_dies_with_a_parent_that_gets_sigkill() {
    run(|| {
        assert_no_orphan(|script| fixture(&["parent", script]).kill_on_drop(true).spawn().unwrap())
    });
}
