//! Tags that threads share behave as if each thread had its own.

use crate::support::*;
use std::sync::Arc;
use unspool::cancel::{Token, scope};
use unspool::schedulers::policies::{Color, FairShares, Group, Priority};
use unspool::trace::{Lot, Sharing, Tag, Thread, Trace};
use unspool::{Runtime, fork, this_thread, yield_now};

/// Too large to lie in line, and its count says how many copies there are.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Tenant(Arc<str>, [u64; 4]);

impl Tag for Tenant {
    const SHARING: Option<Sharing<Self>> = Some(Sharing::by_value());
}

/// All have one hash, so only `==` tells them apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Colliding(u8);

impl std::hash::Hash for Colliding {
    fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
}

impl Tag for Colliding {
    const SHARING: Option<Sharing<Self>> = Some(Sharing::by_value());
}

#[test]
fn equal_tags_are_one_copy_which_goes_with_the_last_thread() {
    let name: Arc<str> = "acme".into();
    let tagged = |_| {
        let mut thread = Thread::new(async {});
        thread.set_tag(Tenant(name.clone(), [1; 4]));
        thread
    };
    let threads: Vec<Thread> = (0..100).map(tagged).collect();
    assert_eq!(Arc::strong_count(&name), 2);
    drop(threads);
    assert_eq!(Arc::strong_count(&name), 1);
}

#[test]
fn any_series_of_changes_affects_only_its_own_thread() {
    type Model = (Option<Priority>, Option<Colliding>, Option<Color>);
    let (lots, mut random) = ([Lot::new(drop), Lot::new(drop)], fastrand::Rng::with_seed(1));
    let new = || (Thread::new(std::future::pending::<()>()), Model::default());
    let mut threads: Vec<_> = (0..8).map(|_| new()).collect();
    for _ in 0..20_000 {
        let (mut thread, mut model) = threads.swap_remove(random.usize(..threads.len()));
        let value = random.u8(0..3);
        match random.u8(0..8) {
            0 => assert_eq!(
                thread.set_tag(Priority(value as i8)),
                model.0.replace(Priority(value as i8))
            ),
            1 => assert_eq!(thread.set_tag(Colliding(value)), model.1.replace(Colliding(value))),
            2 => assert_eq!(
                thread.set_tag(Color(value.into())),
                model.2.replace(Color(value.into()))
            ),
            3 => {
                [thread.tag_mut(), model.0.as_mut()].into_iter().flatten().for_each(|it| it.0 ^= 1)
            }
            4 => {
                [thread.tag_mut(), model.1.as_mut()].into_iter().flatten().for_each(|it| it.0 ^= 1)
            }
            5 => {
                let (Trace::Wait(_, waiting), lot) = (thread.force(), &lots[random.usize(..2)])
                else {
                    unreachable!()
                };
                assert!(lot.park(waiting).is_none());
                thread = lot.evict().pop().unwrap();
            }
            6 => lots[0].forget(&mut thread),
            _ => (thread, model) = new(),
        }
        threads.push((thread, model));
        for (thread, model) in &threads {
            assert_eq!(
                (thread.tag().copied(), thread.tag().copied(), thread.tag().copied()),
                *model
            );
        }
    }
    drop(threads);
    assert_eq!(lots.map(|lot| lot.residents()), [0, 0]);
}

#[test]
fn a_child_inherits_what_it_is_not_given_as_its_parent_has_it_now() {
    async fn seen() -> (Option<Priority>, Option<Colliding>) {
        (this_thread::tag(), this_thread::tag())
    }

    one_worker().run(async {
        this_thread::set_tag(Priority(1));
        this_thread::set_tag(Colliding(2));
        let given = fork(seen()).tagged(Priority(5)).await;
        let isolated = fork(seen()).isolated().await;
        this_thread::with_tag(|tag: &mut Colliding| tag.0 = 3);
        let changed = fork(seen()).await;
        assert_eq!(this_thread::remove_tag(), Some(Priority(1)));
        let removed = fork(seen()).await;
        assert_eq!(given.join().await.unwrap(), (Some(Priority(5)), Some(Colliding(2))));
        assert_eq!(isolated.join().await.unwrap(), (None, None));
        assert_eq!(changed.join().await.unwrap(), (Some(Priority(1)), Some(Colliding(3))));
        assert_eq!(removed.join().await.unwrap(), (None, Some(Colliding(3))));
    });
}

#[test]
fn a_tag_cannot_be_replaced_from_inside_its_own_clone() {
    #[derive(PartialEq, Eq, Hash)]
    struct Meddling(bool);

    thread_local!(static MEDDLES: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });

    impl Clone for Meddling {
        fn clone(&self) -> Self {
            assert!(!MEDDLES.get() || this_thread::remove_tag::<Self>().is_none());
            Self(self.0)
        }
    }

    impl Tag for Meddling {
        const SHARING: Option<Sharing<Self>> = Some(Sharing::by_value());
    }

    one_worker().run(async {
        this_thread::set_tag(Meddling(true));
        MEDDLES.set(true);
        assert!(this_thread::tag::<Meddling>().unwrap().0);
        assert!(this_thread::set_tag(Meddling(false)).unwrap().0);
    });
}

#[test]
fn a_thread_stays_under_its_token_and_in_its_scope_when_its_other_tags_change() {
    async fn change_and_wait() -> Result<(), ()> {
        this_thread::set_tag(Priority(2));
        this_thread::with_tag(|priority: &mut Priority| priority.0 = 3);
        this_thread::remove_tag::<Priority>();
        std::future::pending().await
    }

    on_each_policy(|| async {
        this_thread::set_tag(Priority(1));
        let token = Token::new();
        let child = token.run(fork(change_and_wait())).await.unwrap();
        let outcome = scope(async |scope| {
            scope.fork(change_and_wait()).tagged(Colliding(1)).await;
            yield_now().await;
            Err::<(), ()>(())
        });
        assert_eq!(outcome.await, Err(()));
        token.cancel();
        assert!(child.join().await.unwrap_err().is_cancelled());
    });
}

#[test]
fn there_may_be_more_distinct_tags_than_are_remembered() {
    const GROUPS: usize = 40_000;
    let runtime = Runtime::builder().workers(1).policies(FairShares::for_workers).build().unwrap();
    runtime.run(async {
        let (gate, mut threads) = (Token::new(), Vec::new());
        for index in 0..GROUPS {
            let gate = gate.clone();
            let name = async move { (gate.cancelled().await, this_thread::tag::<Group>()).1 };
            threads.push(fork(name).tagged(Group::new(&index.to_string(), 100)).await);
        }
        gate.cancel();
        for (index, thread) in threads.into_iter().enumerate() {
            assert_eq!(thread.join().await.unwrap().unwrap().name(), index.to_string());
        }
    });
}
