//! `join`, `race` and `select`.

use crate::support::*;
use std::future::{pending, ready};
use unspool::cancel::shield;
use unspool::exception::finally;
use unspool::future::{join, race, try_join};
use unspool::sync::{channel, unbounded};
use unspool::{select, yield_now};

#[test]
fn joined_futures_take_turns() {
    on_each_policy(|| async {
        let (sender, receiver) = channel(0);
        assert_eq!(join(sender.send(1), receiver.recv()).await, (Ok(()), Ok(1)));
        let slow = async { (yield_now().await, 'a').1 };
        assert_eq!(unspool::join!(slow, ready(2), unspool::Cps::pure("c"),), ('a', 2, "c"));
    });
}

#[test]
fn an_error_cancels_the_other_branch_and_the_first_error_wins() {
    unspool::run(async {
        let log = Log::default();
        let stuck = finally(pending::<Result<(), _>>(), log.add_later("clean"));
        assert_eq!(try_join(stuck, ready(Err::<(), _>(1))).await, Err(1));
        assert_eq!(log.get(), "clean");
        let late = || shield(async { (yield_now().await, Err::<(), _>("late")).1 });
        let soon = || async { (yield_now().await, Err::<(), _>("soon")).1 };
        let later = || shield(async { (yield_now().await, late().await).1 });
        assert_eq!(try_join(later(), soon()).await, Err("soon"));
        assert_eq!(try_join(soon(), later()).await, Err("soon"));
        assert_eq!(try_join(ready(Ok::<_, ()>(1)), ready(Ok('b'))).await, Ok((1, 'b')));
    });
}

#[test]
fn no_arm_of_a_select_is_starved() {
    unspool::run(async {
        let mut wins = [0; 4];
        for _ in 0..4000 {
            wins[select! { a = ready(0) => a, b = ready(1) => b, c = ready(2) => c, d = ready(3) => d }] +=
                1;
        }
        // Eighteen standard deviations.
        assert!(wins.iter().all(|wins| (500..1500).contains(wins)), "{wins:?}");
    });
}

#[test]
fn a_loser_cleans_up_before_the_race_ends() {
    on_each_policy(|| async {
        let log = Log::default();
        race(finally(pending(), log.add_later("loser")), yield_now()).await;
        assert_eq!(log.get(), "loser");
    });
}

#[test]
fn an_arm_that_has_won_stays_the_winner_while_another_cleans_up() {
    unspool::run(async {
        for _ in 0..50 {
            let ((first, firsts), (second, seconds)) = (unbounded(), unbounded());
            let start = async { (second.try_send(2), pending::<()>().await).1 };
            let clean_up = async {
                first.try_send(1).unwrap();
                yield_now().await;
                yield_now().await;
            };
            let heard = select! {
                message = firsts.recv() => message,
                message = seconds.recv() => message,
                () = finally(start, clean_up) => unreachable!(),
            };
            assert_eq!((heard, firsts.try_recv()), (Ok(2), Ok(1)));
        }
    });
}

#[test]
fn they_work_under_another_executor() {
    let log = Log::default();
    let loser = finally(pending(), async { (yield_now().await, log.add("clean")).1 });
    let mut both = Box::pin(race(loser, yield_now()));
    while poll_once(&mut both).is_pending() {}
    assert_eq!(log.get(), "clean");
}

#[test]
fn an_arm_that_is_lent_can_go_on_wherever_it_stands() {
    unspool::run(async {
        let ((sender, receiver), log) = (channel(1), Log::default());
        let mut lent = std::pin::pin!(finally(receiver.recv(), log.add_later("clean")));
        select! { () = yield_now() => {}, _ = &mut lent => {}, () = pending() => {} }
        select! { () = yield_now() => {}, () = pending() => {}, () = pending() => {}, _ = &mut lent => {} }
        assert_eq!(log.get(), "");
        sender.send(1).await.unwrap();
        assert_eq!(lent.await, Ok(1));
    });
}

#[test]
fn a_loser_that_is_polled_for_its_clean_up_takes_no_message() {
    unspool::run(async {
        let (sender, receiver) = unbounded();
        sender.try_send(1).unwrap();
        let slow = async { (yield_now().await, yield_now().await, yield_now().await) };
        let loser = async { (shield(slow).await, receiver.recv().await.unwrap()).1 };
        assert_eq!(race(loser, async { (yield_now().await, 0).1 }).await, 0);
        assert_eq!(receiver.try_recv(), Ok(1));
    });
}

#[test]
fn a_clean_up_that_is_over_does_not_get_its_loser_polled_again() {
    unspool::run(async {
        let (token, polls) = (unspool::cancel::Token::new(), Counter::default());
        let outcome = token.run(async {
            let _ = unspool::future::try_join(
                finally(pending::<Result<(), ()>>(), async {}),
                ready(Err::<(), _>(())),
            )
            .await;
            token.cancel();
            std::future::poll_fn(|_| (polls.add(), std::task::Poll::<()>::Pending).1).await;
        });
        assert_eq!((outcome.await.is_err(), polls.get()), (true, 1));
    });
}
