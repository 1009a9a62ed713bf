//! The oneshot's word. Its cells are loom's, and loom's `Arc` fails a model that leaks a message.

use crate::locks::attempt;
use loom::future::block_on;
use loom::sync::Arc;
use loom::thread::spawn;
use unspool::sync::oneshot::channel;

#[test]
fn a_message_reaches_a_receiver_that_changes_its_waker() {
    loom::model(|| {
        let (sender, mut receiver) = channel();
        let sending = spawn(move || sender.send(Arc::new(7)).unwrap());
        let early = attempt(&mut receiver).or_else(|| attempt(&mut receiver));
        assert_eq!(*early.unwrap_or_else(|| block_on(receiver)).unwrap(), 7);
        sending.join().unwrap();
    });
}

#[test]
fn a_message_is_either_refused_or_received_after_a_close() {
    loom::model(|| {
        let (sender, mut receiver) = channel();
        let sending = spawn(move || sender.send(Arc::new(7)).is_ok());
        receiver.close();
        assert_eq!(receiver.try_recv().is_ok(), sending.join().unwrap());
    });
}

#[test]
fn a_receiver_that_gives_up_leaks_nothing() {
    loom::model(|| {
        let (mut sender, receiver) = channel();
        let sending = spawn(move || {
            attempt(sender.closed());
            drop(sender.send(Arc::new(7)));
        });
        drop(attempt(receiver));
        sending.join().unwrap();
    });
}

#[test]
fn each_end_is_woken_when_the_other_goes() {
    loom::model(|| {
        let (mut sender, receiver) = channel::<u8>();
        attempt(sender.closed());
        let dropping = spawn(move || drop(sender));
        assert!(block_on(receiver).is_err());
        dropping.join().unwrap();
    });
    loom::model(|| {
        let (mut sender, receiver) = channel::<u8>();
        let dropping = spawn(move || attempt(receiver));
        block_on(sender.closed());
        assert_eq!(dropping.join().unwrap(), None);
    });
}
