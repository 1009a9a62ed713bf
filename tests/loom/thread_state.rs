//! The thread's state word: parking, waking, joining and freeing.

use loom::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use loom::sync::{Arc, Mutex};
use loom::thread::spawn;
use std::future::poll_fn;
use std::task::{Context, Poll, Wake, Waker};
use unspool::trace::Lot;
use unspool::{JoinHandle, Thread, Trace};

type Queue = std::sync::Arc<Mutex<Vec<Thread>>>;

pub fn lot() -> (Lot, Queue) {
    let woken = Queue::default();
    let queue = woken.clone();
    (Lot::new(move |thread| queue.lock().unwrap().push(thread)), woken)
}

/// Runs the thread until it ends or is parked.
pub fn run(thread: Thread, lot: &Lot) {
    let mut next = Some(thread);
    while let Some(Trace::Wait(_, rest)) = next.take().map(Thread::force) {
        next = lot.park(rest);
    }
}

pub fn run_woken(woken: &Queue, lot: &Lot) {
    let thread = woken.lock().unwrap().pop();
    thread.into_iter().for_each(|thread| run(thread, lot));
}

/// A thread, after its first step, that ends once `events` reaches `goal`. The count is relaxed,
/// so only the state word can make it visible. loom reports the `Arc` if the future leaks.
fn waiting_for(goal: usize, events: &Arc<AtomicUsize>) -> (Thread, Waker, JoinHandle<()>) {
    let (events, (give, wakers)) = (events.clone(), std::sync::mpsc::channel());
    let mut give = Some(give);
    let (thread, handle) = Thread::with_handle(poll_fn(move |cx| {
        give.take().map(|give| give.send(cx.waker().clone()));
        if events.load(Relaxed) == goal { Poll::Ready(()) } else { Poll::Pending }
    }));
    let Trace::Wait(_, thread) = thread.force() else { panic!() };
    (thread, wakers.try_recv().unwrap(), handle)
}

#[test]
fn every_wake_is_followed_by_a_run() {
    loom::model(|| {
        let (events, (lot, woken)) = (Arc::new(AtomicUsize::new(0)), lot());
        let (thread, waker, handle) = waiting_for(2, &events);
        let wakers = [(waker.clone(), true), (waker, false)].map(|(waker, by_value)| {
            let events = events.clone();
            spawn(move || {
                events.fetch_add(1, Relaxed);
                if by_value { waker.wake() } else { waker.wake_by_ref() }
            })
        });
        lot.park(thread).into_iter().for_each(|thread| run(thread, &lot));
        run_woken(&woken, &lot);
        wakers.into_iter().for_each(|waker| waker.join().unwrap());
        run_woken(&woken, &lot);
        assert!(handle.is_finished());
    });
}

#[test]
fn a_wake_and_an_eviction_never_both_get_the_thread() {
    loom::model(|| {
        let (lot, woken) = lot();
        let (thread, waker, handle) = waiting_for(1, &Arc::new(AtomicUsize::new(0)));
        assert!(lot.park(thread).is_none());
        let waking = spawn(move || waker.wake());
        let evicted = lot.evict().len();
        drop((lot, handle));
        waking.join().unwrap();
        let resumed = std::mem::take(&mut *woken.lock().unwrap());
        assert_eq!(evicted + resumed.len(), 1);
    });
}

#[test]
fn a_thread_that_changes_lots_is_not_lost_to_a_wake_or_to_the_old_lots_end() {
    loom::model(|| {
        let events = Arc::new(AtomicUsize::new(0));
        let ((old, woken_in_old), (new, woken_in_new)) = (lot(), lot());
        let (thread, waker, handle) = waiting_for(1, &events);
        assert!(old.park(thread).is_none());
        waker.wake_by_ref();
        let thread = woken_in_old.lock().unwrap().pop().unwrap();
        let waking = spawn(move || {
            events.fetch_add(1, Relaxed);
            waker.wake();
        });
        let ending = spawn(move || drop(old));
        run(thread, &new);
        waking.join().unwrap();
        ending.join().unwrap();
        run_woken(&woken_in_new, &new);
        assert!(handle.join_blocking().is_ok());
    });
}

#[test]
fn threads_leave_a_roster_at_the_same_time() {
    loom::model(|| {
        let (events, (lot, _)) = (Arc::new(AtomicUsize::new(0)), lot());
        for _ in 0..3 {
            assert!(lot.park(waiting_for(1, &events).0).is_none());
        }
        let mut threads = lot.evict();
        let first = threads.remove(0);
        let dropping = spawn(move || drop(first));
        drop(threads);
        dropping.join().unwrap();
        assert_eq!(lot.residents(), 0);
    });
}

#[derive(Default)]
pub struct Wakes(AtomicUsize);

impl Wakes {
    pub fn with_waker() -> (std::sync::Arc<Self>, Waker) {
        let wakes = std::sync::Arc::new(Self::default());
        (wakes.clone(), wakes.into())
    }

    pub fn count(&self) -> usize {
        self.0.load(Relaxed)
    }
}

impl Wake for Wakes {
    fn wake(self: std::sync::Arc<Self>) {
        self.0.fetch_add(1, Relaxed);
    }
}

#[test]
fn a_joiner_sees_the_value_or_is_woken_through_its_latest_waker() {
    loom::model(|| {
        let (thread, handle) = Thread::with_handle(async { Arc::new(7) });
        let finishing = spawn(move || drop(thread.force()));
        let ((first, first_waker), (latest, waker)) = (Wakes::with_waker(), Wakes::with_waker());
        let mut join = Box::pin(handle.join());
        let mut poll = |waker: &Waker| join.as_mut().poll(&mut Context::from_waker(waker));
        let mut outcome = poll(&first_waker);
        if outcome.is_pending() {
            outcome = poll(&waker);
        }
        finishing.join().unwrap();
        if outcome.is_pending() {
            assert_eq!(latest.count(), 1);
            outcome = poll(&waker);
        }
        assert!(matches!(outcome, Poll::Ready(Ok(value)) if *value == 7));
        drop((first_waker, waker));
        let left_in_table = [first, latest].map(|wakes| std::sync::Arc::strong_count(&wakes) - 1);
        assert_eq!(left_in_table, [0, 0]);
    });
}

#[test]
fn the_value_is_dropped_once_whoever_lets_go_last() {
    for is_joining in [false, true] {
        loom::model(move || {
            let value = Arc::new(());
            let (held, (give, wakers)) = (value.clone(), std::sync::mpsc::channel());
            let (thread, handle) = Thread::with_handle(async move {
                poll_fn(|cx| Poll::Ready(give.send(cx.waker().clone()))).await.unwrap();
                unspool::yield_now().await;
                held
            });
            let Trace::Yield(thread) = thread.force() else { panic!() };
            let stale = wakers.try_recv().unwrap();
            let others = [spawn(move || drop(thread.force())), spawn(move || stale.wake())];
            let mut join = Box::pin(handle.join());
            if is_joining {
                let _ = join.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            }
            drop(join);
            others.into_iter().for_each(|other| other.join().unwrap());
            assert_eq!(Arc::strong_count(&value), 1);
        });
    }
}
