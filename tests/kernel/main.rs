//! The kernel's rules hold, alike on every back end.

#![cfg(all(target_os = "linux", not(unspool_loom)))]

mod accepting;
mod appending;
mod beneath;
mod caller;
mod connections;
mod datagrams;
mod locks;
mod send_file;
mod streams;
#[path = "../suite/support.rs"]
#[allow(dead_code, reason = "the suite uses the rest")]
mod support;

use rustix::event::{PollFd, PollFlags, poll};
use std::os::fd::AsFd;
use std::pin::pin;
use unspool::schedulers::sim::{Search, Simulation};

/// Runs `test` with each AIO worker, and then in the simulator.
fn on_each_file_system<F: Future<Output = ()> + Send + 'static>(test: impl Fn() -> F) {
    support::on_each_aio_backend(&test);
    Simulation::new(0).check(Search::random(2), test);
}

/// Blocks until the kernel says that `descriptor` has one of `events`, an error or a hang-up.
fn block_until(descriptor: impl AsFd, events: PollFlags) {
    while poll(&mut [PollFd::new(&descriptor, events)], None) != Ok(1) {}
}

/// How often a future that never finishes is polled in 50 ms.
async fn polls_of(future: impl Future) -> usize {
    let (mut future, mut polls) = (pin!(future), 0);
    let counted = std::future::poll_fn(|cx| {
        polls += 1;
        future.as_mut().poll(cx)
    });
    assert!(unspool::time::timeout(50 * support::MS, counted).await.is_err(), "it finished");
    polls
}
