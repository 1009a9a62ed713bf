//! Child processes: starting, dying, restarting and stopping.

use crate::lab::{Sink, pour};
use crate::lab_capnp::lab::Client;
use crate::support::{FIXTURE, assert_fails, echo, quiet, run, shell};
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
