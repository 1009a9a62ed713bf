//! Bounded, unbounded and rendezvous channels.

use crate::support::*;
use futures_util::StreamExt;
use std::task::Poll;
use std::time::Duration;
use unspool::future::{Either, race, select};
use unspool::sync::{RecvError, SendError, TryRecvError, TrySendError, channel, unbounded};
use unspool::time::{sleep, timeout};
use unspool::{Cps, fork, yield_now};

const CAPACITIES: [usize; 4] = [0, 1, 7, usize::MAX];

/// Wins a `select` at once, soon or late, by turns.
async fn rival(turn: usize) {
    for _ in 0..turn % 4 {
        yield_now().await;
    }
}

#[test]
fn no_message_is_lost_or_doubled_when_both_ends_keep_losing_a_select() {
    on_each_policy(|| async {
        for capacity in CAPACITIES {
            let ((sender, receiver), losses) = (channel(capacity), Counter::default());
            let mut receivers = Vec::new();
            for index in 0..3 {
                let (sender, receiver) = (sender.clone(), receiver.clone());
                let (lost_sends, lost_receives) = (losses.clone(), losses.clone());
                fork(async move {
                    for message in index * 500..(index + 1) * 500 {
                        while let Either::Second(()) =
                            select(sender.send(message), rival(lost_sends.get())).await
                        {
                            lost_sends.add();
                        }
                    }
                })
                .await;
                let receive = async move {
                    let mut received = Vec::new();
                    loop {
                        match select(receiver.recv(), rival(lost_receives.get())).await {
                            Either::First(Ok(message)) => received.push(message),
                            Either::First(Err(RecvError)) => return received,
                            Either::Second(()) => drop(lost_receives.add()),
                        }
                    }
                };
                receivers.push(fork(receive).await);
            }
            drop(sender);
            let mut all = Vec::new();
            for receiver in receivers {
                let received = receiver.join().await.unwrap();
                assert!(
                    (0..3).all(|index| received.iter().filter(|&m| m / 500 == index).is_sorted())
                );
                all.extend(received);
            }
            all.sort_unstable();
            assert_eq!(all, Vec::from_iter(0..1500), "capacity {capacity}");
            assert!(losses.get() > 0);
        }
    });
}

#[test]
fn waiters_are_served_in_order_and_newcomers_wait() {
    let (sender, receiver) = channel(1);
    let (mut first, mut second) = (receiver.recv(), receiver.recv());
    assert!(poll_once(&mut first).is_pending() && poll_once(&mut second).is_pending());
    sender.try_send('a').unwrap();
    assert_eq!(
        (receiver.try_recv(), poll_once(&mut second)),
        (Err(TryRecvError::Empty), Poll::Pending)
    );

    let (mut early, mut late) = (sender.send('b'), sender.send('c'));
    assert!(poll_once(&mut early).is_pending() && poll_once(&mut late).is_pending());
    drop(first);
    assert_eq!(poll_once(&mut second), Poll::Ready(Ok('a')));
    assert_eq!(
        (sender.try_send('d'), poll_once(&mut late)),
        (Err(TrySendError::Full('d')), Poll::Pending)
    );
    drop(early);
    assert_eq!((poll_once(&mut late), receiver.try_recv()), (Poll::Ready(Ok(())), Ok('c')));
}

#[test]
fn a_rendezvous_needs_a_receiver_that_is_still_waiting() {
    let (sender, receiver) = channel(0);
    assert_eq!(sender.try_send(1), Err(TrySendError::Full(1)));
    let mut send = sender.send(2);
    assert!(poll_once(&mut send).is_pending());
    assert!(poll_once(&mut receiver.recv()).is_pending());
    assert!(poll_once(&mut send).is_pending(), "that receiver has gone");

    let mut recv = receiver.recv();
    assert!(poll_once(&mut recv).is_pending() && poll_once(&mut send).is_ready());
    assert_eq!(sender.try_send(3), Err(TrySendError::Full(3)));
    drop(recv);
    assert_eq!(receiver.try_recv(), Ok(2));
}

#[test]
fn closing_fails_the_senders_and_lets_the_receivers_finish() {
    let (sender, receiver) = channel(2);
    sender.try_send(1).unwrap();
    let Poll::Ready(Ok(room)) = poll_once(&mut sender.reserve()) else { panic!() };
    let mut waiting = sender.send(3);
    assert!(poll_once(&mut waiting).is_pending());
    receiver.close();
    assert_eq!(poll_once(&mut waiting), Poll::Ready(Err(SendError(3))));
    assert!(sender.is_closed() && sender.try_send(4) == Err(TrySendError::Closed(4)));
    assert_eq!((receiver.try_recv(), receiver.try_recv()), (Ok(1), Err(TryRecvError::Empty)));
    let (mut first, mut second) = (receiver.recv(), receiver.recv());
    assert!(poll_once(&mut first).is_pending() && poll_once(&mut second).is_pending());
    room.send(2);
    assert_eq!(poll_once(&mut first), Poll::Ready(Ok(2)));
    assert_eq!(poll_once(&mut second), Poll::Ready(Err(RecvError)));
}

#[test]
fn the_last_receiver_drops_the_messages_even_those_that_hold_the_channel() {
    struct Message(
        #[expect(dead_code)] unspool::sync::Sender<Self>,
        #[expect(dead_code)] CountsDrop,
    );
    let ((sender, receiver), dropped) = (unbounded(), Counter::default());
    sender.try_send(Message(sender.clone(), dropped.on_drop())).unwrap();
    let Poll::Ready(Ok(room)) = poll_once(&mut sender.reserve()) else { panic!() };
    drop(receiver.clone());
    assert_eq!(dropped.get(), 0);
    drop(receiver);
    room.send(Message(sender.clone(), dropped.on_drop()));
    assert_eq!(dropped.get(), 2);
}

#[test]
fn plain_os_threads_use_either_end() {
    for capacity in CAPACITIES {
        let ((question, questions), (answer, answers)) = (channel(capacity), channel(capacity));
        let outside = std::thread::spawn(move || {
            let ask = |number| (question.send_blocking(number), answers.recv_blocking().unwrap()).1;
            (0..300).map(ask).sum::<u32>()
        });
        unspool::run(async move {
            let mut questions = questions.into_stream();
            while let Some(number) = questions.next().await {
                answer.send(number * 2).await.unwrap();
            }
        });
        assert_eq!(outside.join().unwrap(), 299 * 300);
    }
}

#[test]
fn blocking_a_worker_is_refused_and_blocking_the_pool_is_not() {
    let on_worker = || unspool::run(async { channel(1).0.send_blocking(()) });
    assert!(panic_message(on_worker).contains("would block a worker"));
    unspool::run(async {
        let (sender, receiver) = channel(0);
        fork(Cps::from_future(async move { sender.send(1).await })).await;
        unspool::detach().await;
        assert_eq!(receiver.recv_blocking(), Ok(1));
    });
}

#[test]
fn timers_and_sockets_progress_beside_channels_that_are_always_ready() {
    must_end(|| {
        one_worker().run(async {
            fork(async {
                let ((left, lefts), (right, rights)) = (unbounded::<()>(), unbounded());
                drop((left, right));
                while race(lefts.recv(), rights.recv()).await.is_err() {}
            })
            .await;
            fork(async {
                let (sender, receiver) = channel(1);
                while sender.send(()).await.is_ok() && receiver.recv().await.is_ok() {}
            })
            .await;
            let (socket, peer) = connected().await;
            fork(async move { (sleep(MS).await, peer.write_all(b"x").await) }).await;
            assert_eq!(&*socket.receive().await.unwrap(), b"x");
        })
    });
}

#[test]
fn a_timeout_of_zero_gets_a_message_that_is_there_whatever_is_left_of_the_budget() {
    one_worker().run(async {
        let (sender, receiver) = unbounded();
        for number in 0..1000 {
            sender.try_send(number).unwrap();
            assert_eq!(timeout(Duration::ZERO, receiver.recv()).await, Ok(Ok(number)));
        }
    });
}
