//! Channels, with waiters that give up. loom fails a model in which a wait never ends.

use crate::locks::{attempt, model_large};
use loom::future::block_on;
use loom::thread::spawn;
use unspool::sync::channel;

#[test]
fn a_receiver_that_gives_up_loses_no_message() {
    for capacity in [0, 1] {
        model_large(move || {
            let (sender, receiver) = channel(capacity);
            let hasty = receiver.clone();
            let hasty = spawn(move || attempt(hasty.recv()).and_then(Result::ok));
            let sending = spawn(move || block_on(sender.send(7)).unwrap());
            let received = [block_on(receiver.recv()).ok(), hasty.join().unwrap()];
            sending.join().unwrap();
            assert_eq!(Vec::from_iter(received.into_iter().flatten()), [7]);
        });
    }
}

#[test]
fn a_sender_that_gives_up_has_not_sent_and_strands_no_other() {
    for capacity in [0, 1] {
        model_large(move || {
            let (sender, receiver) = channel(capacity);
            let hasty = sender.clone();
            let hasty = spawn(move || attempt(hasty.send(1)).map_or(0, |_| 1));
            let patient = spawn(move || block_on(sender.send(2)).unwrap());
            let sum: u8 = std::iter::from_fn(|| block_on(receiver.recv()).ok()).sum();
            patient.join().unwrap();
            assert_eq!(sum, 2 + hasty.join().unwrap());
        });
    }
}

#[test]
fn the_last_receiver_wakes_a_sender() {
    loom::model(|| {
        let (sender, receiver) = channel(0);
        let closing = spawn(move || drop(receiver));
        assert!(block_on(sender.send(())).is_err());
        closing.join().unwrap();
    });
}
