//! `throw` and `exit` inside other crates' combinators.
//!
//! It is a program because it must also hold with `panic = "abort"`, which no test is built with.

use futures_util::future::{self, FutureExt};
use futures_util::stream::{self, FuturesUnordered, StreamExt};
use std::sync::Mutex;
use unspool::cancel::shield;
use unspool::exception::{catch, finally, throw};
use unspool::{exit, fork, yield_now};

async fn a_catch_around_a_set_sees_each_exception() {
    let job = async |number: u32| if number < 3 { throw(number.to_string()).await } else { number };
    let mut set: FuturesUnordered<_> = (0..5).map(job).collect();
    let mut thrown = Vec::new();
    for _ in 0..5 {
        thrown.extend(catch(set.next()).await.err().map(|exception| exception.to_string()));
    }
    // Only unwinding tells a set that a member is gone.
    assert_eq!(set.len(), if cfg!(panic = "unwind") { 0 } else { 3 });
    thrown.sort();
    assert_eq!(thrown, ["0", "1", "2"]);
}

async fn a_thread_does_not_succeed_past_an_escape() {
    for is_throw in [true, false] {
        let check = move |number: u32| async move {
            match number {
                0 if is_throw => throw("bad input").await,
                0 => exit().await,
                _ => number,
            }
        };
        let sum = stream::iter(0..4).map(check).buffer_unordered(4).take(3).collect::<Vec<_>>();
        let error = fork(sum).await.join().await.unwrap_err();
        assert_eq!(error.try_into_exception().is_ok(), is_throw);
    }
}

async fn a_throw_in_a_losing_arm_starts_nothing_after_it() {
    let log = Mutex::new(Vec::new());
    let note = |event| log.lock().unwrap().push(event);
    let caught = catch(async {
        future::select(throw::<()>("lost").boxed(), future::ready(())).await;
        let transfer = shield(async {
            note("debit");
            yield_now().await;
            note("credit");
        });
        finally(transfer, async { note("clean-up") }).await;
    });
    assert_eq!(caught.await.unwrap_err().to_string(), "lost");
    assert!(log.lock().unwrap().is_empty());
    assert_eq!(catch(yield_now()).await.ok(), Some(()));
}

fn main() {
    unspool::run(async {
        a_catch_around_a_set_sees_each_exception().await;
        a_thread_does_not_succeed_past_an_escape().await;
        a_throw_in_a_losing_arm_starts_nothing_after_it().await;
    });
}

#[test]
fn they_hold_with_unwinding() {
    main();
}
