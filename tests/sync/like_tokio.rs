//! Random calls, polls and cancellations give the same results here as on tokio's types.
//!
//! Each script is compiled twice, with `sync` standing for either library.

use crate::support::Task;
use std::fmt::Debug;
use std::task::Poll;

const SEEDS: u64 = 2000;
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

macro_rules! compare {
    ($($(#[$attribute:meta])* fn $name:ident($seed:ident) $script:block)*) => {$(
        #[test]
        $(#[$attribute])*
        fn $name() {
            for $seed in 0..SEEDS {
                let ours: Vec<String> = {
                    use unspool::sync;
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
                (7 | 8, _, Some(mut it)) => run.start(place, async move { it.changed().await.ok() }),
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
}
