use crate::support::{Task, now};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use unspool::sync::broadcast::error::{RecvError, TryRecvError};
use unspool::sync::broadcast::{Sender, channel};

#[test]
fn a_subscriber_that_never_reads_keeps_no_more_than_the_capacity() {
    let ((sender, mut slow), message) = (channel(8), Arc::new(()));
    for _ in 0..10_000 {
        sender.send(Arc::clone(&message)).unwrap();
    }
    assert_eq!(Arc::strong_count(&message), 1 + 8);
    let missed = now(slow.recv()).unwrap_err();
    assert_eq!(missed, RecvError::Lagged(10_000 - 8));
    assert_eq!(missed.to_string(), "the receiver fell behind and missed 9992 messages");
    drop(slow);
    assert_eq!(Arc::strong_count(&message), 1);
}

#[test]
fn a_message_is_dropped_once_everybody_has_had_it() {
    let ((sender, mut first), message) = (channel(8), Arc::new(()));
    let mut second = sender.subscribe();
    sender.send(Arc::clone(&message)).unwrap();
    first.try_recv().unwrap();
    assert_eq!(Arc::strong_count(&message), 2);
    second.try_recv().unwrap();
    assert_eq!(Arc::strong_count(&message), 1);
}

#[test]
fn an_impossible_capacity_is_named() {
    for capacity in [0, usize::MAX] {
        let panic = catch_unwind(|| drop(channel::<u8>(capacity))).unwrap_err();
        assert!(panic.downcast_ref::<String>().unwrap().ends_with(&format!("not {capacity}")));
    }
}

#[test]
fn a_message_may_use_its_own_channel_when_it_is_cloned_or_dropped() {
    #[derive(Clone)]
    struct Echo(Sender<Echo>);

    impl Drop for Echo {
        fn drop(&mut self) {
            assert!(self.0.len() <= 1);
        }
    }

    let (sender, mut first) = channel(1);
    let second = sender.subscribe();
    (0..3).for_each(|_| assert_eq!(sender.send(Echo(sender.clone())).ok(), Some(2)));
    assert!(matches!(first.try_recv(), Err(TryRecvError::Lagged(2))));
    assert!(first.try_recv().is_ok());
    drop(second);
    assert_eq!(sender.strong_count(), 1);
}

#[test]
fn a_clone_that_panics_costs_its_receiver_one_message() {
    #[derive(Debug, PartialEq)]
    struct Fragile(u8);

    impl Clone for Fragile {
        fn clone(&self) -> Self {
            Self(self.0.checked_sub(1).expect("as planned") + 1)
        }
    }

    let (sender, mut first) = channel(4);
    let mut second = sender.subscribe();
    let mut waiting = Task::waiting(first.recv());
    [0, 1].into_iter().for_each(|it| assert_eq!(sender.send(Fragile(it)), Ok(2)));
    assert!(catch_unwind(AssertUnwindSafe(|| waiting.poll())).is_err());
    drop(waiting);
    assert_eq!(first.try_recv(), Ok(Fragile(1)));
    assert_eq!((second.try_recv(), second.try_recv()), (Ok(Fragile(0)), Ok(Fragile(1))));
    assert!(sender.is_empty());
}

#[test]
fn the_messages_are_gone_before_closed_is_woken() {
    use std::task::{Context, Wake, Waker};

    struct Count(Sender<()>, std::sync::mpsc::Sender<usize>);

    impl Wake for Count {
        fn wake(self: Arc<Self>) {
            self.1.send(self.0.len()).unwrap();
        }
    }

    let ((sender, receiver), (tell, told)) = (channel(1), std::sync::mpsc::channel());
    sender.send(()).unwrap();
    let waker = Waker::from(Arc::new(Count(sender.clone(), tell)));
    let mut closed = std::pin::pin!(sender.closed());
    assert!(closed.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    drop(receiver);
    assert_eq!(told.try_recv(), Ok(0));
}
