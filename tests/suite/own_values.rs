//! A thread's own values and tags.

use crate::support::*;
use unspool::this_thread::{self, Local};
use unspool::trace::{Birth, Tag};
use unspool::{Thread, Trace, fork, yield_now};

#[test]
fn a_value_follows_its_thread_across_os_threads_and_ends_with_it() {
    static NUMBER: Local<usize> = Local::new(|| 0);
    static OWNED: Local<Option<CountsDrop>> = Local::new(|| None);
    on_each_policy(|| async {
        let (dropped, mut threads) = (Counter::default(), Vec::new());
        for number in 1..=20 {
            let owned = dropped.on_drop();
            let thread = fork(async move {
                OWNED.with(|slot| *slot = Some(owned).filter(|_| NUMBER.replace(number) == 0));
                let worker = std::thread::current().id();
                unspool::detach().await;
                assert_ne!(std::thread::current().id(), worker);
                NUMBER.with(|number| *number *= 2);
                unspool::attach().await;
                unspool::time::sleep(MS).await;
                (NUMBER.get(), OWNED.with(|slot| slot.is_some()))
            });
            threads.push(thread.await);
        }
        for (number, thread) in (1..).zip(threads) {
            assert_eq!(thread.join().await.unwrap(), (number * 2, true));
        }
        assert_eq!((dropped.get(), NUMBER.get()), (20, 0));
    });
}

#[test]
fn misusing_a_value_is_a_clear_panic() {
    static NUMBER: Local<u8> = Local::new(|| 0);
    assert!(panic_message(|| NUMBER.get()).contains("outside a thread"));
    let twice = || unspool::run(async { NUMBER.with(|_| NUMBER.get()) });
    assert!(panic_message(twice).contains("inside its own `with`"));
}

#[test]
fn a_destructor_sees_the_values_until_the_future_is_gone() {
    static NUMBER: Local<u8> = Local::new(|| 0);
    struct Looks(Log);

    impl Drop for Looks {
        fn drop(&mut self) {
            self.0.add(format!("{:?}", NUMBER.try_with(|number| *number)));
        }
    }

    let log = Log::default();
    let (inside, output) = (Looks(log.clone()), Looks(log.clone()));
    let thread = Thread::new(async move {
        let _inside = inside;
        NUMBER.replace(7);
        output
    });
    assert!(matches!(thread.force(), Trace::Ret));
    assert_eq!(log.get(), "Some(7) None");

    let inside = Looks(log.clone());
    unspool::run(async {
        let _inside = inside;
        unspool::exit::<()>().await
    });
    assert_eq!(log.get(), "Some(7) None Some(0)");
}

#[derive(Clone, Debug, PartialEq)]
struct Depth(u32, u32);

impl Tag for Depth {
    fn inherit(&self, birth: &Birth<'_>) -> Option<Self> {
        Some(Self(self.0 + 1, birth.site().line()))
    }
}

#[derive(Clone, Debug, PartialEq)]
struct Mine;

impl Tag for Mine {}

#[test]
fn a_scheduler_and_a_thread_see_the_same_tags() {
    let line = line!() + 3;
    let mut thread = Thread::new(async {
        assert_eq!(this_thread::set_tag(Mine), None);
        unspool::join!(fork(async {}), fork(async {}).tagged(Depth(9, 0)), yield_now());
        assert_eq!((this_thread::remove_tag(), this_thread::tag::<Mine>()), (Some(Mine), None));
        this_thread::tag::<Depth>().filter(|depth| depth.0 == 5).unwrap();
        yield_now().await;
    });
    thread.set_tag(Depth(0, 0));
    let Trace::Fork(first, rest) = thread.force() else { panic!() };
    assert_eq!((first.tag(), first.tag::<Mine>()), (Some(&Depth(1, line)), None));
    assert_eq!(rest.tag(), Some(&Mine));
    let Trace::Fork(second, mut rest) = rest.force() else { panic!() };
    assert_eq!(second.tag(), Some(&Depth(9, 0)));
    rest.tag_mut::<Depth>().unwrap().0 = 5;
    let Trace::Yield(rest) = rest.force() else { panic!() };
    assert!(matches!(rest.force(), Trace::Yield(rest) if rest.tag::<Mine>().is_none()));
}
