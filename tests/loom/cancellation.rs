//! The cancelled and held bits of a thread's state word, and tokens.

use crate::thread_state::{lot, run_woken};
use loom::future::block_on;
use loom::sync::Arc;
use loom::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use loom::thread::spawn;
use std::future::pending;
use unspool::cancel::Token;
use unspool::exception::finally;
use unspool::{Thread, Trace};

#[test]
fn a_cancellation_is_never_missed_and_never_skips_a_clean_up() {
    loom::model(|| {
        let (open, (lot, woken)) = (Arc::new(AtomicUsize::new(0)), lot());
        let theirs = open.clone();
        let (thread, handle) = Thread::with_handle(async move {
            theirs.fetch_add(1, Relaxed);
            finally(pending::<()>(), async { theirs.store(0, Relaxed) }).await;
        });
        let cancelling = spawn(move || (handle.cancel(), handle).1);
        crate::thread_state::run(thread, &lot);
        let handle = cancelling.join().unwrap();
        run_woken(&woken, &lot);
        assert!(handle.is_finished());
        assert_eq!(open.load(Relaxed), 0);
    });
}

#[test]
fn a_thread_that_is_forked_as_its_token_is_cancelled_is_cancelled() {
    loom::model(|| {
        let (token, (lot, woken)) = (Token::new(), lot());
        let held = Arc::new(());
        let child = held.clone();
        let parent = Thread::new(token.child().run(unspool::fork(async move {
            let _child = child;
            pending::<()>().await;
        })));
        let cancelling = spawn(move || token.cancel());
        if let Trace::Fork(child, _) = parent.force() {
            crate::thread_state::run(child, &lot);
        }
        cancelling.join().unwrap();
        run_woken(&woken, &lot);
        assert_eq!(Arc::strong_count(&held), 1);
    });
}

#[test]
fn a_child_token_that_is_made_meanwhile_wakes_its_waiter() {
    loom::model(|| {
        let token = Token::new();
        let theirs = token.clone();
        let cancelling = spawn(move || theirs.cancel());
        block_on(token.child().cancelled());
        assert!(token.is_cancelled());
        cancelling.join().unwrap();
    });
}

#[test]
fn a_scope_sees_the_failure_of_a_thread_on_another_worker() {
    loom::model(|| {
        let (lot, woken) = lot();
        let (parent, outcome) = Thread::with_handle(unspool::cancel::scope(async |scope| {
            scope.fork(async { Err::<(), u8>(7) }).await;
            Ok(())
        }));
        let Trace::Fork(child, parent) = parent.force() else { unreachable!() };
        let failing = spawn(move || drop(child.force()));
        crate::thread_state::run(parent, &lot);
        failing.join().unwrap();
        run_woken(&woken, &lot);
        assert!(outcome.is_finished());
        assert_eq!(block_on(outcome.join()).unwrap(), Err(7));
    });
}
