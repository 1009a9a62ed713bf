//! A scheduler is safe code, and may be wrong.

use crate::support::*;
use std::future::pending;
use std::rc::Rc;
use std::sync::mpsc;
use unspool::schedulers::workers::Workers;
use unspool::trace::Lot;
use unspool::{Thread, Trace, blio, fork, nbio, yield_now};

#[test]
fn a_pinned_future_is_never_touched_on_another_os_thread() {
    let misuses: [fn(Thread); 2] = [drop, |thread| assert_eq!(thread.force().name(), "Ret")];
    for misuse in misuses {
        let shared = Rc::new(());
        let held = Rc::clone(&shared);
        let (thread, handle) = Thread::pinned(async move {
            yield_now().await;
            drop(held);
        });
        assert_eq!(thread.pinned_to(), Some(std::thread::current().id()));
        let Trace::Yield(thread) = thread.force() else { panic!() };
        std::thread::spawn(move || misuse(thread)).join().unwrap();
        assert_eq!(Rc::strong_count(&shared), 2);
        assert!(handle.join_blocking().unwrap_err().to_string().contains("wrong OS thread"));
    }
}

#[test]
fn dropping_any_node_drops_its_threads_once() {
    let drops = Counter::default();
    for dropped_at in 0..4 {
        let (own, childs) = (drops.on_drop(), drops.on_drop());
        let (thread, handle) = Thread::with_handle(async move {
            let _own = own;
            fork(async move { drop(childs) }).await;
            nbio(|| ()).await;
            yield_now().await;
            pending::<()>().await;
        });
        let node = (0..dropped_at).fold(thread.force(), |node, _| match node {
            Trace::Fork(_, rest) | Trace::Yield(rest) => rest.force(),
            Trace::Nbio(call) => call.run(),
            other => panic!("{other:?}"),
        });
        drop(node);
        assert_eq!(drops.get(), 2 * (dropped_at + 1));
        assert!(handle.join_blocking().unwrap_err().is_cancelled());
    }
}

#[test]
fn a_dropped_job_fails_the_thread_that_waits_for_it() {
    let (thread, handle) = Thread::with_handle(blio(|| ()));
    let Trace::Blio(job, rest) = thread.force() else { panic!() };
    drop(job);
    drop(rest.force());
    assert!(handle.join_blocking().unwrap_err().to_string().contains("dropped a blocking job"));
}

#[test]
fn a_thread_goes_back_to_the_lot_where_it_parked_last() {
    let (give, wakers) = mpsc::channel();
    let mut thread = Thread::new(std::future::poll_fn(move |cx| {
        give.send(cx.waker().clone()).unwrap();
        std::task::Poll::<()>::Pending
    }));
    let lots: [_; 2] = std::array::from_fn(|_| {
        let (resume, woken) = mpsc::channel();
        (Lot::new(move |thread| resume.send(thread).unwrap()), woken)
    });
    for index in [0, 1, 1, 0] {
        let Trace::Wait(_, rest) = thread.force() else { panic!() };
        assert!(lots[index].0.park(rest).is_none());
        assert_eq!([lots[index].0.residents(), lots[1 - index].0.residents()], [1, 0]);
        wakers.recv().unwrap().wake();
        thread = lots[index].1.try_recv().unwrap();
    }
    // It outlives the lot that it is enrolled in.
    drop(lots);
    assert_eq!(thread.force().name(), "Wait");
}

#[test]
fn a_wait_whose_requests_were_lost_asks_again() {
    let (thread, handle) = Thread::with_handle(unspool::time::sleep(50 * MS));
    Workers::new().unwrap().enter(|workers| {
        let (Trace::Wait(_, rest) | Trace::Yield(rest)) = thread.force() else { panic!() };
        let mut ready = vec![rest];
        must_end(|| {
            while !handle.is_finished() {
                match ready.pop() {
                    Some(thread) => workers.answer(thread.force()),
                    None => ready.extend(workers.poll(None).unwrap()),
                }
            }
        });
    });
    assert!(handle.join_blocking().is_ok());
}

#[test]
fn a_waker_that_panics_leaves_the_os_thread_fit_for_other_threads() {
    struct Explosive;
    impl std::task::Wake for Explosive {
        fn wake(self: std::sync::Arc<Self>) {
            panic!("waker");
        }
    }
    let (thread, handle) = Thread::with_handle(async { 1 });
    let mut join = std::pin::pin!(handle.join());
    let waker = std::sync::Arc::new(Explosive).into();
    let mut cx = std::task::Context::from_waker(&waker);
    assert!(join.as_mut().poll(&mut cx).is_pending());
    assert_eq!(thread.force().name(), "Ret", "the joiner's fault does not reach the scheduler");
    assert!(matches!(join.poll(&mut cx), std::task::Poll::Ready(Ok(1))));
    assert_eq!(Thread::new(yield_now()).force().name(), "Yield");
}
