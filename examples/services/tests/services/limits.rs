//! Each stated limit, met by an ordinary client.

use crate::lab::{Lab, Sink};
use crate::lab_capnp::lab::Client;
use crate::support::{Pair, assert_fails, count_up, counter, echo, keep, run, settle, simulate};
use capnp::ErrorKind;
use futures_util::future::join_all;
use unspool::fork_local;
use unspool::net::UnixListener;
use unspool_services::{Options, Server, connect_unix, new_client};

#[test]
fn message_size() {
    simulate(5, || async {
        let Pair { lab, serving, .. } = Pair::new(Options::new().message_bytes(10_000));
        echo(&lab, &[0; 9_800]).await.unwrap();
        assert_fails(echo(&lab, &vec![0; 1 << 20]).await, "bytes, and the limit is 10000");
        assert_fails(serving.await.unwrap(), "bytes, and the limit is 10000");
    });
}

#[test]
fn bytes_read_from_one_message() {
    simulate(1, || async {
        let Pair { lab, .. } = Pair::new(Options::new());
        let mut request = lab.zeros_request();
        request.get().set_size(1 << 20);
        let response = request.send().promise.await.unwrap();
        let read = || response.get()?.get_data();
        assert_eq!((0..100).take_while(|_| read().is_ok()).count(), 63);
        assert_fails(read(), "Read limit exceeded");
    });
}

#[test]
fn nesting() {
    simulate(1, || async {
        let Pair { lab, .. } = Pair::new(Options::new().nesting(10));
        let depth = async |levels: u32| {
            let mut request = lab.depth_request();
            (1..levels).fold(request.get().init_tree(), |tree, _| tree.init_child());
            capnp::Result::Ok(request.send().promise.await?.get()?.get_depth())
        };
        assert_fails(depth(11).await, "too deeply-nested");
        assert_fails(depth(10_000).await, "too deeply-nested");
        assert_eq!(depth(10).await.unwrap(), 10);
    });
}

#[test]
fn pending_calls() {
    simulate(10, || async {
        let Pair { lab, .. } = Pair::new(Options::new().pending_calls(3));
        let mut hanging = Vec::from_iter((0..3).map(|_| lab.hang_request().send()));
        let error = echo(&lab, b"").await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Overloaded);
        assert_fails(Err::<(), _>(error), "limit of 3 pending calls");
        hanging.pop();
        settle().await;
        echo(&lab, b"").await.unwrap();
    });
}

#[test]
fn a_burst_of_calls_is_refused_in_part_and_the_connection_survives() {
    run(|| async {
        let Pair { lab, .. } = Pair::new(Options::new().pending_calls(10).capabilities(10));
        let outcomes = join_all((0..3000).map(|_| echo(&lab, b""))).await;
        assert!(outcomes[..10].iter().all(Result::is_ok));
        for error in outcomes.into_iter().filter_map(Result::err) {
            assert_eq!(error.kind, ErrorKind::Overloaded, "{error}");
        }
        echo(&lab, b"").await.unwrap();
    });
}

#[test]
fn pending_bytes() {
    simulate(1, || async {
        let Pair { lab, .. } = Pair::new(Options::new().pending_bytes(50_000));
        let mut request = lab.client.new_call::<capnp::data::Owned, capnp::any_pointer::Owned>(
            <Client as capnp::traits::HasTypeId>::TYPE_ID,
            crate::mock::HANG,
            None,
        );
        request.set(&[0; 60_000]).unwrap();
        let hanging = request.send();
        assert_fails(echo(&lab, b"").await, "limit of 50000 bytes of pending calls");
        drop(hanging);
        settle().await;
        echo(&lab, b"").await.unwrap();
    });
}

#[test]
fn capabilities_that_the_peer_collects() {
    simulate(5, || async {
        let Pair { lab, .. } = Pair::new(Options::new().capabilities(5));
        let take = async || lab.counter_request().send().promise.await?.get()?.get_counter();
        let mut held = Vec::new();
        // The call that passes the limit is the last to succeed.
        for _ in 0..6 {
            held.push(take().await.unwrap());
        }
        assert_fails(take().await, "limit of 5 capabilities");
        held.truncate(2);
        settle().await;
        for _ in 0..20 {
            take().await.unwrap();
            keep(&lab, &new_client(Lab::default())).await.unwrap();
            settle().await;
        }
    });
}

#[test]
fn capabilities_that_the_peer_sends() {
    simulate(5, || async {
        let Pair { lab, .. } = Pair::new(Options::new().capabilities(5));
        // Each call holds its sink for as long as that is stalled.
        let pour = || {
            let mut request = lab.pour_request();
            request.get().set_sink(new_client(Sink { delay_millis: u32::MAX, ..Sink::default() }));
            request.get().set_chunks(1);
            request.send().promise
        };
        let _held = [(); 5].map(|()| pour());
        assert_fails(pour().await, "limit of 5 capabilities");
    });
}

#[test]
fn a_chain_may_have_any_length_unless_it_is_stuck() {
    simulate(1, || async {
        let Pair { lab, .. } = Pair::new(Options::new());
        assert_eq!(count_up(counter(&lab, 0, 20_000), 1000).await.unwrap(), 1000);
        assert_eq!(count_up(counter(&lab, 0, 60_000), 30).await.unwrap(), 30);
        let chain = count_up(counter(&lab, 0, 60_000), 31).await;
        assert_fails(chain, "chained more than 32 calls that took over 30s");
    });
}

#[test]
fn connections() {
    simulate(10, || async {
        let server = Server::new(|| -> Client { new_client(Lab::default()) });
        let listener = UnixListener::bind("/socket").await.unwrap();
        fork_local(server.connections(2).on_error(drop).serve_unix(listener)).await;
        let dial = async || {
            let (lab, _) = connect_unix("/socket", &Options::new()).await?;
            echo(&lab, b"").await.map(|_| lab)
        };
        let (first, _second) = (dial().await.unwrap(), dial().await.unwrap());
        assert_fails(dial().await, "limit of 2 connections");
        drop(first);
        settle().await;
        dial().await.unwrap();
    });
}
