//! The monad's depth, notation and continuations.

use crate::support::{Counter, panic_message};
use unspool::cps::{Continuation, sys_fork, sys_ret, sys_yield};
use unspool::{Cps, Trace, cps, run};

const DEPTH: usize = 1_000_000;

fn left_nested(first: Cps<usize>) -> Cps<usize> {
    (0..DEPTH).fold(first, |before, _| before.map(|n| n + 1))
}

/// Each closure owns the whole rest of the chain.
fn right_nested(last: Cps<usize>) -> Cps<usize> {
    (0..DEPTH).fold(last, |after, _| Cps::pure(()).bind(move |()| after))
}

#[test]
fn a_million_binds_run_without_the_stack() {
    assert_eq!(run(left_nested(Cps::pure(0))), DEPTH);
    assert_eq!(run(right_nested(Cps::pure(7))), 7);
}

#[test]
fn a_million_binds_drop_without_the_stack() {
    let drops = Counter::default();
    let innermost = || Cps::pure(drops.on_drop()).map(|_| 0);
    drop(left_nested(innermost()));
    drop(right_nested(innermost()));
    drop((0..DEPTH).fold(innermost(), |child, _| sys_fork(child).map(|_| 0)));
    assert_eq!(drops.get(), 3);
}

#[test]
fn a_thread_suspended_under_a_million_binds_drops_without_the_stack() {
    let drops = Counter::default();
    let held = drops.on_drop();
    let node = left_nested(sys_yield().map(|()| 0)).map(move |_| held).build_trace().force();
    assert!(matches!(node, Trace::Yield(_)));
    assert_eq!(drops.get(), 0);
    drop(node);
    assert_eq!(drops.get(), 1);
}

#[test]
fn notation_takes_patterns_and_lets() {
    let program = cps! {
        (a, b) <- Cps::pure((1, 2));
        mut list <- Cps::pure(vec![a]);
        _ <- Cps::pure("ignored");
        let c: i32 = a + b;
        let () = list.push(c);
        Cps::pure(list)
    };
    assert_eq!(run(program), [1, 3]);
}

#[test]
fn for_each_goes_in_order() {
    let seen = Counter::default();
    let counter = seen.clone();
    run(Cps::for_each(0..100, move |item| {
        assert_eq!(counter.add(), item);
        sys_yield()
    }));
    assert_eq!(seen.get(), 100);
}

#[test]
fn a_continuation_leaves_through_embedded_futures_and_drops_them() {
    let drops = Counter::default();
    let held = drops.on_drop();
    let program = Cps::call_cc(|outer| {
        Cps::call_cc(move |_inner: Continuation<i32>| {
            Cps::from_future(async move {
                let _held = held;
                unspool::yield_now().await;
                outer.resume::<i32>(1).await + 10
            })
        })
        .map(|n| n + 100)
    });
    assert_eq!(run(program.map(move |n| (n, drops.get()))), (1, 1));
}

#[test]
fn a_continuation_that_has_expired_or_strayed_panics_clearly() {
    enum Escaped {
        Itself(Continuation<Escaped>),
        Again,
    }
    let expired = Cps::call_cc(|k| Cps::pure(Escaped::Itself(k))).bind(|escaped| match escaped {
        Escaped::Itself(k) => k.resume(Escaped::Again),
        Escaped::Again => Cps::pure(()),
    });
    assert!(panic_message(|| run(expired)).contains("after its `call_cc` had finished"));

    let strayed = Cps::call_cc(|k: Continuation<String>| {
        cps! {
            child <- sys_fork(k.resume::<()>(String::new()));
            outcome <- Cps::from_future(child.join());
            Cps::pure(outcome.unwrap_err().to_string())
        }
    });
    assert!(run(strayed).contains("in another thread"));
}

#[test]
fn sys_ret_is_a_normal_end_only_for_a_thread_without_a_value() {
    run(async {
        assert!(sys_fork(sys_ret::<()>()).await.join().await.is_ok());
        let error = sys_fork(sys_ret::<u8>()).await.join().await.unwrap_err();
        assert_eq!(error.to_string(), "the thread exited without a value");
    });
}

#[test]
fn a_computation_that_has_finished_or_panicked_cannot_go_on() {
    use crate::support::{panic_message, poll_once};
    use unspool::cps::sys_yield;

    let broken = Cps::lazy(|| panic!("broken")).bind(|()| Cps::pure(()));
    for (computation, polls) in [(Cps::pure(()), 1), (sys_yield(), 2), (broken, 1)] {
        let mut future = computation.into_future();
        for _ in 0..polls {
            let _ =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| poll_once(&mut future)));
        }
        assert_eq!(panic_message(|| poll_once(&mut future)), "polled after it had finished");
    }
}
