//! tower's timeout, buffer and limits.

use crate::{Gate, MS, on_each_runtime, spawn_many};
use futures_util::FutureExt;
use std::convert::Infallible;
use std::time::Duration;
use tokio::time::Instant;
use tower::load_shed::error::Overloaded;
use tower::timeout::error::Elapsed;
use tower::util::BoxCloneService;
use tower::{ServiceBuilder, ServiceExt, service_fn};

fn doubler(gate: &Gate) -> BoxCloneService<u32, u32, Infallible> {
    let gate = gate.clone();
    BoxCloneService::new(service_fn(move |number: u32| {
        let passed = gate.clone().pass();
        async move {
            passed.await;
            Ok(2 * number)
        }
    }))
}

#[test]
fn a_timeout_cancels_the_inner_call() {
    on_each_runtime(|| async {
        let (gate, start) = (Gate::new(), Instant::now());
        let service = ServiceBuilder::new().timeout(MS * 20).service(doubler(&gate));
        let results = spawn_many(8, |number| service.clone().oneshot(number)).join_all().await;
        assert!(results.into_iter().all(|result| result.unwrap_err().is::<Elapsed>()));
        assert!(start.elapsed() >= MS * 20);
        gate.departures(8).await;
    });
}

#[test]
fn a_concurrency_limit_sheds_the_excess_and_gets_its_permits_back_from_cancelled_calls() {
    on_each_runtime(|| async {
        let gate = Gate::new();
        let service =
            ServiceBuilder::new().load_shed().concurrency_limit(3).service(doubler(&gate));
        for _ in 0..2 {
            let mut calls = spawn_many(3, |number| service.clone().oneshot(number));
            gate.arrivals(3).await;
            assert!(service.clone().oneshot(3).await.unwrap_err().is::<Overloaded>());
            calls.shutdown().await;
        }
    });
}

#[test]
fn a_buffer_serves_more_callers_than_it_holds_after_others_were_cancelled() {
    on_each_runtime(|| async {
        let gate = Gate::new();
        let service = ServiceBuilder::new().buffer(4).concurrency_limit(2).service(doubler(&gate));
        let mut doomed = spawn_many(20, |number| service.clone().oneshot(number));
        gate.arrivals(2).await;
        let callers = spawn_many(100, |number| {
            let call = service.clone().oneshot(number);
            call.map(move |result| assert_eq!(result.unwrap(), 2 * number))
        });
        doomed.shutdown().await;
        gate.open();
        callers.join_all().await;
    });
}

#[tokio::test(start_paused = true)]
async fn a_rate_limit_follows_the_paused_clock() {
    let (gate, start, hour) = (Gate::new(), Instant::now(), Duration::from_secs(3600));
    gate.open();
    let service = ServiceBuilder::new().buffer(1).rate_limit(2, hour).service(doubler(&gate));
    let results = spawn_many(7, |number| service.clone().oneshot(number)).join_all().await;
    assert_eq!(results.into_iter().map(Result::unwrap).sum::<u32>(), 42);
    assert_eq!(start.elapsed().as_secs(), 3 * hour.as_secs());
}

#[test]
fn a_rate_limit_spaces_calls_out() {
    on_each_runtime(|| async {
        let (gate, start) = (Gate::new(), Instant::now());
        gate.open();
        let service =
            ServiceBuilder::new().buffer(1).rate_limit(2, MS * 20).service(doubler(&gate));
        let results = spawn_many(7, |number| service.clone().oneshot(number)).join_all().await;
        assert!(results.iter().all(Result::is_ok) && start.elapsed() >= MS * 60);
    });
}
