//! The wait queue and the semaphore's word, through the locks. Their cells are loom's here.

use loom::future::block_on;
use loom::sync::Arc;
use loom::thread::spawn;
use std::pin::pin;
use std::task::{Context, Waker};
use unspool::sync::{ClosableSemaphore, Condvar, Mutex, OnceCell, RwLock, Semaphore};

/// For the models with three threads and many locks, which take minutes with a fourth preemption.
pub fn model_large(model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(model);
}

/// Polls once, and then cancels.
pub fn attempt<F: Future>(future: F) -> Option<F::Output> {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        std::task::Poll::Ready(output) => Some(output),
        std::task::Poll::Pending => None,
    }
}

#[test]
fn a_mutex_excludes_and_wakes_past_a_waiter_that_gives_up() {
    loom::model(|| {
        let count = Arc::new(Mutex::new(0));
        let (patient, hasty) = (count.clone(), count.clone());
        let mut guard = count.try_lock().unwrap();
        let patient = spawn(move || *block_on(patient.lock()) += 1);
        let hasty = spawn(move || attempt(hasty.lock()).map_or(0, |mut count| (*count += 1, 1).1));
        *guard += 1;
        drop(guard);
        patient.join().unwrap();
        assert_eq!(hasty.join().unwrap() + 2, *count.try_lock().unwrap());
    });
}

#[test]
fn permits_that_come_back_one_by_one_reach_a_large_request() {
    loom::model(|| {
        let semaphore = Arc::new(Semaphore::new(0));
        let givers = [semaphore.clone(), semaphore.clone()]
            .map(|theirs| spawn(move || theirs.add_permits(1)));
        drop(block_on(semaphore.acquire_many(2)));
        givers.into_iter().for_each(|giver| giver.join().unwrap());
        assert!(semaphore.try_acquire_many(2).is_some() && semaphore.available_permits() == 2);
    });
}

#[test]
fn a_writer_is_ordered_with_its_readers() {
    model_large(|| {
        let lock = Arc::new(RwLock::new(0));
        let readers =
            [lock.clone(), lock.clone()].map(|lock| spawn(move || *block_on(lock.read())));
        *block_on(lock.write()) = 1;
        readers.into_iter().for_each(|reader| assert!(reader.join().unwrap() <= 1));
        assert!(lock.try_write().is_some());
    });
}

#[test]
fn a_notification_is_never_missed() {
    loom::model(|| {
        let shared = Arc::new((Mutex::new(false), Condvar::new()));
        let theirs = shared.clone();
        let notifier = spawn(move || {
            *block_on(theirs.0.lock()) = true;
            theirs.1.notify_one();
        });
        assert!(*block_on(async { shared.1.wait_while(shared.0.lock().await, |set| !*set).await }));
        notifier.join().unwrap();
    });
}

#[test]
fn closing_a_semaphore_ends_a_wait_and_loses_no_permit() {
    loom::model(|| {
        let semaphore = Arc::new(ClosableSemaphore::new(0));
        let (closer, giver) = (semaphore.clone(), semaphore.clone());
        let others = [spawn(move || closer.close()), spawn(move || giver.add_permits(1))];
        assert!(block_on(semaphore.acquire_many(2)).is_err());
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(semaphore.available_permits(), 1);
    });
}

#[test]
fn one_initializer_fills_a_cell_for_both() {
    loom::model(|| {
        let cell = Arc::new(OnceCell::new());
        let theirs = cell.clone();
        let other = spawn(move || *block_on(theirs.get_or_init(async || 1)));
        assert_eq!(*block_on(cell.get_or_init(async || 2)), other.join().unwrap());
    });
}
