//! Random calls, polls and cancellations give the same results here as on tokio's types.
//!
//! Each script is compiled twice, with `sync` standing for either library.

use crate::support::Task;
use std::fmt::Debug;
use std::task::Poll;

const SEEDS: u64 = 1000;
const STEPS: usize = 80;
/// How many futures may be under way, and how many handles of each kind may exist.
const PLACES: usize = 4;

/// The choices of one run, its futures, and all that it has seen.
struct Run {
    random: fastrand::Rng,
    tasks: [Option<Task<'static, String>>; PLACES],
    log: Vec<String>,
}

impl Run {
    /// Polls and cancels futures at random, between calls of `act` with a choice and a place.
    fn script(seed: u64, choices: u8, mut act: impl FnMut(&mut Self, u8, usize)) -> Vec<String> {
        let random = fastrand::Rng::with_seed(seed);
        let mut run = Self { random, tasks: Default::default(), log: Vec::new() };
        for _ in 0..STEPS {
            let (choice, place) = (run.random.u8(..choices), run.random.usize(..PLACES));
            match run.random.u8(..12) {
                0..4 => run.poll(place),
                4 => run.tasks[place] = None,
                _ => {
                    run.log.push(format!("choice {choice} at {place}"));
                    act(&mut run, choice, place);
                }
            }
        }
        run.log
    }

    fn poll(&mut self, place: usize) {
        let poll = self.tasks[place].as_mut().map(Task::poll);
        self.tasks[place].take_if(|_| matches!(poll, Some(Poll::Ready(_))));
        self.see((place, poll));
    }

    fn start<T: Debug>(&mut self, place: usize, future: impl Future<Output = T> + 'static) {
        self.tasks[place] = Some(Task::new(async { format!("{:?}", future.await) }));
    }

    fn see(&mut self, seen: impl Debug) {
        self.log.push(format!("{seen:?}"));
    }

    fn number(&mut self) -> u8 {
        self.random.u8(..)
    }
}

/// A handle that a future can have to itself until it is dropped.
type Lent<T> = std::sync::Arc<futures_util::lock::Mutex<T>>;

fn lent<T>(handle: T) -> Lent<T> {
    Lent::new(handle.into())
}

mod ours {
    pub use unspool::sync::{ClosableSemaphore as Semaphore, *};
}

macro_rules! compare {
    ($(fn $name:ident($seed:ident) $script:block)*) => {$(
        #[test]
        fn $name() {
            for $seed in 0..SEEDS {
                let ours: Vec<String> = {
                    use ours as sync;
                    $script
                };
                let theirs: Vec<String> = {
                    use tokio::sync;
                    $script
                };
                if let Some(at) = ours.iter().zip(&theirs).position(|(one, other)| one != other) {
                    panic!("seed {}: tokio ends with {}: {:#?}", $seed, theirs[at], &ours[..=at]);
                }
                assert_eq!(ours.len(), theirs.len());
            }
        }
    )*};
}

compare! {
    fn notify(seed) {
        let notify = std::sync::Arc::new(sync::Notify::new());
        Run::script(seed, 8, |run, choice, place| match choice {
            0 | 1 => notify.notify_one(),
            2 => notify.notify_last(),
            3 => notify.notify_waiters(),
            4..7 => run.start(place, notify.clone().notified_owned()),
            _ => {
                let mut notified = Box::pin(notify.clone().notified_owned());
                run.see(notified.as_mut().enable());
                run.start(place, notified);
            }
        })
    }

    fn broadcast(seed) {
        let (sender, first) = sync::broadcast::channel(1 + seed as usize % 5);
        let (weak, mut sender) = (sender.downgrade(), Some(sender));
        let mut receivers = [Some(lent(first)), None, None, None];
        Run::script(seed, 12, |run, choice, place| {
            let receiver = receivers[place].as_ref().and_then(|it| it.try_lock_owned());
            match (choice, &sender, receiver) {
                (0..4, Some(sender), _) => {
                    let sent = sender.send(run.number()).map_err(|error| error.0);
                    run.see((sent, sender.len(), sender.receiver_count()));
                }
                (4, Some(sender), _) => receivers[place] = Some(lent(sender.subscribe())),
                (5, _, Some(receiver)) => receivers[0] = Some(lent(receiver.resubscribe())),
                (6, ..) => receivers[place] = None,
                (7 | 8, _, Some(mut it)) => run.start(place, async move { it.recv().await }),
                (9, _, Some(mut it)) => run.see((it.try_recv(), it.len(), it.is_closed())),
                (10, ..) => {
                    if let Some(sender) = weak.upgrade() {
                        run.start(place, async move { sender.closed().await });
                    }
                    run.see((weak.strong_count(), weak.weak_count()));
                }
                (11, ..) if run.number() < 50 => sender = None,
                _ => {}
            }
        })
    }

    fn watch(seed) {
        let (sender, first) = sync::watch::channel(0);
        let mut sender = Some(sender);
        let mut receivers = [Some(lent(first)), None, None, None];
        Run::script(seed, 15, |run, choice, place| {
            let receiver = receivers[place].as_ref().and_then(|it| it.try_lock_owned());
            let number = run.number();
            match (choice, sender.clone(), receiver) {
                (0, Some(sender), _) => run.see(sender.send(number).map_err(|error| error.0)),
                (1, Some(sender), _) => run.see(sender.send_replace(number)),
                (2, Some(sender), _) => run.see(sender.send_if_modified(|it| *it < number)),
                (3, Some(sender), _) => receivers[place] = Some(lent(sender.subscribe())),
                (4, Some(sender), _) => run.start(place, async move { sender.closed().await }),
                (5, _, Some(receiver)) => receivers[0] = Some(lent(receiver.clone())),
                (6, ..) => receivers[place] = None,
                (7 | 8, _, Some(mut receiver)) => {
                    run.start(place, async move { receiver.changed().await.ok() });
                }
                (9, _, Some(mut receiver)) => run.start(place, async move {
                    let value = receiver.wait_for(|it| it % 3 == 1).await.ok()?;
                    Some(*value)
                }),
                (10, _, Some(mut receiver)) => {
                    let value = receiver.borrow_and_update();
                    run.see((*value, value.has_changed()));
                }
                (11, _, Some(it)) => run.see((it.has_changed().ok(), it.borrow().has_changed())),
                (12, _, Some(mut receiver)) => receiver.mark_changed(),
                (13, _, Some(mut receiver)) => receiver.mark_unchanged(),
                (14, ..) if number < 50 => sender = None,
                _ => {}
            }
        })
    }

    fn oneshot(seed) {
        let (mut sender, mut receiver) = (None::<Lent<Option<_>>>, None::<Lent<_>>);
        Run::script(seed, 9, |run, choice, place| {
            let sending = sender.as_ref().and_then(|it| it.try_lock_owned());
            let receiving = receiver.as_ref().and_then(|it| it.try_lock_owned());
            match (choice, sending, receiving) {
                (0, ..) => {
                    let ends = sync::oneshot::channel::<u8>();
                    (sender, receiver) = (Some(lent(Some(ends.0))), Some(lent(ends.1)));
                }
                (1, Some(mut it), _) => run.see(it.take().map(|it| (it.is_closed(), it.send(7)))),
                (2, Some(mut it), _) => run.start(place, async move {
                    it.as_mut()?.closed().await;
                    Some(())
                }),
                (3, ..) => sender = None,
                (4, ..) => receiver = None,
                (5, _, Some(mut it)) => it.close(),
                (6, _, Some(mut it)) => run.see((it.is_empty(), it.try_recv(), it.is_terminated())),
                (7 | 8, _, Some(mut it)) if !it.is_terminated() => {
                    run.start(place, async move { (&mut *it).await.ok() });
                }
                _ => {}
            }
        })
    }

    fn mpsc(seed) {
        let (sender, receiver) = sync::mpsc::channel(1 + seed as usize % 4);
        let (weak, mut sender, receiver) = (sender.downgrade(), Some(sender), lent(receiver));
        let mut permits = Vec::new();
        Run::script(seed, 15, |run, choice, place| {
            let number = run.number();
            match (choice, weak.upgrade(), receiver.try_lock_owned()) {
                (0 | 1, Some(it), _) => run.start(place, async move { it.send(number).await.ok() }),
                (2, Some(sender), _) => run.see(sender.try_send(number).is_ok()),
                (3 | 4, Some(sender), _) => run.start(place, async move {
                    let mut room = sender.reserve_many(usize::from(number % 5)).await.ok()?;
                    room.by_ref().take(2).for_each(|permit| permit.send(number));
                    Some(room.len())
                }),
                (5, Some(sender), _) => permits.extend(sender.try_reserve_owned()),
                (6, ..) if number < 128 => drop(permits.pop().map(|it| it.send(number))),
                (6, ..) => drop(permits.pop()),
                (7, Some(sender), _) => run.start(place, async move { sender.closed().await }),
                (8, _, Some(mut it)) => run.start(place, async move { it.recv().await }),
                (9, _, Some(mut receiver)) => run.start(place, async move {
                    let mut buffer = vec![0];
                    (receiver.recv_many(&mut buffer, usize::from(number % 4)).await, buffer)
                }),
                (10, _, Some(mut receiver)) => {
                    run.start(place, std::future::poll_fn(move |cx| receiver.poll_recv(cx)));
                }
                (11, _, Some(mut it)) => run.see((it.try_recv(), it.len(), it.is_closed())),
                (12, Some(sender), _) => {
                    run.see((sender.capacity(), sender.strong_count(), sender.weak_count()));
                    run.see(sender.try_reserve_many(2).is_ok());
                }
                (13, _, Some(mut receiver)) if number < 60 => {
                    receiver.close();
                    // tokio's senders keep the room that they were given until they are polled.
                    (0..PLACES).for_each(|place| run.poll(place));
                }
                (14, ..) if number < 60 => drop(sender.take()),
                _ => {}
            }
        })
    }

    fn semaphore(seed) {
        let (semaphore, mut held) = (std::sync::Arc::new(sync::Semaphore::new(3)), Vec::new());
        Run::script(seed, 8, |run, choice, place| {
            let (semaphore, count) = (semaphore.clone(), 1 + u32::from(run.number() % 3));
            match choice {
                0 | 1 => run.start(place, async move {
                    Some(semaphore.acquire_many_owned(count).await.ok()?.num_permits())
                }),
                2 | 3 => run.see(semaphore.try_acquire_many_owned(count).map(|it| held.push(it))),
                4 => drop(held.pop()),
                5 => run.see(held.last_mut().and_then(|it| it.split(2)).is_some()),
                6 => match (held.pop(), held.last_mut()) {
                    (Some(one), Some(other)) => other.merge(one),
                    _ => semaphore.add_permits(1),
                },
                _ if run.number() < 40 => semaphore.close(),
                _ => {}
            }
        })
    }

    fn cells(seed) {
        let mut cells = std::sync::Arc::new((sync::OnceCell::new(), sync::SetOnce::new()));
        let gate = std::sync::Arc::new(tokio::sync::Notify::new());
        Run::script(seed, 8, |run, choice, place| {
            let (own, gate, number) = (cells.clone(), gate.clone(), run.number());
            match choice {
                0 | 1 => run.start(place, async move {
                    let init = async || {
                        gate.notified().await;
                        if number < 100 { Ok(number) } else { Err(number) }
                    };
                    own.0.get_or_try_init(init).await.copied()
                }),
                2 | 3 => gate.notify_one(),
                4 => run.see((own.0.set(number), own.0.get())),
                5 => run.start(place, async move { *own.1.wait().await }),
                6 => run.see((own.1.set(number), own.1.get())),
                _ => cells = Default::default(),
            }
        })
    }
}
