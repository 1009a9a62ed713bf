use crate::support::{Task, now};
use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind};
use unspool::sync::{Notify, OnceCell, SetOnce, watch};

#[test]
fn every_waiter_gets_the_value_whether_or_not_those_ahead_of_it_run() {
    let (cell, go) = (OnceCell::new(), Notify::new());
    let first = Task::waiting(cell.get_or_init(async || (go.notified().await, 7).1));
    let [_stalled, last] = [(); 2].map(|()| Task::waiting(cell.get_or_init(pending)));
    go.notify_one();
    assert_eq!((first.finish(), last.finish()), (&7, &7));
}

#[test]
fn an_initializer_that_panics_leaves_the_cell_to_the_next() {
    let mut cell = OnceCell::new();
    let failing = AssertUnwindSafe(|| now(cell.get_or_init(async || panic!("planned"))));
    assert!(catch_unwind(failing).is_err());
    assert_eq!(now(cell.get_or_init(async || 7)), &7);
    assert_eq!((cell.take(), cell.set(8), cell.get_mut()), (Some(7), Ok(()), Some(&mut 8)));
}

#[test]
fn a_constant_cell_can_be_full() {
    static FIRST: OnceCell<u8> = OnceCell::const_new_with(1);
    static SECOND: SetOnce<u8> = SetOnce::const_new_with(2);
    assert!(FIRST.set(0).unwrap_err().is_already_init_err() && SECOND.set(0).is_err());
    assert_eq!((now(FIRST.get_or_init(pending)), now(SECOND.wait())), (&1, &2));
}

#[test]
fn a_watch_outlives_a_change_that_panics() {
    let (sender, mut receiver) = watch::channel(0);
    assert!(catch_unwind(AssertUnwindSafe(|| sender.send_modify(|_| panic!("planned")))).is_err());
    assert_eq!(receiver.has_changed(), Ok(false));
    sender.send(1).unwrap();
    assert_eq!(*now(receiver.wait_for(|it| *it == 1)).unwrap(), 1);
}
