//! Back pressure.

use crate::lab::{pour, write};
use crate::support::{Pair, assert_fails, settle, simulate, sink};
use futures_util::future::try_join_all;
use std::time::Duration;
use unspool::time::timeout;
use unspool_services::Options;

const STALLED: u32 = u32::MAX;

/// How many writes are sent before one has to wait.
async fn fill(sink: &crate::lab_capnp::sink::Client, size: u32) -> u32 {
    let mut sent = 1;
    while let Ok(result) = timeout(Duration::from_secs(1), write(sink, sent - 1, size)).await {
        result.unwrap();
        sent += 1;
    }
    sent
}

#[test]
fn a_stalled_stream_takes_one_window_and_stops_no_other() {
    simulate(1, || async {
        let Pair { lab, .. } = Pair::new(Options::new());
        let (large, small) = (sink(&lab, STALLED, 0), sink(&lab, STALLED, 0));
        assert_eq!(fill(&large, 64 << 10).await, 16);
        // Tiny calls are held by their number: half of the limit on pending calls.
        assert_eq!(fill(&small, 1).await, 2048 - 16);
        assert_eq!(pour(&sink(&lab, 1, 0), 50, 1000).await.unwrap(), 50_000);
    });
}

#[test]
fn many_streams_to_slow_sinks_stay_within_the_limits() {
    simulate(1, || async {
        let Pair { lab, .. } = Pair::new(Options::new());
        let sinks = Vec::from_iter((0..40).map(|_| sink(&lab, 10, 0)));
        let totals = try_join_all(sinks.iter().map(|sink| pour(sink, 120, 8))).await.unwrap();
        assert_eq!(totals, [960; 40]);
    });
}

#[test]
fn a_failed_write_fails_the_rest_of_its_stream() {
    simulate(10, || async {
        let Pair { lab, .. } = Pair::new(Options::new());
        assert_fails(pour(&sink(&lab, 1, 250), 5, 100).await, "the sink is full");
        assert_fails(pour(&sink(&lab, 1, 250), u32::MAX, 100_000).await, "the sink is full");
    });
}

#[test]
fn a_refused_write_is_never_skipped() {
    simulate(10, || async {
        let Pair { lab, .. } = Pair::new(Options::new().pending_calls(8));
        assert_fails(pour(&sink(&lab, 10, 0), 12, 1).await, "limit of 8 pending calls");
    });
}

#[test]
fn a_sender_that_gives_up_cancels_its_writes() {
    simulate(10, || async {
        let Pair { lab, log, .. } = Pair::new(Options::new());
        fill(&sink(&lab, STALLED, 0), 300_000).await;
        settle().await;
        let lines = log.lines(2).await;
        let count = |wanted: &str| lines.iter().filter(|line| *line == wanted).count();
        assert_eq!(count("writing"), count("write cleaned up"), "{lines:?}");
    });
}

#[test]
fn a_closed_connection_fails_a_waiting_sender() {
    simulate(10, || async {
        let Pair { lab, serving, .. } = Pair::new(Options::new());
        let sink = sink(&lab, STALLED, 0);
        let stop = async {
            settle().await;
            serving.cancel();
        };
        let (poured, ()) = unspool::future::join(pour(&sink, 100, 300_000), stop).await;
        assert_fails(poured, "closed the connection");
    });
}
