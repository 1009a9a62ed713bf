//! A caller that gives up stops the callee's threads.

use crate::lab::{Lab, Log};
use crate::lab_capnp::lab::Client;
use crate::support::{
    Pair, assert_cleaned_up, assert_fails, count_up, counter, echo, fixture, keep, quiet,
    remote_log, run, settle, simulate,
};
use std::time::Duration;
use unspool::cancel::Token;
use unspool::fork_local;
use unspool::time::timeout;
use unspool_services::{Options, new_client, pinned, spawn};

#[test]
fn a_token_reaches_through_two_processes() {
    run(|| async {
        let (middle, _middle) = spawn::<Client>(fixture(&[]), &quiet()).unwrap();
        let (last, _last) = spawn::<Client>(fixture(&[]), &quiet()).unwrap();
        keep(&middle, &last).await.unwrap();
        let token = Token::new();
        let caller = fork_local(token.run(middle.relay_request().send().promise)).await;
        assert_eq!(remote_log(&last, 1).await, ["hanging"]);
        token.cancel();
        assert!(caller.await.unwrap().is_err());
        assert_cleaned_up(remote_log(&last, 3).await);
        assert_eq!(echo(&middle, b"fine").await.unwrap(), b"fine");
    });
}

#[test]
fn a_timeout_cancels_a_remote_or_a_local_call() {
    simulate(30, || async {
        let Pair { lab: remote, log: remote_log, .. } = Pair::new(Options::new());
        let local_log = Log::default();
        let local: Client = new_client(Lab { log: local_log.clone(), ..Lab::default() });
        for (lab, log) in [(remote, remote_log), (local, local_log)] {
            let call = lab.hang_request().send().promise;
            assert!(timeout(Duration::from_secs(1), call).await.is_err());
            assert_cleaned_up(log.lines(3).await);
        }
    });
}

/// `capnp-rpc` alone would keep an entry for each on both sides.
#[test]
fn cancelled_calls_leave_nothing_behind() {
    simulate(5, || async {
        let Pair { lab, connection, serving, .. } =
            Pair::new(Options::new().pending_calls(4).capabilities(4));
        for round in 0..30 {
            // Before it starts, while it runs, and while it waits for a promised capability.
            drop(lab.hang_request().send());
            let slow = count_up(counter(&lab, 0, 60_000), 1);
            assert!(timeout(Duration::from_secs(1), slow).await.is_err(), "round {round}");
            settle().await;
        }
        assert_eq!(echo(&lab, b"room").await.unwrap(), b"room");
        drop((lab, connection));
        serving.await.unwrap().unwrap();
    });
}

#[test]
fn a_call_goes_on_while_a_pipelined_one_needs_it() {
    simulate(30, || async {
        let Pair { lab, .. } = Pair::new(Options::new());
        let slow = counter(&lab, 7, 5000);
        let (given_up, wanted) = (slow.value_request().send(), count_up(slow, 1));
        drop(given_up);
        assert_eq!(wanted.await.unwrap(), 8);
    });
}

#[test]
fn closing_waits_for_the_clean_up() {
    simulate(30, || async {
        for server_stops in [false, true] {
            let Pair { lab, log, connection, serving } = Pair::new(Options::new());
            let call = lab.hang_request().send().promise;
            settle().await;
            if server_stops {
                serving.cancel();
                assert!(serving.await.unwrap_err().is_cancelled());
            } else {
                connection.close().await.unwrap();
                serving.await.unwrap().unwrap();
            }
            assert!(log.lines(0).await.contains(&"call cleaned up".into()));
            assert_cleaned_up(log.lines(3).await);
            assert_fails(call.await, "closed");
        }
    });
}

#[test]
fn pinned_passes_on_cancellation_and_waits_for_it() {
    simulate(30, || async {
        let log = Log::default();
        let shared = log.clone();
        let work = pinned(move || {
            unspool::exception::finally(std::future::pending::<()>(), async move {
                settle().await;
                shared.note("cleaned up");
            })
        });
        assert!(timeout(Duration::from_secs(1), work).await.is_err());
        assert_eq!(log.lines(0).await, ["cleaned up"]);

        let token = Token::new();
        let caller = unspool::fork(token.run(pinned(std::future::pending::<()>))).await;
        settle().await;
        token.cancel();
        assert!(caller.await.unwrap().is_err());
    });
}
