//! Real threads, on several workers and beside OS threads. A lost wake-up is a hang.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use unspool::sync::broadcast::error::RecvError;
use unspool::sync::{Notify, broadcast, oneshot, watch};
use unspool::{Runtime, fork, yield_now};

const ROUNDS: u32 = 5000;

fn on_workers(main: impl Future<Output = ()> + Send + 'static) {
    Runtime::builder().workers(3).build().unwrap().run(main);
}

#[test]
fn each_subscriber_gets_a_message_in_order_or_is_told_that_it_missed_it() {
    on_workers(async {
        let (sender, mut threads) = (broadcast::Sender::new(16), Vec::new());
        for _ in 0..40 {
            let mut receiver = sender.subscribe();
            let subscriber = async move {
                let mut next = 0;
                loop {
                    match receiver.recv().await {
                        Ok(number) => assert_eq!(std::mem::replace(&mut next, number + 1), number),
                        Err(RecvError::Lagged(missed)) => next += missed as u32,
                        Err(RecvError::Closed) => return next,
                    }
                }
            };
            threads.push(fork(subscriber).await);
        }
        for number in 0..ROUNDS {
            assert_eq!(sender.send(number), Ok(40));
            if number % 5 == 0 {
                yield_now().await;
            }
        }
        drop(sender);
        for thread in threads {
            assert_eq!(thread.join().await.unwrap(), ROUNDS);
        }
    });
}

#[test]
fn watchers_see_every_value_that_is_waited_on() {
    on_workers(async {
        let count = watch::Sender::new(0);
        for turn in 0..4 {
            let (count, mut seen) = (count.clone(), count.subscribe());
            fork(async move {
                for number in (turn..ROUNDS).step_by(4) {
                    seen.wait_for(|it| *it == number).await.unwrap();
                    count.send_modify(|it| *it += 1);
                }
            })
            .await;
        }
        count.closed().await;
        assert_eq!(*count.borrow(), ROUNDS);
    });
}

#[test]
fn consumers_that_enable_their_waits_miss_no_work() {
    on_workers(async {
        let (shared, mut threads) = (Arc::new((Notify::new(), AtomicU32::new(0))), Vec::new());
        for shared in vec![Arc::clone(&shared); 5] {
            let consumer = async move {
                for _ in 0..ROUNDS / 5 {
                    loop {
                        let mut notified = std::pin::pin!(shared.0.notified());
                        notified.as_mut().enable();
                        if shared.1.fetch_update(SeqCst, SeqCst, |it| it.checked_sub(1)).is_ok() {
                            break;
                        }
                        notified.await;
                    }
                }
            };
            threads.push(fork(consumer).await);
        }
        for round in 0..ROUNDS {
            shared.1.fetch_add(1, SeqCst);
            [Notify::notify_one, Notify::notify_last, Notify::notify_waiters][round as usize % 3](
                &shared.0,
            );
            yield_now().await;
        }
        for thread in threads {
            thread.join().await.unwrap();
        }
        assert_eq!(shared.1.load(SeqCst), 0);
    });
}

#[test]
fn an_os_thread_asks_and_blocks_for_each_answer() {
    let (requests, inbox) = unspool::sync::channel::<(u32, oneshot::Sender<u32>)>(1);
    let (news, mut subscriber) = broadcast::channel(1);
    let asker = std::thread::spawn(move || {
        for number in 0..ROUNDS {
            let (reply, answer) = oneshot::channel();
            requests.send_blocking((number, reply)).unwrap();
            assert_eq!(answer.blocking_recv(), Ok(number + 1));
            assert_eq!(subscriber.blocking_recv(), Ok(number));
        }
    });
    on_workers(async move {
        while let Ok((number, reply)) = inbox.recv().await {
            reply.send(number + 1).unwrap();
            news.send(number).unwrap();
        }
    });
    asker.join().unwrap();
}
