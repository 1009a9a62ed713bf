//! Transactions. A conflict is staged by committing from another OS thread in the midst of a run.

use crate::support::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use unspool::cps::sys_fork;
use unspool::stm::{self, TVar, Transaction, atomically};
use unspool::{Cps, fork};

const FAILURES_BEFORE_PRIORITY: usize = 8;

/// A waker that counts its wake-ups and its clones.
#[derive(Default)]
struct Bell(Counter);

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.0.add();
    }
}

impl Bell {
    fn new() -> Arc<Self> {
        Arc::default()
    }

    fn poll<F: Future + Unpin>(self: &Arc<Self>, future: &mut F) -> Poll<F::Output> {
        Pin::new(future).poll(&mut Context::from_waker(&self.clone().into()))
    }

    fn rings(&self) -> usize {
        self.0.get()
    }

    fn wakers(self: &Arc<Self>) -> usize {
        Arc::strong_count(self) - 1
    }
}

/// Polls a future that may yield, but must not park, to its end.
fn finish<F: Future + Unpin>(mut future: F) -> F::Output {
    let bell = Bell::new();
    for polls in 1..100 {
        match bell.poll(&mut future) {
            Poll::Ready(output) => return output,
            Poll::Pending => assert_eq!(bell.rings(), polls, "it parked"),
        }
    }
    panic!("it starved");
}

fn commit<T>(body: impl FnMut(&mut Transaction) -> stm::Result<T>) -> T {
    finish(atomically(body))
}

fn elsewhere<R: Send>(action: impl FnOnce() -> R + Send) -> R {
    std::thread::scope(|scope| scope.spawn(action).join().unwrap())
}

fn put<T: Clone + Send + Sync + 'static>(
    tx: &mut Transaction,
    writes: &[(&TVar<T>, T)],
) -> stm::Result<()> {
    writes.iter().for_each(|(var, value)| var.write(tx, value.clone()));
    Ok(())
}

fn increment(var: &TVar<u64>) -> impl Future<Output = ()> + Send + Unpin + use<> {
    let var = var.clone();
    atomically(move |tx| var.modify(tx, |n| *n += 1))
}

/// Whether an increment on another OS thread gets through at once.
fn try_increment(var: &TVar<u64>) -> bool {
    elsewhere(|| Bell::new().poll(&mut increment(var)).is_ready())
}

fn nonzero(tx: &mut Transaction, var: &TVar<u64>) -> stm::Result<u64> {
    match var.read(tx)? {
        0 => tx.retry(),
        n => Ok(n),
    }
}

fn zeros(count: usize) -> Vec<TVar<u64>> {
    (0..count).map(|_| TVar::default()).collect()
}

fn sum(tx: &mut Transaction, vars: &[TVar<u64>]) -> stm::Result<u64> {
    vars.iter().map(|var| var.read(tx)).sum()
}

/// A transaction that has failed so often that its next poll runs `body` with priority.
fn with_priority<T>(
    mut body: impl FnMut(&mut Transaction) -> stm::Result<T> + Send,
) -> impl Future<Output = T> + Send + Unpin {
    let (contested, runs) = (TVar::new(0), Counter::default());
    let seen_runs = runs.clone();
    let mut future = atomically(move |tx| {
        if runs.add() < FAILURES_BEFORE_PRIORITY {
            contested.read(tx)?;
            assert!(try_increment(&contested));
            contested.read(tx).expect_err("a second read gave another value");
            return tx.retry();
        }
        body(tx)
    });
    let bell = Bell::new();
    for polls in 1..=2 {
        assert!(bell.poll(&mut future).is_pending());
        assert_eq!((seen_runs.get(), bell.rings()), (4 * polls, polls), "it did not yield");
    }
    future
}

#[test]
fn transfers_keep_the_total_in_every_audit() {
    on_each_policy(|| async {
        let accounts: Arc<[TVar<u64>]> = (0..8).map(|_| TVar::new(100)).collect();
        let transfers = TVar::new(0);
        for teller in 0..4 {
            let (accounts, transfers) = (accounts.clone(), transfers.clone());
            fork(async move {
                for n in 0..500 {
                    let (from, to) = (&accounts[(n + teller) % 8], &accounts[n * 3 % 7]);
                    atomically(|tx| {
                        let half = from.read(tx)? / 2;
                        from.modify(tx, |balance| *balance -= half)?;
                        to.modify(tx, |balance| *balance += half)
                    })
                    .await;
                    increment(&transfers).await;
                    unspool::yield_now().await;
                }
            })
            .await;
        }
        while transfers.get() < 2000 {
            atomically(|tx| sum(tx, &accounts).map(|total| assert_eq!(total, 800))).await;
            unspool::yield_now().await;
        }
        assert_eq!(accounts.iter().map(TVar::get).sum::<u64>(), 800);
    });
}

#[test]
fn a_bounded_queue_delivers_everything_in_order() {
    on_each_policy(|| async {
        let queue = TVar::new(VecDeque::new());
        for producer in 0..3 {
            let queue = queue.clone();
            fork(async move {
                for n in 0..200 {
                    atomically(|tx| {
                        queue.modify(tx, |items| items.push_back((producer, n)))?;
                        if queue.read(tx)?.len() > 2 { tx.retry() } else { Ok(()) }
                    })
                    .await;
                }
            })
            .await;
        }
        let mut expected = [0; 3];
        while expected != [200; 3] {
            let pop = atomically(|tx| match queue.modify(tx, VecDeque::pop_front)? {
                Some(item) => Ok(item),
                None => tx.retry(),
            });
            let (producer, n) = pop.await;
            assert_eq!(n, expected[producer]);
            assert!(queue.get().len() <= 2);
            expected[producer] += 1;
        }
    });
}

#[test]
fn the_monad_waits_and_wakes() {
    on_each_policy(|| {
        let (question, answer) = (TVar::new(0), TVar::new(0));
        let (asked, answered) = (question.clone(), answer.clone());
        let child = Cps::from_future(atomically(move |tx| {
            let n = nonzero(tx, &asked)?;
            answered.modify(tx, |answer| *answer = n + 41)
        }));
        let program = sys_fork(child)
            .bind(move |_| Cps::from_future(increment(&question)))
            .bind(move |()| Cps::from_future(atomically(move |tx| nonzero(tx, &answer))));
        async { assert_eq!(program.await, 42) }
    });
}

#[test]
fn two_runtimes_take_turns_through_one_variable() {
    let turn = TVar::new(0);
    let play = |side: u64| {
        let turn = turn.clone();
        one_worker().run(async move {
            for _ in 0..200 {
                atomically(|tx| match turn.read(tx)? % 2 == side {
                    true => turn.modify(tx, |n| *n += 1),
                    false => tx.retry(),
                })
                .await;
            }
        });
    };
    must_end(|| {
        std::thread::scope(|scope| {
            scope.spawn(|| play(0));
            play(1);
        });
    });
    assert_eq!(turn.get(), 400);
}

#[test]
fn a_doomed_transaction_never_sees_an_inconsistent_state() {
    // Small and large attempts are checked in different ways.
    for (before, between) in [(0, 0), (0, 2), (0, 3), (3, 0), (4, 0), (40, 0), (0, 40), (20, 20)] {
        let (left, right, runs) = (TVar::new(0), TVar::new(0), Counter::default());
        let (before, between) = (zeros(before), zeros(between));
        let seen = commit(|tx| {
            sum(tx, &before)?;
            let l = left.read(tx)?;
            sum(tx, &between)?;
            if runs.add() == 0 {
                elsewhere(|| commit(|tx| put(tx, &[(&left, 1), (&right, 1)])));
            }
            let r = right.read(tx)?;
            assert_eq!(l, r, "it saw half of a commit");
            Ok(r)
        });
        assert_eq!((seen, runs.get()), (1, 2));
    }
}

#[test]
fn a_doomed_walk_never_meets_a_cycle_that_no_commit_made() {
    const END: usize = 2;
    let (next, runs) = ([TVar::new(1), TVar::new(END)], Counter::default());
    commit(|tx| {
        let mut node = next[0].read(tx)?;
        if runs.add() == 0 {
            elsewhere(|| commit(|tx| put(tx, &[(&next[0], END), (&next[1], 0)])));
        }
        while node != END {
            assert_ne!(node, 0, "it would go round for ever");
            node = next[node].read(tx)?;
        }
        Ok(())
    });
    assert_eq!(runs.get(), 2);
}

#[test]
fn a_write_to_what_was_only_read_fails_the_commit() {
    let (source, copy, runs) = (TVar::new(0), TVar::new(0), Counter::default());
    commit(|tx| {
        let n = source.read(tx)?;
        copy.write(tx, n);
        assert!(runs.add() > 0 || try_increment(&source));
        Ok(())
    });
    assert_eq!(copy.get(), 1);
}

#[test]
fn a_write_to_what_is_yet_to_be_read_is_no_conflict() {
    let (vars, runs) = (zeros(20), Counter::default());
    let total = commit(|tx| {
        runs.add();
        let first_half = sum(tx, &vars[..10])?;
        assert!(try_increment(&vars[15]));
        Ok(first_half + sum(tx, &vars[10..])?)
    });
    assert_eq!((total, runs.get()), (1, 1));
}

#[test]
fn a_long_transaction_commits_though_every_run_is_contested() {
    let (vars, total, runs) = (zeros(100), TVar::new(0), Counter::default());
    let (bell, mut held_off) = (Bell::new(), None);
    commit(|tx| {
        runs.add();
        let n = sum(tx, &vars)?;
        let mut short = increment(&vars[0]);
        if elsewhere(|| bell.poll(&mut short)).is_pending() {
            assert_eq!(bell.rings(), 0, "the writer spins instead of parking");
            assert!(try_increment(&TVar::new(0)), "an unrelated writer is held off");
            assert_eq!(elsewhere(|| commit(|tx| vars[0].read(tx))), n, "a reader is held off");
            held_off = Some(short);
        }
        total.write(tx, n);
        Ok(())
    });
    assert_eq!((runs.get(), total.get(), bell.rings()), (FAILURES_BEFORE_PRIORITY + 1, 8, 1));
    finish(held_off.unwrap());
    assert_eq!(vars[0].get(), 9);
}

#[test]
fn a_long_transaction_commits_among_many_short_ones() {
    for runtime in policies(2) {
        let test = async {
            let (vars, is_done) = (Arc::<[_]>::from(zeros(2000)), TVar::new(false));
            let mut writers = Vec::new();
            for _ in 0..8 {
                let (vars, is_done) = (vars.clone(), is_done.clone());
                let writer = fork(async move {
                    while !is_done.get() {
                        increment(&vars[0]).await;
                        unspool::yield_now().await;
                    }
                });
                writers.push(writer.await);
            }
            yield_until(|| vars[0].get() > 100).await;
            atomically(|tx| sum(tx, &vars).map(|_| is_done.write(tx, true))).await;
            for writer in writers {
                writer.join().await.unwrap();
            }
        };
        must_end(|| runtime.run(test));
    }
}

#[test]
fn a_younger_priority_waits_for_an_older() {
    let (var, bell) = (TVar::new(1), Bell::new());
    let younger = Mutex::new(None);
    let older = with_priority(|tx| {
        var.modify(tx, |n| *n *= 10)?;
        assert!(elsewhere(|| bell.poll(younger.lock().unwrap().as_mut().unwrap()).is_pending()));
        Ok(())
    });
    *younger.lock().unwrap() = Some(with_priority(|tx| var.modify(tx, |n| *n += 1)));
    finish(older);
    assert_eq!(bell.rings(), 1);
    finish(younger.lock().unwrap().take().unwrap());
    assert_eq!(var.get(), 11);
}

#[test]
fn an_older_priority_overrules_a_younger_which_stays_consistent() {
    for does_older_read in [false, true] {
        let (left, right, other) = (TVar::new(0), TVar::new(0), TVar::new(0));
        let write_both = |tx: &mut Transaction| put(tx, &[(&left, 1), (&right, 1)]);
        let mut older = Some(with_priority(|tx| match does_older_read {
            true => left.read(tx).map(|n| other.write(tx, n)),
            false => write_both(tx),
        }));
        let younger = with_priority(|tx| {
            let l = left.read(tx)?;
            if let Some(older) = older.take() {
                elsewhere(|| finish(older));
                if does_older_read {
                    elsewhere(|| commit(write_both));
                }
            }
            Ok((l, right.read(tx)?))
        });
        assert_eq!(finish(younger), (1, 1));
    }
}

#[test]
fn priority_holds_nothing_between_polls() {
    let var = TVar::new(0);
    let mut waiting = with_priority(|tx| nonzero(tx, &var));
    assert!(Bell::new().poll(&mut waiting).is_pending());
    std::mem::forget(waiting);
    std::mem::forget(with_priority(|tx| var.read(tx)));
    assert!(try_increment(&var));
    finish(with_priority(|tx| var.modify(tx, |n| *n += 1)));
    assert_eq!(var.get(), 2);
}

#[test]
fn retry_gives_up_priority() {
    let var = TVar::new(0);
    let mut waiting = with_priority(|tx| nonzero(tx, &var).map(|_| try_increment(&var)));
    assert!(Bell::new().poll(&mut waiting).is_pending());
    assert!(try_increment(&var));
    assert!(finish(waiting), "it still held a writer off");
}

#[test]
fn a_panic_writes_nothing_and_frees_those_held_off() {
    let (var, bell) = (TVar::new(0), Bell::new());
    let (mut kept, mut dropped) = (increment(&var), Some(increment(&var)));
    let doomed = with_priority::<()>(|tx| {
        var.modify(tx, |n| *n = 100)?;
        elsewhere(|| {
            assert!(bell.poll(&mut kept).is_pending());
            assert!(bell.poll(&mut dropped.take().unwrap()).is_pending());
        });
        assert_eq!(bell.wakers(), 1);
        panic!("on purpose")
    });
    assert_eq!(panic_message(|| finish(doomed)), "on purpose");
    assert_eq!((var.get(), bell.rings()), (0, 1));
    finish(kept);
    assert_eq!(var.get(), 1);
}

#[test]
fn a_swallowed_conflict_neither_commits_nor_picks_the_alternative() {
    let (var, runs) = (TVar::new(0), Counter::default());
    let seen = commit(|tx| {
        let first = var.read(tx)?;
        assert!(runs.add() > 0 || try_increment(&var));
        let swallow = |tx: &mut Transaction| Ok(var.read(tx).unwrap_or(99));
        Ok((first, tx.or_else(swallow, |_| panic!("it is no retry")).unwrap_or(99)))
    });
    assert_eq!(seen, (1, 1));
}

#[test]
fn a_swallowed_retry_still_waits() {
    let (gate, var, bell) = (TVar::new(0), TVar::new(0), Bell::new());
    let mut waiting = atomically(|tx| {
        let n = nonzero(tx, &gate).unwrap_or(99);
        var.write(tx, n);
        Ok(())
    });
    assert!(bell.poll(&mut waiting).is_pending());
    assert_eq!((var.get(), bell.rings()), (0, 0));
    finish(increment(&gate));
    finish(waiting);
    assert_eq!(var.get(), 1);
}

#[test]
fn retry_wakes_for_a_read_of_any_alternative_and_for_nothing_else() {
    for chosen in 0..3 {
        let (vars, only_written, bell) = (zeros(3), TVar::new(0), Bell::new());
        let mut waiting = atomically(|tx| {
            only_written.write(tx, 7);
            let pick = |tx: &mut Transaction, n: usize| nonzero(tx, &vars[n]).map(|_| n);
            tx.or_else(|tx| tx.or_else(|tx| pick(tx, 0), |tx| pick(tx, 1)), |tx| pick(tx, 2))
        });
        assert!(bell.poll(&mut waiting).is_pending());
        finish(increment(&only_written));
        commit(|tx| sum(tx, &vars).map(|n| only_written.write(tx, n)));
        assert_eq!(bell.rings(), 0);
        finish(increment(&vars[chosen]));
        assert_eq!(bell.rings(), 1);
        assert_eq!(bell.poll(&mut waiting), Poll::Ready(chosen));
        assert_eq!(bell.wakers(), 0);
    }
}

#[test]
fn a_write_between_the_read_and_the_parking_is_not_missed() {
    let (var, runs) = (TVar::new(0), Counter::default());
    let seen = commit(|tx| {
        let result = nonzero(tx, &var);
        assert!(runs.add() > 0 || try_increment(&var));
        result
    });
    assert_eq!(seen, 1);
}

#[test]
fn waiters_wake_in_the_order_in_which_they_came() {
    one_worker().run(async {
        let (gate, order, parked) = (TVar::new(0), TVar::new(Vec::new()), Counter::default());
        for n in 0..20 {
            let (gate, order, arrivals) = (gate.clone(), order.clone(), parked.clone());
            fork(atomically(move |tx| {
                arrivals.add();
                nonzero(tx, &gate)?;
                order.modify(tx, |order| order.push(n))
            }))
            .await;
            yield_until(|| parked.get() > n).await;
        }
        increment(&gate).await;
        yield_until(|| order.get().len() == 20).await;
        assert_eq!(order.get(), Vec::from_iter(0..20));
    });
}

#[test]
fn a_parked_future_leaves_one_waker_in_each_variable_until_it_is_dropped() {
    let (vars, first, last) = (zeros(3), Bell::new(), Bell::new());
    let mut waiting = atomically(|tx| sum(tx, &vars).and_then(|_| tx.retry::<()>()));
    for bell in [&first, &last, &last] {
        assert!(bell.poll(&mut waiting).is_pending());
    }
    assert_eq!((first.wakers(), last.wakers()), (0, 3));
    drop(waiting);
    assert_eq!(last.wakers(), 0);
}

#[test]
fn a_cancelled_transaction_writes_nothing_and_costs_no_other_its_wake_up() {
    on_each_policy(|| async {
        let stock = TVar::new(0);
        let take = || {
            let stock = stock.clone();
            atomically(move |tx| nonzero(tx, &stock).map(|n| stock.write(tx, n - 1)))
        };
        let mut cancelled = take();
        start(&mut cancelled).await;
        let other = fork(take()).await;
        increment(&stock).await;
        drop(cancelled);
        other.join().await.unwrap();
        assert_eq!(stock.get(), 0);
    });
}

#[test]
fn dropping_a_woken_future_leaves_a_later_waiter_alone() {
    let (var, bell) = (TVar::new(0), Bell::new());
    let wait = || atomically(|tx| var.read(tx).and_then(|_| tx.retry::<()>()));
    let (mut earlier, mut later) = (wait(), wait());
    assert!(Bell::new().poll(&mut earlier).is_pending());
    finish(increment(&var));
    assert!(bell.poll(&mut later).is_pending());
    drop(earlier);
    finish(increment(&var));
    assert_eq!(bell.rings(), 1);
}

#[test]
fn misuse_panics_and_says_why() {
    let var = TVar::new(0);
    let retry_blindly = |tx: &mut Transaction| {
        var.write(tx, 1);
        tx.retry::<()>()
    };
    assert!(panic_message(|| commit(retry_blindly)).contains("has read no `TVar`"));
    let nest = |tx: &mut Transaction| var.read(tx).map(|_| finish(increment(&var)));
    assert!(panic_message(|| commit(nest)).contains("inside a transaction"));
    let mut done = increment(&var);
    finish(&mut done);
    assert!(panic_message(|| finish(done)).contains("after it committed"));
    assert_eq!(var.get(), 1);
}

#[test]
fn an_outside_read_is_no_part_of_the_transaction_around_it() {
    let (var, runs) = (TVar::new(0), Counter::default());
    commit(|tx| {
        runs.add();
        var.write(tx, 5);
        assert_eq!(var.get(), 0);
        assert!(try_increment(&var));
        assert_eq!(format!("{var:?}"), "TVar(1)");
        Ok(())
    });
    assert_eq!((var.get(), runs.get()), (5, 1));
}

#[test]
fn clones_drops_and_wakers_may_use_the_variable() {
    static VAR: std::sync::LazyLock<TVar<Option<Nosy>>> = std::sync::LazyLock::new(TVar::default);

    /// Locks the variable without cloning its value.
    fn set(is_full: bool) {
        commit(|tx| {
            VAR.write(tx, is_full.then(|| Nosy));
            Ok(())
        });
    }
    struct Nosy;
    impl Clone for Nosy {
        fn clone(&self) -> Self {
            elsewhere(|| set(false));
            Self
        }
    }
    impl Drop for Nosy {
        fn drop(&mut self) {
            elsewhere(|| set(false));
        }
    }
    impl Wake for Nosy {
        fn wake(self: Arc<Self>) {
            set(false);
        }
    }

    must_end(|| {
        set(true);
        assert!(VAR.get().is_some());
        set(true);
        assert!(commit(|tx| VAR.read(tx)).is_some());
        set(true);
        set(false);
        for is_woken in [false, true] {
            let mut waiting = atomically(|tx| VAR.read(tx).and_then(|_| tx.retry::<()>()));
            let waker = Waker::from(Arc::new(Nosy));
            assert!(Pin::new(&mut waiting).poll(&mut Context::from_waker(&waker)).is_pending());
            drop(waker);
            if is_woken {
                set(true);
            }
        }
        assert!(VAR.get().is_none());
    });
}

#[test]
fn no_value_outlives_its_use() {
    let drops = Counter::default();
    let value = || Arc::new(drops.on_drop());
    let var = TVar::new(value());
    commit(|tx| {
        var.write(tx, value());
        let undone = |tx: &mut Transaction| {
            var.write(tx, value());
            tx.retry()
        };
        tx.or_else(undone, |_| Ok(()))?;
        tx.or_else(|tx| var.modify(tx, |old| *old = value()), |tx| tx.retry())
    });
    assert_eq!(drops.get(), 3);
    drop(var);
    assert_eq!(drops.get(), 4);
}

/// At this size, a quadratic cost is a hang.
#[test]
fn a_huge_transaction_takes_linear_time() {
    let vars = zeros(200_000);
    must_end(|| {
        commit(|tx| {
            let add = |tx: &mut Transaction, var: &TVar<u64>| var.modify(tx, |n| *n += 1);
            vars.iter().try_for_each(|var| tx.or_else(|tx| add(tx, var), |tx| tx.retry()))?;
            sum(tx, &vars).map(|total| assert_eq!(total, 200_000))
        });
    });
    assert!(vars.iter().all(|var| var.get() == 1));
}

#[test]
fn a_reader_stops_checking_again_behind_a_writer_that_keeps_ahead() {
    let (vars, runs) = (zeros(30), Counter::default());
    commit(|tx| {
        let is_first_run = runs.add() == 0;
        vars.iter().try_for_each(|var| {
            assert!(!is_first_run || try_increment(var));
            var.read(tx).map(drop)
        })
    });
    assert_eq!(runs.get(), 2);
}

const VARS: usize = 24;

#[derive(Clone, Debug)]
enum Action {
    Set(usize, u64),
    Add { from: usize, to: usize },
    RetryIfOdd(usize),
    OrElse(Vec<Action>, Vec<Action>),
}

fn actions() -> impl Strategy<Value = Vec<Action>> {
    // Mostly the same few, so that branches overwrite each other.
    let var = || prop_oneof![0..3usize, 0..VARS];
    let simple = prop_oneof![
        2 => (var(), 0..100u64).prop_map(|(var, n)| Action::Set(var, n)),
        2 => (var(), var()).prop_map(|(from, to)| Action::Add { from, to }),
        1 => var().prop_map(Action::RetryIfOdd),
    ];
    let action = simple.prop_recursive(4, 60, 6, |action| {
        let branch = || prop::collection::vec(action.clone(), 0..6);
        (branch(), branch()).prop_map(|(first, second)| Action::OrElse(first, second))
    });
    prop::collection::vec(action, 0..12)
}

fn perform(tx: &mut Transaction, actions: &[Action], vars: &[TVar<u64>]) -> stm::Result<()> {
    actions.iter().try_for_each(|action| match action {
        Action::Set(var, n) => {
            vars[*var].write(tx, *n);
            Ok(())
        }
        Action::Add { from, to } => {
            let n = vars[*from].read(tx)?;
            vars[*to].modify(tx, |to| *to = to.wrapping_add(n))
        }
        Action::RetryIfOdd(var) if vars[*var].read(tx)? % 2 == 1 => tx.retry(),
        Action::RetryIfOdd(_) => Ok(()),
        Action::OrElse(first, second) => {
            tx.or_else(|tx| perform(tx, first, vars), |tx| perform(tx, second, vars))
        }
    })
}

/// `None` is a retry.
fn meaning(actions: &[Action], start: [u64; VARS]) -> Option<[u64; VARS]> {
    actions.iter().try_fold(start, |mut state, action| {
        match action {
            Action::Set(var, n) => state[*var] = *n,
            Action::Add { from, to } => state[*to] = state[*to].wrapping_add(state[*from]),
            Action::RetryIfOdd(var) if state[*var] % 2 == 1 => return None,
            Action::RetryIfOdd(_) => {}
            Action::OrElse(first, second) => {
                return meaning(first, state).or_else(|| meaning(second, state));
            }
        }
        Some(state)
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn nested_alternatives_mean_what_copying_the_state_would(actions in actions()) {
        let start = std::array::from_fn(|n| n as u64);
        let vars = start.map(TVar::new);
        let has_committed = commit(|tx| {
            tx.or_else(|tx| perform(tx, &actions, &vars).map(|()| true), |_| Ok(false))
        });
        let meant = meaning(&actions, start);
        prop_assert_eq!(has_committed, meant.is_some());
        prop_assert_eq!(vars.map(|var| var.get()), meant.unwrap_or(start));
    }
}
