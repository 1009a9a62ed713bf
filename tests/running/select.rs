use crate::{one_worker, panic_message};
use std::cell::RefCell;
use std::future::{pending, ready};
use unspool::exception::finally;
use unspool::sync::channel;
use unspool::{fork, select, try_join, yield_now};

/// What an arm does: after so many yields it gives a value, and its guard.
type Arm = (usize, Option<u8>, bool);

/// The same `select!` from either crate, and all that it did in order.
macro_rules! race {
    ($select:path, $arms:expr) => {{
        let (arms, log): ([Arm; 3], _) = ($arms, RefCell::new(Vec::new()));
        let note = |what: &str, arm: usize| log.borrow_mut().push(format!("{what} {arm}"));
        let guard = |arm: usize| (note("guard", arm), arms[arm].2).1;
        let make = |arm: usize| {
            note("make", arm);
            async move {
                for _ in 0..arms[arm].0 {
                    note("poll", arm);
                    yield_now().await;
                }
                arms[arm].1
            }
        };
        $select! {
            biased;
            Some(value) = make(0), if guard(0) => { note("first", value.into()) }
            Some(mut value @ 1..) = make(1), if guard(1) => {
                value += 1;
                note("second", value.into())
            }
            None | Some(0) = make(2), if guard(2) => note("third", 0),
            else => note("else", 0)
        }
        log.take()
    }};
}

#[test]
fn guards_patterns_and_else_do_what_tokios_do() {
    let one = |n: usize| (n % 2, [None, Some(0), Some(1)][n / 2 % 3], n / 6 == 0);
    one_worker().block_on(async {
        for n in 0..12 * 12 * 12 {
            let arms = [one(n % 12), one(n / 12 % 12), one(n / 144)];
            assert_eq!(race!(select, arms), race!(tokio::select, arms), "{arms:?}");
        }
    });
}

#[test]
#[allow(clippy::toplevel_ref_arg)]
fn every_spelling_is_accepted() {
    const ONE: u8 = 1;
    struct Pair {
        name: String,
        number: u8,
    }
    one_worker().run(async {
        let pair = || ready(Pair { name: "n".into(), number: 1 });
        assert_eq!(select! { value = ready(1) => value }, 1);
        assert_eq!(select! { biased; value = ready(2) => { value }, }, 2);
        assert_eq!(select! { else => 3 }, 3);
        assert_eq!(select! { Some(value) = ready(None) => { value } else => { 4 } }, 4);
        assert_eq!(
            select! { Pair { name, number: ONE } = pair() => name, else => "".into(), },
            "n"
        );
        assert_eq!(
            select! { Pair { ref name, number } = pair() => name.len() + usize::from(number) },
            2
        );
        assert_eq!(select! { ref mut list = ready(vec![1]) => list.pop() }, Some(1));
        assert_eq!(select! { () = pending() => { 0 } (a, b) = ready((1, 2)) => { a + b } }, 3);
        assert_eq!(select! { () = pending() => { 0 } &[a] = ready(&[5]) => { a } }, 5);
        assert_eq!(select! { a = ready(1u8) => { a }.pow(2) + 1, () = pending() => 0 }, 2);
        assert_eq!(select! { biased = ready(6) => if biased > 0 { biased } else { 0 } }, 6);
    });
}

#[test]
fn guards_are_read_before_futures_borrow() {
    one_worker().run(async {
        let mut list = vec![1];
        let last = select! {
            last = async { list.pop() } => last,
            () = pending(), if list.is_empty() => None,
        };
        assert_eq!(last, Some(1));
    });
}

#[test]
fn with_every_arm_out_and_no_else_it_panics() {
    let out = async {
        select! { Some(()) = ready(None) => {} () = pending(), if false => {} }
    };
    assert!(panic_message(|| one_worker().run(out)).contains("no `else`"));
}

#[test]
fn arms_that_are_left_all_get_their_turn() {
    one_worker().run(async {
        let mut wins = [0; 3];
        while wins.contains(&0) {
            wins[select! {
                () = ready(()), if false => unreachable!(),
                () = ready(()) => 0,
                Some(()) = ready(None) => unreachable!(),
                () = ready(()) => 1,
                () = ready(()) => 2,
            }] += 1;
        }
    });
}

#[test]
fn a_loop_yields_even_if_its_first_arm_is_out() {
    one_worker().run(async {
        let other = fork(async {}).await;
        while !other.is_finished() {
            select! { biased; () = pending(), if false => {} () = ready(()) => {} }
        }
    });
}

#[test]
fn losers_clean_up_and_take_no_message() {
    one_worker().run(async {
        let ((send, receive), mut is_clean) = (channel(1), false);
        send.send(1).await.unwrap();
        let clean_up = async {
            yield_now().await;
            is_clean = true;
        };
        select! {
            biased;
            Some(()) = ready(None) => unreachable!(),
            () = finally(pending(), clean_up) => unreachable!(),
            () = ready(()) => {}
            _ = receive.recv() => unreachable!(),
        }
        assert!(is_clean && receive.try_recv() == Ok(1));
    });
}

#[test]
fn try_join_gives_all_values_or_the_first_error() {
    one_worker().run(async {
        let ok = |value| async move {
            yield_now().await;
            Ok::<u8, &str>(value)
        };
        assert_eq!(try_join!(ok(1)), Ok((1,)));
        assert_eq!(try_join!(biased; ok(1), ok(2), ok(3),), Ok((1, 2, 3)));
        let never = pending::<Result<(), _>>;
        assert_eq!(try_join!(never(), ok(1), ready(Err::<(), _>("no")), never()), Err("no"));
    });
}

/// rustc is easily led to deny that such a thread is `Send`.
#[test]
fn values_and_errors_may_have_lifetimes() {
    type Fallible<'a> = Result<&'a str, Box<dyn std::error::Error + Send + Sync>>;
    async fn lend(text: &str) -> Fallible<'_> {
        Ok(text)
    }
    one_worker().run(async {
        let (lock, text) = (unspool::sync::Mutex::new(1), String::from("a"));
        let held = select! {
            guard = lock.lock() => *guard,
            Err(_) = lend(&text) => 0,
            Ok("b") = lend(&text) => 0,
        };
        assert_eq!(held, 1);
        assert_eq!(try_join!(lend(&text), lend("b"), lend("c")).unwrap(), ("a", "b", "c"));
    });
}

#[test]
fn one_arm_or_many_treat_temporaries_as_a_let_does() {
    let cell = RefCell::new(1);
    let copy = |_: u8| async { cell.try_borrow_mut().is_ok() };
    one_worker().block_on(async {
        assert!(select! { is_free = copy(*cell.borrow()) => is_free });
        assert!(select! {
            () = std::pin::pin!(pending()) => false,
            () = &mut Box::pin(pending()) => false,
            is_free = copy(*cell.borrow()) => is_free,
        });
    });
}

#[test]
fn two_arms_may_borrow_from_temporaries() {
    let length = async |text: &str| text.len();
    let waiting = async {
        select! { len = length(&"ab".repeat(2)) => len, () = pending() => 0 }
    };
    assert_eq!(one_worker().block_on(waiting), 4);
}
