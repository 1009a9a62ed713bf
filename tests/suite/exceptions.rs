//! `throw`, `catch` and `finally`, in both front ends.

use crate::support::*;
use std::future::pending;
use unspool::cps::{sys_catch, sys_finally, sys_throw, sys_yield};
use unspool::exception::{bracket, catch, finally, throw};
use unspool::future::join;
use unspool::{Cps, cps, fork, yield_now};

#[test]
fn the_nearest_handler_gets_an_exception_and_may_throw_it_again() {
    on_each_policy(|| async {
        let (log, dropped) = (Log::default(), Counter::default());
        let outer = catch(async {
            let inner = catch(async {
                let _local = dropped.on_drop();
                yield_now().await;
                throw::<()>(std::fmt::Error).await;
                log.add("skipped");
            });
            let exception = inner.await.unwrap_err();
            log.add(dropped.get());
            throw::<()>(exception).await;
            log.add("skipped");
        });
        assert!(outer.await.unwrap_err().is::<std::fmt::Error>());
        assert_eq!(log.get(), "1");
        assert_eq!(catch(async { 7 }).await.unwrap(), 7);
    });
}

#[test]
fn an_exception_that_nobody_catches_goes_to_the_joiner() {
    let error = unspool::run(async { fork(throw::<u8>("a\nb")).await.join().await.unwrap_err() });
    assert_eq!(error.to_string(), r#"the thread threw: "a\nb""#);
    assert!(!error.is_panic() && !error.is_cancelled());
    assert_eq!(error.try_into_exception().unwrap().to_string(), "a\nb");
    assert!(panic_message(|| unspool::run(throw::<()>("at the top"))).contains("at the top"));
}

#[test]
fn a_clean_up_that_waits_runs_on_every_way_out() {
    on_each_policy(|| async {
        for way in ["value", "threw", "panicked", "exited", "cancelled"] {
            let log = Log::default();
            let inner = log.clone();
            let thread = fork_started(async move {
                let body = async {
                    match way {
                        "value" => 1,
                        "threw" => throw("up").await,
                        "panicked" => std::panic::resume_unwind(Box::new("up")),
                        "exited" => unspool::exit().await,
                        _ => pending().await,
                    }
                };
                finally(finally(body, inner.add_later("inner")), inner.add_later("outer")).await
            });
            let thread = thread.await;
            if way == "cancelled" {
                thread.cancel();
            }
            match thread.join().await {
                Ok(value) => assert_eq!((way, value), ("value", 1)),
                Err(error) => assert!(error.to_string().contains(way), "{way}: {error}"),
            }
            assert_eq!(log.get(), "inner outer", "{way}");
        }
    });
}

#[test]
fn a_failed_clean_up_takes_the_place_of_all_but_a_panic() {
    unspool::run(async {
        let thrown = catch(finally(throw::<()>("body"), throw("clean-up"))).await;
        assert_eq!(thrown.unwrap_err().to_string(), "clean-up");

        let panicking = async { std::panic::resume_unwind(Box::new("body")) };
        let thread = fork(catch(finally::<_, _>(panicking, throw("clean-up")))).await;
        let outcome: Result<Result<(), _>, _> = thread.join().await;
        assert!(outcome.unwrap_err().is_panic());

        let thread = fork_started(finally(pending::<()>(), throw("clean-up"))).await;
        thread.cancel();
        assert!(thread.join().await.unwrap_err().try_into_exception().is_ok());
    });
}

#[test]
fn a_bracket_releases_what_its_body_borrowed() {
    on_each_policy(|| async {
        let log = Log::default();
        let inner = log.clone();
        let thread = fork_started(async move {
            let body = async |text: &mut String| {
                text.push_str(" and used");
                pending::<()>().await;
            };
            bracket("made".to_owned(), body, async |text| inner.add_later(&text).await).await;
        });
        let thread = thread.await;
        thread.cancel();
        assert!(thread.join().await.unwrap_err().is_cancelled());
        assert_eq!(log.get(), "made and used");
    });
}

#[test]
fn an_exception_in_one_branch_cleans_up_the_other() {
    unspool::run(async {
        let log = Log::default();
        let both = join(finally(pending::<()>(), log.add_later("clean")), throw::<()>("up"));
        assert!(catch(both).await.is_err());
        assert_eq!(log.get(), "clean");

        let foreign = futures_util::future::join(pending::<()>(), throw::<()>("through"));
        assert_eq!(catch(foreign).await.unwrap_err().to_string(), "through");
    });
}

#[test]
fn exceptions_cross_between_the_front_ends() {
    unspool::run(async {
        let in_cps = cps! { sys_yield(); sys_throw::<()>("from cps"); Cps::pure(()) };
        assert_eq!(catch(in_cps).await.unwrap_err().to_string(), "from cps");
        let in_async = Cps::from_future(async { Cps::from_future(throw("from async")).await });
        assert_eq!(sys_catch(in_async, |e| Cps::pure(e.to_string())).await, "from async");
        let after = sys_catch(Cps::pure(()), |_| unreachable!()).bind(|()| sys_throw::<()>("late"));
        assert!(catch(after).await.is_err());
    });
}

#[test]
fn handlers_nest_to_any_depth() {
    fn nest(depth: u32, rethrown: Counter) -> Cps<()> {
        if depth == 0 {
            return sys_throw("bottom");
        }
        let inner = rethrown.clone();
        sys_catch(Cps::lazy(move || nest(depth - 1, inner)), move |exception| {
            rethrown.add();
            sys_throw(exception)
        })
    }
    let rethrown = Counter::default();
    assert!(unspool::run(catch(nest(200_000, rethrown.clone()))).is_err());
    assert_eq!(rethrown.get(), 200_000);
}

#[test]
fn a_jump_to_a_continuation_runs_the_clean_up_on_its_way() {
    let log = Log::default();
    let inner = log.clone();
    let program = Cps::call_cc(move |out| {
        let clean_up = Cps::from_future(async move { inner.add_later("clean").await });
        sys_finally(out.resume::<()>("early"), clean_up).map(|()| "late")
    });
    assert_eq!((unspool::run(program), log.get()), ("early", "clean".to_owned()));
}

#[test]
fn a_destructor_that_panics_does_not_skip_the_clean_up() {
    struct Bomb;

    impl Drop for Bomb {
        fn drop(&mut self) {
            std::panic::resume_unwind(Box::new("in a destructor"));
        }
    }

    unspool::run(async {
        let log = Log::default();
        let inner = log.clone();
        let body = async {
            let _bomb = Bomb;
            pending::<()>().await;
        };
        let thread =
            fork_started(finally(body, async move { inner.add_later("clean").await })).await;
        thread.cancel();
        assert!(thread.join().await.unwrap_err().is_panic());
        assert_eq!(log.get(), "clean");
    });
}

#[test]
fn under_another_executor_an_exception_is_caught_or_is_a_panic() {
    assert!(matches!(
        poll_once(&mut Box::pin(catch(throw::<()>("up")))),
        std::task::Poll::Ready(Err(_))
    ));
    assert!(
        panic_message(|| poll_once(&mut Box::pin(throw::<()>("up"))))
            .contains("nothing caught \"up\"")
    );
    one_worker().run(join(async {}, yield_now()));
}
