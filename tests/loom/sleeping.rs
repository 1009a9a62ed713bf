//! Workers that sleep: remote wake-ups, and keeping watch. The schedulers' own files are compiled
//! here on loom's locks.

#![allow(dead_code)]

mod sync {
    pub use loom::sync::{Mutex, MutexGuard, atomic};

    pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
        mutex.lock().unwrap()
    }
}

#[path = "../../schedulers"]
mod modelled {
    #[path = "workers/inbox.rs"]
    pub mod inbox;
    #[path = "runtime/rest.rs"]
    pub mod rest;
}

use loom::sync::{Condvar, Mutex};
use loom::thread::spawn;
use modelled::inbox::Inbox;
use modelled::rest::{Rest, Sleep};
use std::collections::VecDeque;
use std::sync::Arc;

/// An inbox whose bell works as an eventfd does. loom fails a model in which a sleep never ends.
struct Sleeper {
    inbox: Inbox<u8>,
    bell: Arc<(Mutex<bool>, Condvar)>,
}

impl Sleeper {
    fn new() -> Arc<Self> {
        let bell = Arc::new((Mutex::new(false), Condvar::new()));
        let ringer = bell.clone();
        let ring = move || {
            *ringer.0.lock().unwrap() = true;
            ringer.1.notify_one();
        };
        Arc::new(Self { inbox: Inbox::new(Box::new(ring)), bell })
    }

    fn sleep(&self) {
        self.inbox.sleep(|may_block| {
            let mut rung = self.bell.0.lock().unwrap();
            while may_block && !*rung {
                rung = self.bell.1.wait(rung).unwrap();
            }
            *rung = false;
        });
    }
}

#[test]
fn a_worker_never_sleeps_through_its_mail() {
    loom::model(|| {
        let worker = Sleeper::new();
        for item in [1, 2] {
            let worker = worker.clone();
            spawn(move || worker.inbox.deliver([item]).unwrap());
        }
        let mut mail = VecDeque::new();
        while mail.len() < 2 {
            worker.sleep();
            worker.inbox.collect(&mut mail);
        }
        assert_eq!(mail.iter().sum::<u8>(), 3);
    });
}

#[test]
fn a_worker_never_sleeps_through_a_relaxed_flag_that_a_nudge_follows() {
    use sync::atomic::{AtomicBool, Ordering::Relaxed};
    loom::model(|| {
        let (worker, is_stopping) = (Sleeper::new(), Arc::new(AtomicBool::new(false)));
        let shared = (worker.clone(), is_stopping.clone());
        spawn(move || {
            shared.1.store(true, Relaxed);
            shared.0.inbox.nudge();
        });
        while !is_stopping.load(Relaxed) {
            worker.sleep();
        }
    });
}

#[test]
fn mail_goes_to_exactly_one_of_the_owner_a_stand_in_and_the_sender() {
    loom::model(|| {
        let worker = Sleeper::new();
        let (to, instead) = (worker.clone(), worker.clone());
        let sender = spawn(move || usize::from(to.inbox.deliver([1]).is_err()));
        let stand_in = spawn(move || instead.inbox.take_if(|_| true).len());
        let mut mail = VecDeque::new();
        worker.inbox.collect(&mut mail);
        let owner = mail.len() + worker.inbox.close().len();
        assert_eq!(owner + sender.join().unwrap() + stand_in.join().unwrap(), 1);
    });
}

/// Worker 0 gets up and is then stuck, while worker 1 is falling asleep for good. Worker 1 must
/// come to nap while 0 is active, which is when it would steal.
#[test]
fn a_stuck_worker_is_always_watched() {
    loom::model(|| {
        let (rest, watcher) = (Arc::new(Rest::new(2)), Sleeper::new());
        rest.lie_down(1);
        while rest.lie_down(0) == Sleep::Nap {}
        let shared = (rest.clone(), watcher.clone());
        let stuck = spawn(move || {
            if shared.0.get_up(0) == Some(1) {
                shared.1.inbox.nudge();
            }
        });
        while rest.lie_down(1) == Sleep::UntilNudged {
            watcher.sleep();
        }
        // It napped. If that was a last nap before 0 got up, it must not miss 0 afterwards either.
        while !rest.is_active(0) {
            if rest.lie_down(1) == Sleep::UntilNudged {
                watcher.sleep();
            }
        }
        stuck.join().unwrap();
        assert!((0..20).all(|_| rest.lie_down(1) == Sleep::Nap));
    });
}

#[test]
fn two_callers_never_pick_the_same_idle_worker() {
    loom::model(|| {
        let rest = Arc::new(Rest::new(3));
        rest.lie_down(2);
        let other = rest.clone();
        let urgent = spawn(move || other.call(true));
        let called = [rest.call(false), urgent.join().unwrap()];
        assert_eq!(Vec::from_iter(called.into_iter().flatten()), [2]);
        assert!(rest.is_called(2));
    });
}
