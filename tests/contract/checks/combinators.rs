//! A call finishes inside other crates' combinators, which bring wakers and orders of their own.

use super::MS;
use crate::call::Call;
use crate::case::Case;
use crate::fault::Outcome;
use futures_util::future::{BoxFuture, Either, select};
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use std::future::{pending, ready};
use unspool::{fork, yield_now};

type Wrap = fn(Call) -> BoxFuture<'static, Outcome>;

const COMBINATORS: [(&str, Wrap); 10] = [
    ("FuturesUnordered", |call| in_set(call).boxed()),
    ("FuturesUnordered, and then out of it", |call| out_of_set(call).boxed()),
    ("Shared, in two threads", |call| shared_by_two(call).boxed()),
    ("Shared, whose first poller leaves", |call| shared_and_left(call).boxed()),
    ("futures' select", |call| in_select(call).boxed()),
    ("futures' select_biased!", |call| in_select_biased(call).boxed()),
    ("tokio's select!", |call| in_tokio_select(call).boxed()),
    ("tokio's join!", |call| in_tokio_join(call).boxed()),
    ("futures' select, beside a ready arm", |call| losing_selects(call).boxed()),
    ("tokio's select!, beside a ready arm", |call| losing_tokio_selects(call).boxed()),
];

pub fn fits_in_foreign_combinators(case: Case) -> Outcome {
    case.run(async move {
        for (name, wrap) in COMBINATORS {
            case.variant(name, move |mut trial| {
                let wrapped = wrap(trial.call());
                trial.finish(wrapped)
            })
            .await?;
        }
        Ok(())
    })
}

/// Beside a member that never ends, one that is ready, and one that ends the step.
async fn in_set(call: Call) -> Outcome {
    let members = [
        pending().boxed(),
        call.map(Some).boxed(),
        ready(None).boxed(),
        yield_now().map(|()| None).boxed(),
    ];
    let mut outcomes = FuturesUnordered::from_iter(members).filter_map(ready);
    outcomes.next().await.expect("a member is left")
}

async fn out_of_set(mut call: Call) -> Outcome {
    drop(futures_util::poll!(FuturesUnordered::from_iter([&mut call]).next()));
    call.await
}

async fn shared_by_two(call: Call) -> Outcome {
    let shared = call.shared();
    let other = fork(shared.clone()).now();
    shared.await?;
    other.join().await?
}

async fn shared_and_left(call: Call) -> Outcome {
    let shared = call.shared();
    let mut first = Call::new(shared.clone());
    fork(async move { first.poll_once().await }).await.join().await?;
    shared.await
}

async fn in_select(call: Call) -> Outcome {
    select(pending(), call).await.factor_first().0
}

async fn in_select_biased(call: Call) -> Outcome {
    futures_util::select_biased! {
        outcome = pending().fuse() => outcome,
        outcome = call.fuse() => outcome,
    }
}

async fn in_tokio_select(call: Call) -> Outcome {
    tokio::select! {
        outcome = call => outcome,
        outcome = pending() => outcome,
    }
}

async fn in_tokio_join(call: Call) -> Outcome {
    tokio::join!(ready(()), call, yield_now()).1
}

async fn losing_selects(mut call: Call) -> Outcome {
    let mut round = 0;
    loop {
        match select(call, ready(())).await {
            Either::Left((outcome, _)) => return outcome,
            Either::Right(((), loser)) => call = loser,
        }
        end_step(&mut round).await;
    }
}

async fn losing_tokio_selects(mut call: Call) -> Outcome {
    let mut round = 0;
    loop {
        tokio::select! {
            biased;
            outcome = &mut call => return outcome,
            () = ready(()) => end_step(&mut round).await,
        }
    }
}

/// A loop of foreign futures alone would never end its step, on any runtime. After some rounds this
/// sleeps, which spares the processor and lets the simulator's time pass.
async fn end_step(round: &mut u32) {
    *round += 1;
    if *round < 16 { yield_now().await } else { unspool::time::sleep(MS).await }
}
