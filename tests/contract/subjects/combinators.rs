//! Joins, selects, exceptions and cancellation, around a future that is not ours.

use super::{Body, Exclusive, Gate, Stateless, gated, unaided};
use crate::fault::{Outcome, ensure, equal};
use crate::subject::{Subject, Tie};
use crate::trial::Plan;
use std::future::{pending, ready};
use std::sync::Arc;
use unspool::cancel::{Token, scope, shield};
use unspool::exception::{bracket, catch, finally, throw};
use unspool::future::{Either, join, race, select, try_join};
use unspool::schedulers::policies::{PolicySwitch, WorkStealing};
use unspool::trace::Policy;
use unspool::{JoinSet, coop, fork};

pub fn all() -> Vec<Subject> {
    vec![
        gated("future::join", async |gate| join(gate.clone().pass(), gate.pass()).await.1),
        gated("future::try_join", async |gate| {
            try_join(ready(Ok(())), gate.pass()).await.map(drop)
        }),
        gated("join!", async |gate| unspool::join!(ready(()), gate.pass(), ready(())).1),
        gated("future::select", async |gate| match select(gate.pass(), pending()).await {
            Either::First(outcome) | Either::Second(outcome) => outcome,
        }),
        gated("future::race", async |gate| race(pending(), gate.pass()).await),
        gated("future::race, whose loser cleans up", async |gate| {
            race(finally(pending(), unspool::yield_now()), gate.pass()).await
        })
        .not_prompt()
        .with_clean_up(),
        gated("select!", async |gate| {
            unspool::select! {
                outcome = pending() => outcome,
                outcome = gate.pass() => outcome,
                outcome = pending() => outcome,
            }
        })
        .covers("Arms::preceded_by"),
        gated("select!, with arms that drop out", async |gate| {
            unspool::select! {
                biased;
                () = ready(()), if false => ensure(false, "a disabled arm won"),
                Some(()) = ready(None) => ensure(false, "a pattern that does not fit won"),
                outcome = gate.pass() => outcome,
                else => ensure(false, "`else` ran while an arm was left"),
            }
        }),
        gated("try_join!", async |gate| {
            unspool::try_join!(ready(Ok(())), gate.pass(), ready(Ok(()))).map(drop)
        })
        .covers("future::opaque"),
        gated("coop::cooperative", |gate| coop::cooperative(gate.pass())),
        unaided("coop::consume_budget", async || {
            coop::consume_budget().await;
            Ok(())
        }),
        gated("coop::unconstrained", async |gate| {
            coop::consume_budget().await;
            coop::unconstrained(gate.pass()).await
        }),
        in_a_set("JoinSet::join_next", async |set| set.lock().await.join_next().await.unwrap()?),
        in_a_set("JoinSet::join_next_with_id", async |set| {
            set.lock().await.join_next_with_id().await.unwrap().1?
        }),
        gated("JoinSet::join_all", async |gate| {
            JoinSet::from_iter([fork(gate.pass()).await]).join_all().await.remove(0)
        })
        .starts_work(),
        unaided("JoinSet::shutdown", async || {
            let mut set = JoinSet::from_iter([fork(pending::<()>()).await]);
            set.shutdown().await;
            equal(set.len(), 0)
        })
        .starts_work(),
        gated("exception::catch", async |gate| catch(gate.pass()).await.unwrap()),
        gated("exception::throw", async |gate| {
            let caught = catch(async {
                gate.pass().await?;
                throw::<()>("thrown").await;
                ensure(false, "the code after `throw` ran")
            });
            equal(caught.await.err().map(|it| it.to_string()).as_deref(), Some("thrown"))
        }),
        gated("exception::finally, in its body", |gate| finally(gate.pass(), ready(())))
            .with_clean_up(),
        gated("exception::finally, in its clean-up", |gate| {
            finally(ready(Ok(())), async { drop(gate.pass().await) })
        })
        .with_clean_up(),
        gated("exception::bracket", |gate| {
            bracket(gate, async |gate| gate.clone().pass().await, async |_| ())
        })
        .with_clean_up(),
        gated("cancel::shield", |gate| shield(gate.pass())).with_clean_up(),
        gated("cancel::scope", |gate| scope(|_| gate.pass())).with_clean_up(),
        gated("Scope::fork", |gate| {
            scope(async |scope| {
                scope.fork(gate.pass()).await;
                Ok(())
            })
        })
        .starts_work()
        .with_clean_up(),
        gated("Scope::fork_local", |gate| {
            scope(async |scope| {
                scope.fork_local(gate.pass()).await;
                Ok(())
            })
        })
        .starts_work()
        .with_clean_up(),
        gated("Token::run", async |gate| Token::new().run(gate.pass()).await?),
        Subject::new("Token::run, cancelled", async || {
            Plan::cancel_safe(Token::new(), async |token| {
                ensure(token.run(pending::<()>()).await.is_err(), "the body finished")
            })
            .trigger(async |token| {
                token.cancel();
                Ok(())
            })
        }),
        Subject::new("Token::cancelled", async || {
            Plan::cancel_safe(Token::new(), async |token| {
                token.cancelled().await;
                ensure(token.is_cancelled(), "the token is not cancelled")
            })
            .trigger(async |token| {
                token.cancel();
                Ok(())
            })
        }),
        Subject::new("Swap::finished", async || {
            let switch = PolicySwitch::new(WorkStealing::for_workers);
            let workers = std::sync::Mutex::new(switch.policies()(1));
            let swap = switch.swap(WorkStealing::for_workers);
            Plan::cancel_safe(Arc::new((swap, workers)), async |it| {
                it.0.finished().await;
                ensure(it.0.is_finished(), "the swap is not finished")
            })
            .trigger(async |it| ensure(it.1.lock().unwrap()[0].pop().is_none(), "it gave a thread"))
        }),
    ]
}

/// A call that joins the one thread of a set.
fn in_a_set<F: Body>(
    name: &str,
    call: impl Fn(Arc<Exclusive<JoinSet<Outcome>>>) -> F + Stateless,
) -> Subject {
    Subject::new(name, move || async move {
        let gate = Arc::new(Gate::new());
        let set = JoinSet::from_iter([fork(Arc::clone(&gate).pass()).await]);
        Plan::cancel_safe(Exclusive::new(set), call).trigger(|_| gate.open())
    })
    .not_prompt()
    .tied_to(Tie::Work)
}
