use crate::support::{Task, now};
use static_assertions::{assert_impl_all, assert_not_impl_any};
use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use unspool::sync::*;

assert_impl_all!(MappedMutexGuard<'static, Cell<u8>>: Send);
assert_not_impl_any!(MappedMutexGuard<'static, Cell<u8>>: Sync);
assert_not_impl_any!(MappedMutexGuard<'static, Rc<u8>>: Send, Sync);
assert_not_impl_any!(OwnedMappedMutexGuard<Rc<u8>, u8>: Send, Sync);
assert_not_impl_any!(RwLockMappedReadGuard<'static, Cell<u8>>: Send, Sync);
assert_not_impl_any!(OwnedRwLockReadGuard<Cell<u8>, u8>: Send, Sync);
assert_impl_all!(OwnedRwLockWriteGuard<[u8]>: Send, Sync);
assert_impl_all!(oneshot::Sender<Cell<u8>>: Send, Sync);
assert_impl_all!(oneshot::Receiver<Cell<u8>>: Send, Sync, Unpin);
assert_not_impl_any!(oneshot::Sender<Rc<u8>>: Send, Sync);
assert_not_impl_any!(oneshot::Receiver<Rc<u8>>: Send, Sync);
assert_impl_all!(broadcast::Receiver<Cell<u8>>: Send, Sync);
assert_not_impl_any!(watch::Receiver<Cell<u8>>: Send, Sync);
assert_not_impl_any!(watch::Ref<'static, u8>: Send);

#[test]
fn a_mapped_mutex_guard_keeps_the_lock_until_it_is_dropped() {
    let mutex = Arc::new(Mutex::new((1, vec![2])));
    let whole = MutexGuard::try_map(now(mutex.lock()), |it| it.1.get_mut(1)).unwrap_err();
    let list = MutexGuard::map(whole, |it| &mut it.1[..]);
    let mut first = MappedMutexGuard::try_map(list, <[_]>::first_mut).unwrap();
    let waiting = Task::waiting(Arc::clone(&mutex).lock_owned());
    *first += 10;
    assert_eq!(first.to_string(), "12");
    assert!(!waiting.is_woken());
    drop(first);

    let list = OwnedMutexGuard::map(waiting.finish(), |it| &mut it.1);
    let first = OwnedMappedMutexGuard::map(list, |it| &mut it[0]);
    assert!(Arc::clone(&mutex).try_lock_owned().is_none());
    drop(mutex);
    assert_eq!(std::thread::spawn(move || *first).join().unwrap(), 12);
}

#[test]
fn a_mapping_that_panics_unlocks() {
    let lock = Arc::new(RwLock::new(1));
    let guard = Arc::clone(&lock).try_write_owned().unwrap();
    let mapping = move || drop(OwnedRwLockWriteGuard::map::<u8, _>(guard, |_| panic!("planned")));
    assert!(std::thread::spawn(mapping).join().is_err());
    assert!(lock.try_write().is_some());
}

#[test]
fn a_downgrade_lets_readers_in_and_no_writer() {
    let lock = Arc::new(RwLock::new((1, 2)));
    type Pair = Arc<RwLock<(u8, u8)>>;
    type Reader<'a> = Box<dyn std::ops::Deref<Target = u8> + 'a>;
    let downgrades: [fn(&Pair) -> Reader<'_>; 4] = [
        |it| Box::new(RwLockWriteGuard::downgrade_map(now(it.write()), |it| &it.1)),
        |it| Box::new(RwLockReadGuard::map(now(it.read()), |it| &it.1)),
        |it| {
            let writer = now(it.clone().write_owned());
            let writer = OwnedRwLockWriteGuard::try_downgrade_map(writer, |_| None::<&u8>);
            assert!(it.try_read().is_none());
            Box::new(OwnedRwLockWriteGuard::downgrade_map(writer.unwrap_err(), |it| &it.1))
        },
        |it| Box::new(OwnedRwLockReadGuard::map(now(it.clone().read_owned()), |it| &it.1)),
    ];
    for downgrade in downgrades {
        let reader = downgrade(&lock);
        assert!(**reader == 2 && Arc::clone(&lock).try_read_owned().is_some());
        let writer = Task::waiting(lock.write());
        drop(reader);
        let mut first = RwLockWriteGuard::map(writer.finish(), |it| &mut it.0);
        *first += 1;
        assert!(lock.try_read().is_none());
    }
    assert_eq!(*lock.try_write().unwrap(), (5, 2));
}

#[test]
fn os_threads_block_for_locks_and_permits() {
    let locks = (Mutex::new(0), RwLock::new(0), Semaphore::new(1), ClosableSemaphore::new(2));
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for _ in 0..500 {
                    *locks.0.blocking_lock() += 1;
                    *locks.1.blocking_write() += 1;
                    let _one = locks.2.blocking_acquire();
                    let _both = locks.3.blocking_acquire_many(2).unwrap();
                    assert_eq!(locks.2.available_permits() + locks.3.available_permits(), 0);
                }
            });
        }
    });
    assert_eq!((*locks.0.blocking_lock(), *locks.1.blocking_read()), (1500, 1500));
}

#[test]
fn a_blocking_call_on_a_worker_panics() {
    let calls: [fn(); 5] = [
        || drop(Mutex::new(0).blocking_lock()),
        || drop(RwLock::new(0).blocking_read()),
        || drop(ClosableSemaphore::new(1).blocking_acquire()),
        || _ = oneshot::channel::<u8>().1.blocking_recv(),
        || _ = broadcast::channel::<u8>(1).1.blocking_recv(),
    ];
    for call in calls {
        let panic = unspool::run(async move { std::panic::catch_unwind(call).unwrap_err() });
        assert!(panic.downcast_ref::<&str>().unwrap().contains("would block a worker"));
    }
}

#[test]
fn forgetting_permits_takes_only_the_free_ones() {
    let semaphore = Semaphore::new(5);
    let held = semaphore.try_acquire_many(2).unwrap();
    let waiting = Task::waiting(semaphore.acquire_many(4));
    assert_eq!((semaphore.forget_permits(1), semaphore.forget_permits(usize::MAX)), (1, 2));
    drop(held);
    assert!(!waiting.is_woken());
    semaphore.add_permits(2);
    assert_eq!(waiting.finish().num_permits(), 4);
}

#[test]
#[should_panic = "different semaphores"]
fn permits_of_two_semaphores_do_not_merge() {
    let semaphores = [Semaphore::new(1), Semaphore::new(1)];
    semaphores[0].try_acquire().unwrap().merge(semaphores[1].try_acquire().unwrap());
}
