//! Promises.

use crate::support::*;
use std::future::pending;
use unspool::cancel::Token;
use unspool::exception::throw;
use unspool::sync::{Promise, promise};

#[test]
fn every_clone_gets_the_value_that_an_os_thread_gives() {
    on_each_policy(|| async {
        let (resolver, text) = promise();
        let mut waiters = Vec::new();
        for _ in 0..50 {
            waiters.push(fork_started(text.clone().into_future()).await);
        }
        waiters.remove(3).cancel();
        assert!(text.get().is_none());
        std::thread::spawn(|| resolver.resolve(String::from("done")));
        for waiter in waiters {
            assert_eq!(waiter.join().await.unwrap().unwrap(), "done");
        }
        assert_eq!(text.get().unwrap().unwrap(), "done");
    });
}

#[test]
fn a_failure_skips_to_the_next_recovery() {
    on_each_policy(|| async {
        let (resolver, first) = promise::<u8>();
        let skipped = first.then(async |_| -> Result<u8, _> { unreachable!() }).await;
        let recovered = skipped.or_else(async |why| Ok(why.to_string().len() as u8)).await;
        let untouched = recovered.or_else(async |_| unreachable!()).await;
        let thrown = untouched.then(async |len| Ok::<u8, _>(throw(format!("{len}")).await)).await;
        resolver.reject(std::fmt::Error);
        assert!(skipped.await.unwrap_err().cause().unwrap().is::<std::fmt::Error>());
        assert_eq!(
            thrown.await.unwrap_err().to_string(),
            std::fmt::Error.to_string().len().to_string()
        );
    });
}

#[test]
fn a_promise_fails_when_its_resolver_goes() {
    on_each_policy(|| async {
        let (resolver, first) = promise::<u8>();
        let second = first.then(async |number| Ok(number)).await;
        drop(resolver);
        assert!(second.await.unwrap_err().is_abandoned());

        let token = Token::new();
        let cancelled = token.run(Promise::<u8>::fork(pending())).await.unwrap();
        token.cancel();
        assert!(cancelled.await.unwrap_err().is_abandoned());
    });
}

#[test]
fn a_long_chain_needs_no_stack() {
    one_worker().run(async {
        let (resolver, mut last) = promise();
        for _ in 0..100_000 {
            last = last.then(async |number| Ok(number + 1)).await;
        }
        resolver.resolve(0);
        assert_eq!(last.await.unwrap(), 100_000);
    });
}
