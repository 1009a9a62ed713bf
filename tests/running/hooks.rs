use crate::{HOUR, watched};
use futures_channel::oneshot;
use std::sync::{Arc, Mutex};
use unspool::{Runtime, blio, fork};

type Log = Arc<Mutex<Vec<(usize, char)>>>;

#[test]
fn a_worker_starts_parks_and_unparks_in_pairs_and_stops() {
    watched(|| {
        let log = Log::default();
        let note = |mark| {
            let log = log.clone();
            move |worker| log.lock().unwrap().push((worker, mark))
        };
        let builder = Runtime::builder().workers(2).on_worker_start(note('<'));
        let builder = builder.on_worker_park(note('(')).on_worker_unpark(note(')'));
        let (runtime, seen) = (builder.on_worker_stop(note('>')).build().unwrap(), log.clone());
        runtime.run(blio(move || {
            while !(0..2).all(|worker| seen.lock().unwrap().contains(&(worker, '('))) {
                std::thread::yield_now();
            }
        }));
        for worker in 0..2 {
            let log = log.lock().unwrap();
            let marks: String = log.iter().filter(|it| it.0 == worker).map(|it| it.1).collect();
            assert_eq!(marks.replace("()", ""), "<>", "{marks}");
        }
    });
}

#[test]
fn what_a_park_hook_wakes_or_forks_is_run() {
    watched(|| {
        for (workers, forks) in [(1, false), (1, true), (2, false), (2, true)] {
            let (send, receive) = oneshot::channel();
            let send = Mutex::new(Some(send));
            let hook = move |_| match send.lock().unwrap().take() {
                Some(send) if forks => drop(fork(async { send.send(5) }).now()),
                Some(send) => send.send(5).unwrap(),
                None => {}
            };
            let runtime = Runtime::builder().workers(workers).on_worker_park(hook).build().unwrap();
            assert_eq!(runtime.block_on(receive), Ok(5));
        }
    });
}

#[test]
fn os_threads_have_their_names_and_hooks() {
    watched(|| {
        let log = Arc::new(Mutex::new(Vec::new()));
        let name = || std::thread::current().name().unwrap().to_owned();
        let note = |mark: &'static str| {
            let log = log.clone();
            move || log.lock().unwrap().push(format!("{mark} {}", name()))
        };
        let builder = Runtime::builder().workers(2).os_thread_name("shop");
        let builder = builder.on_os_thread_start(note("start")).on_os_thread_stop(note("stop"));
        let runtime = builder.start().unwrap();
        assert_eq!(runtime.block_on(blio(name)), "shop");
        assert_eq!(runtime.block_on(runtime.handle().fork(async move { name() })).unwrap(), "shop");
        assert!(runtime.shutdown(HOUR).is_empty());
        log.lock().unwrap().sort();
        assert_eq!(*log.lock().unwrap(), [["start shop"; 3], ["stop shop"; 3]].concat());
    });
}

#[test]
fn a_pool_outlives_a_hook_that_panics_and_a_bad_name() {
    watched(|| {
        let builder = Runtime::builder().os_thread_name("a\0b").on_os_thread_start(|| panic!("no"));
        assert_eq!(builder.build().unwrap().block_on(blio(|| 1)), 1);
    });
}
