//! Ordinary calls, over each kind of link.

use crate::lab::Lab;
use crate::lab_capnp::lab::Client;
use crate::support::{Pair, assert_fails, count_up, counter, echo, keep, run, settle, simulate};
use futures_util::future::try_join_all;
use futures_util::io::BufWriter;
use unspool::net::{TcpListener, UnixListener};
use unspool::{fork_local, io::pipe};
use unspool_services::{Options, Server, connect, connect_tcp, connect_unix, new_client, serve};

fn lab() -> Client {
    new_client(Lab::default())
}

async fn exercise(lab: Client) {
    // Around the sizes at which messages are buffered, copied and split differently.
    let sizes = [0, 1, 400, 4090, 8191, 8192, 16_400, 65_536, 70_001, 3 << 20, 7];
    let data = sizes.map(|size| Vec::from_iter((0..size).map(|index: u32| (index % 251) as u8)));
    assert!(try_join_all(data.iter().map(|data| echo(&lab, data))).await.unwrap() == data);
    assert_eq!(count_up(counter(&lab, 5, 1), 50).await.unwrap(), 55);
}

#[test]
fn over_tcp() {
    run(|| async {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let server = fork_local(Server::new(lab).serve_tcp(listener)).await;
        exercise(connect_tcp(address, &Options::new()).await.unwrap().0).await;
        server.cancel();
        assert!(server.await.unwrap_err().is_cancelled());
        assert_fails(connect_tcp::<Client>(address, &Options::new()).await, "refused");
    });
}

#[test]
fn over_a_unix_socket() {
    run(|| async {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("socket");
        assert_fails(
            connect_unix::<Client>(&path, &Options::new()).await,
            "socket\": No such file",
        );
        fork_local(Server::new(lab).serve_unix(UnixListener::bind(&path).await.unwrap())).await;
        exercise(connect_unix(&path, &Options::new()).await.unwrap().0).await;
    });
}

#[test]
fn over_streams_that_need_flushing() {
    run(|| async {
        let ((near_in, far_out), (far_in, near_out)) = (pipe().unwrap(), pipe().unwrap());
        let serving = fork_local(async {
            serve(lab(), far_in, BufWriter::new(far_out), &Options::new()).await
        });
        let serving = serving.await;
        exercise(connect(near_in, BufWriter::new(near_out), &Options::new()).0).await;
        serving.await.unwrap().unwrap();
    });
}

#[test]
fn within_a_process() {
    run(|| exercise(lab()));
}

#[test]
fn a_panic_fails_its_own_call_alone() {
    run(|| async {
        let Pair { lab, .. } = Pair::new(Options::new());
        assert_fails(lab.panic_request().send().promise.await, "panicked: \"as asked\"");
        assert_eq!(echo(&lab, b"still here").await.unwrap(), b"still here");
    });
}

#[test]
fn a_call_with_a_capability_on_a_broken_promise_gets_the_error() {
    simulate(3, || async {
        let Pair { lab, .. } = Pair::new(Options::new());
        let kept = lab.kept_request().send();
        let promised = kept.pipeline.get_lab();
        assert_fails(kept.promise.await, "nothing is kept");
        assert_fails(keep(&promised, &lab).await, "nothing is kept");
    });
}

#[test]
fn calls_start_in_order_whichever_thread_runs_first() {
    simulate(50, || async {
        let Pair { lab, log, .. } = Pair::new(Options::new());
        let _hanging = lab.counter_request().send();
        let lines = Vec::from_iter((0..8).map(|number| number.to_string()));
        let notes = lines.iter().map(|line| {
            let mut request = lab.note_request();
            request.get().set_line(line);
            request.send().promise
        });
        try_join_all(Vec::from_iter(notes)).await.unwrap();
        assert_eq!(log.lines(8).await, lines);
    });
}

#[test]
fn a_connection_without_a_handle_closes_with_its_last_capability() {
    simulate(20, || async {
        let Pair { lab, connection, serving, .. } = Pair::new(Options::new());
        let response = lab.counter_request().send().promise.await.unwrap();
        let counter = response.get().unwrap().get_counter().unwrap();
        drop((connection, lab, response));
        settle().await;
        assert!(!serving.is_finished());
        assert_eq!(count_up(counter, 2).await.unwrap(), 2);
        serving.await.unwrap().unwrap();
    });
}
