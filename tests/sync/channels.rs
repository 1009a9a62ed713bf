//! What `like_tokio` cannot compare: several receivers, the rendezvous, time and OS threads.

use crate::support::{Flag, Task, now};
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;
use unspool::sync::{SendTimeoutError, TryRecvError, channel, mpsc};

#[test]
fn receiving_many_leaves_what_other_receivers_are_due() {
    let (sender, receiver) = channel(8);
    let (mut first, mut second) = (Vec::new(), Vec::new());
    let greedy = Task::waiting(receiver.recv_many(&mut first, 8));
    let other = Task::waiting(receiver.recv_many(&mut second, 8));
    (0..5).for_each(|number| sender.try_send(number).unwrap());
    assert_eq!((greedy.finish(), other.finish()), (4, 1));
    assert_eq!((first, second), (vec![0, 1, 2, 3], vec![4]));
}

#[test]
fn a_rendezvous_has_room_for_one_once_a_receiver_waits() {
    let (sender, receiver) = channel(0);
    assert!(now(sender.reserve_many(2)).is_err() && sender.try_reserve().is_err());
    let reserving = Task::waiting(sender.reserve_many(1));
    let receiving = Task::waiting(receiver.recv());
    reserving.finish().unwrap().for_each(|room| room.send(7));
    assert_eq!(receiving.finish(), Ok(7));
}

#[test]
fn a_closed_channel_ends_even_if_its_waiting_senders_are_never_polled() {
    let (sender, receiver) = channel(2);
    (0..2).for_each(|number| sender.try_send(number).unwrap());
    let (served, holding) = (Task::waiting(sender.send(2)), Task::waiting(sender.reserve_many(2)));
    let last = Task::waiting(sender.send(3));
    assert_eq!((receiver.try_recv(), receiver.try_recv()), (Ok(0), Ok(1)));
    receiver.close();
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Closed));
    assert!(served.finish().is_err() && holding.finish().is_err());
    drop(last);
    assert_eq!(sender.capacity(), 2);
}

#[test]
fn a_poll_keeps_its_waker_through_a_try_and_hides_no_message() {
    let ((sender, mut receiver), flag) = (mpsc::unbounded_channel(), Arc::new(Flag::default()));
    let waker = Waker::from(Arc::clone(&flag));
    assert!(receiver.poll_recv(&mut Context::from_waker(&waker)).is_pending());
    assert_eq!(receiver.try_recv(), Err(mpsc::error::TryRecvError::Empty));
    sender.send(1).unwrap();
    assert!(flag.is_set());
    assert_eq!(receiver.try_recv(), Ok(1));

    assert!(receiver.poll_recv(&mut Context::from_waker(&waker)).is_pending());
    sender.downgrade().upgrade().unwrap().send(2).unwrap();
    assert_eq!(receiver.blocking_recv(), Some(2));
    drop(receiver);
    now(sender.closed());
    assert_eq!(sender.send(3).unwrap_err().0, 3);
}

#[test]
fn a_send_that_times_out_returns_its_message() {
    unspool::run(async {
        let ((sender, receiver), moment) = (mpsc::channel(1), Duration::from_millis(1));
        assert_eq!(sender.send_timeout(1, Duration::ZERO).await, Ok(()));
        assert_eq!(sender.send_timeout(2, moment).await, Err(SendTimeoutError::Timeout(2)));
        drop(receiver);
        assert_eq!(sender.send_timeout(3, moment).await, Err(SendTimeoutError::Closed(3)));
    });
}

#[test]
fn os_threads_pass_messages_in_batches() {
    let ((sender, mut receiver), mut all) = (mpsc::channel(4), Vec::new());
    std::thread::spawn(move || (0..1000).for_each(|number| sender.blocking_send(number).unwrap()));
    while receiver.blocking_recv_many(&mut all, 3) > 0 {}
    assert_eq!(all, Vec::from_iter(0..1000));
}
