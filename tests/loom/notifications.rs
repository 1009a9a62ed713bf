//! `Notify`, the event count under `watch`, and `broadcast`. A wait that never ends fails its
//! model.

use crate::locks::{attempt, model_large};
use loom::future::block_on;
use loom::sync::Arc;
use loom::sync::atomic::{AtomicU8, Ordering::Relaxed};
use loom::thread::spawn;
use std::pin::pin;
use unspool::sync::broadcast::error::RecvError;
use unspool::sync::{Notify, broadcast, watch};

#[test]
fn a_consumer_sees_all_that_was_done_before_each_notification() {
    loom::model(|| {
        let shared = Arc::new((Notify::new(), AtomicU8::new(0)));
        let theirs = shared.clone();
        let producer = spawn(move || {
            for count in 1..=3 {
                theirs.1.store(count, Relaxed);
                theirs.0.notify_one();
            }
        });
        while shared.1.load(Relaxed) < 3 {
            block_on(shared.0.notified());
        }
        producer.join().unwrap();
    });
}

#[test]
fn a_waiter_that_gives_up_passes_its_notification_on() {
    model_large(|| {
        let notify = Arc::new(Notify::new());
        let (hasty, notifier) = (notify.clone(), notify.clone());
        let hasty = spawn(move || attempt(hasty.notified()).map(|()| hasty.notify_one()));
        let notifier = spawn(move || notifier.notify_one());
        block_on(notify.notified());
        hasty.join().unwrap();
        notifier.join().unwrap();
        assert_eq!(attempt(notify.notified()), None);
    });
}

#[test]
fn a_ticket_that_is_used_again_after_an_eviction_is_not_mistaken() {
    loom::model(|| {
        let notify = Arc::new(Notify::new());
        let (mut front, mut first) = (pin!(notify.notified()), pin!(notify.notified()));
        assert!(!front.as_mut().enable() && !first.as_mut().enable());
        let theirs = notify.clone();
        let other = spawn(move || {
            theirs.notify_waiters();
            let mut second = pin!(theirs.notified());
            second.as_mut().enable();
            theirs.notify_one();
            assert_eq!(attempt(second), Some(()));
        });
        block_on(front);
        block_on(first);
        other.join().unwrap();
        assert_eq!(attempt(notify.notified()), None);
    });
}

#[test]
fn notifying_all_reaches_a_waiter_behind_one_that_was_chosen() {
    loom::model(|| {
        let notify = Arc::new(Notify::new());
        let (mut front, mut first) = (pin!(notify.notified()), pin!(notify.notified()));
        assert!(!front.as_mut().enable() && !first.as_mut().enable());
        let second = notify.notified();
        let theirs = notify.clone();
        let notifier = spawn(move || {
            theirs.notify_last();
            theirs.notify_waiters();
        });
        let early = attempt(first.as_mut());
        block_on(second);
        early.unwrap_or_else(|| block_on(first));
        block_on(front);
        notifier.join().unwrap();
        assert_eq!(attempt(notify.notified()), None);
    });
}

#[test]
fn a_watcher_ends_with_the_last_value_beside_one_that_gives_up() {
    model_large(|| {
        let (sender, mut receiver) = watch::channel(0);
        let mut hasty = receiver.clone();
        let hasty = spawn(move || attempt(hasty.changed()));
        let sending = spawn(move || sender.send(1).unwrap());
        let mut seen = Vec::new();
        while block_on(receiver.changed()).is_ok() {
            seen.push(*receiver.borrow_and_update());
        }
        assert_eq!(seen, [1]);
        hasty.join().unwrap();
        sending.join().unwrap();
    });
}

#[test]
fn the_last_receiver_wakes_a_sender_that_waits_for_that() {
    loom::model(|| {
        let ((watched, watcher), (publisher, subscriber)) =
            (watch::channel(0), broadcast::channel::<u8>(1));
        let dropping = spawn(move || drop((watcher, subscriber)));
        block_on(watched.closed());
        block_on(publisher.closed());
        dropping.join().unwrap();
    });
}

#[test]
fn a_subscriber_accounts_for_every_message() {
    loom::model(|| {
        let (sender, mut receiver) = broadcast::channel(1);
        let sending = spawn(move || (0..3).for_each(|it| assert_eq!(sender.send(it), Ok(1))));
        let mut next = 0;
        loop {
            match block_on(receiver.recv()) {
                Ok(number) => assert_eq!(std::mem::replace(&mut next, number + 1), number),
                Err(RecvError::Lagged(missed)) => next += missed,
                Err(RecvError::Closed) => break,
            }
        }
        assert_eq!(next, 3);
        sending.join().unwrap();
    });
}

#[test]
fn a_subscriber_that_leaves_takes_nothing_from_another() {
    model_large(|| {
        let (sender, mut receiver) = broadcast::channel(2);
        let (mut hasty, theirs) = (sender.subscribe(), sender.clone());
        let hasty = spawn(move || attempt(hasty.recv()));
        let sending = spawn(move || theirs.send(7).unwrap());
        assert_eq!(block_on(receiver.recv()), Ok(7));
        hasty.join().unwrap();
        sending.join().unwrap();
        assert!(sender.is_empty());
    });
}
