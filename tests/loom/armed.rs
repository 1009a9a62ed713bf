//! A descriptor's copy of its registration: a waiter that trusts it is never left unwatched.

#[path = "../../schedulers"]
mod modelled {
    pub use loom::sync;

    #[path = "workers/epoll"]
    pub mod workers {
        #[path = "."]
        pub mod epoll {
            pub mod armed;
        }
    }
}

use crate::readiness::{Zeros, start_reading};
use loom::thread::spawn;
use modelled::workers::epoll::armed::ArmedCopy;
use std::sync::Arc;
use unspool::world::{Interest, Source};

const POLLER: usize = 0x1000;
const READ: usize = 0b01;

/// Has a thread wait for a watched source, while `leave` takes it from the poller. `leave` returns
/// whether it has counted the waiter.
fn wait_during(leave: fn(&Zeros) -> bool) {
    let (zeros, copy) = (Arc::new(Zeros::default()), Arc::new(ArmedCopy::default()));
    copy.record(POLLER, READ);
    let (their_zeros, their_copy) = (zeros.clone(), copy.clone());
    let other = spawn(move || {
        their_copy.forget();
        leave(&their_zeros)
    });
    let (_lot, woken) = start_reading(&zeros);
    let is_trusted = copy.covers(POLLER, READ);
    let is_counted = other.join().unwrap();
    assert!(!is_trusted || is_counted || woken.try_recv().is_ok());
}

#[test]
fn a_move_to_another_poller_counts_the_waiter_or_is_seen() {
    loom::model(|| wait_during(|zeros| zeros.readiness().waiters() > 0));
}

#[test]
fn a_poller_that_stops_wakes_the_waiter_or_is_seen() {
    loom::model(|| {
        wait_during(|zeros| {
            zeros.readiness().doubt(&[Interest::Read]);
            false
        });
    });
}
