use crate::support::{Flag, Task};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Waker};
use unspool::sync::oneshot::channel;

#[test]
fn a_message_that_is_never_received_is_dropped_once() {
    let message = Arc::new(());
    let (sender, receiver) = channel();
    let waiting = Task::waiting(receiver);
    sender.send(Arc::clone(&message)).unwrap();
    drop(waiting);
    assert_eq!(Arc::strong_count(&message), 1);

    let (sender, receiver) = channel();
    drop(receiver);
    assert!(Arc::ptr_eq(&sender.send(Arc::clone(&message)).unwrap_err(), &message));
    assert_eq!(Arc::strong_count(&message), 1);
}

#[test]
fn an_end_that_goes_lets_go_of_both_wakers_and_wakes_the_other() {
    for drops_the_sender in [false, true] {
        let (mut sender, mut receiver) = channel::<u8>();
        let flags = [(); 2].map(|()| Arc::new(Flag::default()));
        let wakers = flags.clone().map(Waker::from);
        for (for_sender, for_receiver) in [(1, 0), (0, 1), (0, 1)] {
            let [one, other] = [for_sender, for_receiver].map(|it| &wakers[it]);
            assert!(sender.poll_closed(&mut Context::from_waker(one)).is_pending());
            assert!(Pin::new(&mut receiver).poll(&mut Context::from_waker(other)).is_pending());
        }
        drop(wakers);
        assert_eq!(flags.each_ref().map(Arc::strong_count), [2, 2]);
        if drops_the_sender {
            drop(sender)
        } else {
            drop(receiver)
        }
        assert_eq!(flags.each_ref().map(Arc::strong_count), [1, 1]);
        assert_eq!(flags.map(|flag| flag.is_set()), [!drops_the_sender, drops_the_sender]);
    }
}
