use crate::one_worker;
use std::future::ready;
use unspool::schedulers::sim::{Search, Simulation};
use unspool::sync::Mutex;
use unspool::{coop, fork, nbio, select, world};

#[test]
fn a_foreign_future_can_take_part() {
    one_worker().run(async {
        let (other, mut rounds) = (fork(async {}).now(), 0);
        while coop::has_budget_remaining() {
            coop::cooperative(ready(())).await;
            rounds += 1;
        }
        assert!(rounds > 1 && !other.is_finished());
        coop::consume_budget().await;
        coop::consume_budget().await;
        while !other.is_finished() {
            coop::consume_budget().await;
        }
    });
}

#[test]
fn an_unconstrained_future_never_yields_and_leaves_the_budget() {
    one_worker().run(async {
        let (other, lock) = (fork(async {}).now(), Mutex::new(0));
        coop::unconstrained(async {
            for _ in 0..1000 {
                *lock.lock().await += nbio(|| 1).await;
                select! { () = ready(()) => assert!(coop::has_budget_remaining()) }
            }
        })
        .await;
        assert!(!other.is_finished() && coop::has_budget_remaining());
        while !other.is_finished() {
            drop(lock.lock().await);
        }
    });
}

#[test]
fn a_choice_is_the_simulators_to_make() {
    let draws = |seed| Simulation::new(seed).run(async { [(); 20].map(|()| world::choose(9)) });
    assert!(draws(1) == draws(1) && draws(1) != draws(2));
    let program = || async { assert_ne!(world::choose(3), 2) };
    Simulation::new(0).search(Search::exhaustive(1, 10), program).unwrap_err();
}
