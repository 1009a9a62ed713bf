//! Round trips, partitions and crashes, in virtual time.

use crate::lab::{Lab, Log, pour};
use crate::lab_capnp::lab::Client;
use crate::support::{
    assert_cleaned_up, assert_fails, count_up, counter, echo, settle, simulate, sink, whoami,
};
use std::time::Duration;
use unspool::net::TcpListener;
use unspool::schedulers::layers::Name;
use unspool::schedulers::sim::{self, Link, Simulation};
use unspool::time::{now, sleep};
use unspool_services::{Options, Server, connect_tcp, new_client, pinned};

const ONE_WAY: Duration = Duration::from_millis(100);

fn options() -> Options {
    Options::new().silence(Duration::from_secs(20))
}

/// Starts the host `server`, and returns its log, which also gets its errors.
async fn start(link: Link) -> Log {
    let log = Log::default();
    let shared = log.clone();
    sim::start_host("server", move || {
        let (log, errors) = (shared.clone(), shared.clone());
        pinned(|| async {
            Server::new(move || -> Client {
                new_client(Lab { log: log.clone(), ..Lab::default() })
            })
            .options(options())
            .on_error(move |error| errors.note(&error.extra))
            .serve_tcp(TcpListener::bind("0.0.0.0:80").await.unwrap())
            .await;
        })
    });
    sim::set_link("main", "server", link.latency(ONE_WAY..=ONE_WAY));
    settle().await;
    log
}

async fn dial() -> Client {
    connect_tcp("server:80", &options()).await.unwrap().0
}

#[test]
fn a_chain_of_dependent_calls_is_one_round_trip() {
    simulate(5, || async {
        start(Link::new()).await;
        let lab = dial().await;
        // This includes asking for the bootstrap capability.
        let began = now();
        assert_eq!(count_up(counter(&lab, 1, 0), 50).await.unwrap(), 51);
        assert_eq!((now() - began).div_duration_f64(2 * ONE_WAY).round(), 1.0);

        let (began, mut counter) = (now(), counter(&lab, 1, 0));
        for _ in 0..5 {
            let response = counter.next_request().send().promise.await.unwrap();
            counter = response.get().unwrap().get_counter().unwrap();
        }
        assert_eq!((now() - began).div_duration_f64(2 * ONE_WAY).round(), 5.0);
    });
}

#[test]
fn a_stream_does_not_wait_for_each_answer() {
    simulate(2, || async {
        start(Link::new()).await;
        let (sink, began) = (sink(&dial().await, 0, 0), now());
        assert_eq!(pour(&sink, 100, 1000).await.unwrap(), 100_000);
        assert_eq!((now() - began).div_duration_f64(2 * ONE_WAY).round(), 1.0);
    });
}

#[test]
fn a_short_partition_only_delays() {
    simulate(20, || async {
        start(Link::new()).await;
        let lab = dial().await;
        sim::partition("main", "server");
        let heal = async {
            sleep(Duration::from_secs(5)).await;
            sim::heal("main", "server");
        };
        assert_eq!(unspool::future::join(echo(&lab, b"late"), heal).await.0.unwrap(), b"late");
    });
}

#[test]
fn a_long_partition_fails_the_caller_and_cancels_the_callee() {
    simulate(20, || async {
        let log = start(Link::new()).await;
        let lab = dial().await;
        let call = lab.hang_request().send().promise;
        // Pings keep a long call alive.
        sleep(Duration::from_secs(100)).await;
        assert_eq!(log.lines(0).await, ["hanging"]);

        sim::partition("main", "server");
        let began = now();
        assert_fails(call.await, "the link to 10.0.0.2:80 was cut: it was silent for 20s");
        assert!(now() - began <= Duration::from_secs(26));
        let (errors, rest): (Vec<_>, Vec<_>) =
            log.lines(4).await.into_iter().partition(|line| line.contains("was silent"));
        assert_eq!(errors.len(), 1);
        assert_cleaned_up(rest);

        sim::heal("main", "server");
        assert_eq!(echo(&dial().await, b"again").await.unwrap(), b"again");
    });
}

#[test]
fn a_message_that_takes_longer_than_the_silence_limit_gets_through() {
    simulate(1, || async {
        start(Link::new().bandwidth(10_000)).await;
        let data = vec![1; 1 << 20];
        assert!(echo(&dial().await, &data).await.unwrap() == data);
    });
}

#[test]
fn a_reset_or_a_crash_is_named() {
    simulate(10, || async {
        start(Link::new()).await;
        let call = dial().await.hang_request().send().promise;
        settle().await;
        sim::reset_connections("main", "server");
        assert_fails(call.await, "reset");

        let call = dial().await.hang_request().send().promise;
        settle().await;
        sim::restart("server");
        assert_fails(call.await, "was cut");
        assert_eq!(echo(&dial().await, b"back").await.unwrap(), b"back");
    });
}

async fn on_a_faulty_link() {
    start(Link::new().short_io(0.5).segment_loss(0.05).resets(0.005)).await;
    unspool::this_thread::set_tag(Name::new("tester"));
    let Ok((lab, _)) = connect_tcp::<Client>("server:80", &options()).await else { return };
    let work = async {
        assert_eq!(count_up(counter(&lab, 0, 3), 4).await?, 4);
        assert_eq!(pour(&sink(&lab, 1, 0), 5, 20_000).await?, 100_000);
        assert!(whoami(&lab).await?.1.ends_with("caused by tester"));
        capnp::Result::Ok(())
    };
    if let Err(error) = work.await {
        assert_eq!(error.kind, capnp::ErrorKind::Disconnected, "{error}");
    }
}

#[test]
fn faults_give_the_right_answer_or_a_disconnection() {
    simulate(100, on_a_faulty_link);
}

#[test]
fn a_seed_fixes_the_whole_run() {
    Simulation::new(0).check_determinism(10, || pinned(on_a_faulty_link)).unwrap();
}
