//! Transactions. In this build one failure gives priority, and an attempt of three is a large one.

use loom::sync::Notify;
use loom::thread::{JoinHandle, spawn};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use unspool::stm::{Result, TVar, Transaction, atomically};

struct Unpark(Notify);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.notify();
    }
}

/// A lost wake-up shows as a deadlock.
fn commit<T>(body: impl FnMut(&mut Transaction) -> Result<T>) -> T {
    let unpark = Arc::new(Unpark(Notify::new()));
    let (waker, mut future) = (Waker::from(unpark.clone()), atomically(body));
    loop {
        match Pin::new(&mut future).poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => unpark.0.wait(),
        }
    }
}

fn pair() -> [TVar<u32>; 2] {
    [TVar::new(0), TVar::new(0)]
}

fn increment_elsewhere(vars: &[TVar<u32>], times: usize) -> JoinHandle<()> {
    let vars = vars.to_vec();
    spawn(move || {
        for _ in 0..times {
            commit(|tx| vars.iter().try_for_each(|var| var.modify(tx, |n| *n += 1)));
        }
    })
}

#[test]
fn two_increments_never_lose_one_in_either_order_of_access() {
    loom::model(|| {
        let [a, b] = pair();
        let other = increment_elsewhere(&[b.clone(), a.clone()], 1);
        commit(|tx| [&a, &b].into_iter().try_for_each(|var| var.modify(tx, |n| *n += 1)));
        other.join().unwrap();
        assert_eq!((a.get(), b.get()), (2, 2));
    });
}

#[test]
fn two_that_each_write_what_the_other_read_never_both_miss_it() {
    loom::model(|| {
        let follow = |from: &TVar<u32>, to: &TVar<u32>| {
            commit(|tx| from.read(tx).map(|n| to.write(tx, n + 1)));
        };
        let [a, b] = pair();
        let (their_a, their_b) = (a.clone(), b.clone());
        let other = spawn(move || follow(&their_a, &their_b));
        follow(&b, &a);
        other.join().unwrap();
        assert_eq!(a.get() + b.get(), 3);
    });
}

#[test]
fn a_reader_never_sees_half_a_commit() {
    for (before, between) in [(0, 0), (2, 0), (0, 2)] {
        loom::model(move || {
            let (vars, padding) = (pair(), pair());
            let writer = increment_elsewhere(&vars, 2);
            let pad = |tx: &mut Transaction, count: usize| {
                padding[..count].iter().for_each(|var| var.write(tx, 0));
            };
            commit(|tx| {
                pad(tx, before);
                let first = vars[0].read(tx)?;
                pad(tx, between);
                assert_eq!(first, vars[1].read(tx)?);
                Ok(())
            });
            writer.join().unwrap();
        });
    }
}

#[test]
fn retry_never_misses_a_write() {
    for written in 0..2 {
        loom::model(move || {
            let vars = pair();
            let writer = increment_elsewhere(&vars[written..=written], 2);
            let wait = |tx: &mut Transaction, var: &TVar<u32>| match var.read(tx)? {
                2 => Ok(()),
                _ => tx.retry(),
            };
            commit(|tx| tx.or_else(|tx| wait(tx, &vars[0]), |tx| wait(tx, &vars[1])));
            writer.join().unwrap();
        });
    }
}

#[test]
fn a_run_with_priority_commits_and_wakes_the_writer_that_it_held_off() {
    loom::model(|| {
        let var = TVar::new(0);
        let their_var = var.clone();
        // Its writes read nothing, so it can fail only by being held off, and is never the older.
        let writer = spawn(move || {
            for n in [10, 20, 30] {
                commit(|tx| {
                    their_var.write(tx, n);
                    Ok(())
                });
            }
        });
        let mut runs = 0;
        commit(|tx| {
            runs += 1;
            var.modify(tx, |n| *n += 1)
        });
        writer.join().unwrap();
        assert!(runs <= 2, "it failed with priority");
        assert!(matches!(var.get(), 30 | 31));
    });
}

/// Adds one to both in a run that has priority, since its first is made to fail.
fn increment_with_priority([a, b]: &[TVar<u32>; 2]) {
    let mut contested = Some(TVar::new(0));
    commit(|tx| {
        if let Some(var) = contested.take() {
            var.read(tx)?;
            increment_elsewhere(std::slice::from_ref(&var), 1).join().unwrap();
            var.read(tx)?;
        }
        let n = a.read(tx)?;
        assert_eq!(n, b.read(tx)?);
        a.write(tx, n + 1);
        b.write(tx, n + 1);
        Ok(())
    });
}

#[test]
fn two_with_priority_stay_consistent_and_both_commit() {
    loom::model(|| {
        let vars = pair();
        let reversed = [vars[1].clone(), vars[0].clone()];
        let other = spawn(move || increment_with_priority(&reversed));
        increment_with_priority(&vars);
        other.join().unwrap();
        assert_eq!(vars.map(|var| var.get()), [2, 2]);
    });
}
