//! An arm that is always ready starves nothing, in a loop that never yields by itself.
//!
//! Either the combinator or the ready arm is ours, so the loop spends the budget and its step ends.

use super::MS;
use crate::call::Call;
use crate::case::Case;
use crate::fault::{Outcome, ensure};
use crate::trial::Trial;
use futures_util::FutureExt;
use std::future::{poll_fn, ready};
use std::pin::pin;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use unspool::sync::Semaphore;

/// Far more rounds than any budget allows in one step.
const MOST_ROUNDS: u32 = 5_000;

#[derive(Clone, Copy, Debug)]
enum Contest {
    ForeignArmInOurSelect,
    OurArmInFuturesMacro,
    OurArmInTokioMacro,
}

pub fn is_not_starved(case: Case) -> Outcome {
    use Contest::*;
    case.run(async move {
        for contest in [ForeignArmInOurSelect, OurArmInFuturesMacro, OurArmInTokioMacro] {
            let name = format!("{contest:?}, one call throughout");
            case.variant(&name, move |trial| keep_the_call(trial, contest)).await?;
            if case.subject.is_prompt {
                let name = format!("{contest:?}, a new call in each round");
                case.variant(&name, move |trial| renew_the_call(trial, contest)).await?;
            }
        }
        Ok(())
    })
}

async fn keep_the_call(mut trial: Trial, contest: Contest) -> Outcome {
    let call = trial.call();
    trial.finish(compete(contest, call, |_| {})).await
}

/// With a layer, each of these calls is put off and then dropped. One must still get its turn.
async fn renew_the_call(mut trial: Trial, contest: Contest) -> Outcome {
    if !trial.is_cancel_safe() {
        return Ok(());
    }
    let triggering = unspool::fork(trial.trigger()).now();
    compete(contest, trial.call(), |call| *call = trial.call()).await?;
    triggering.join().await??;
    trial.afterwards().await
}

/// Holds the contest until the call wins, and gives it to `on_loss` each time that it does not.
async fn compete(contest: Contest, mut call: Call, mut on_loss: impl FnMut(&mut Call)) -> Outcome {
    let (steps, rounds_in_step) = (AtomicU32::new(0), AtomicU32::new(0));
    let mut rounds = pin!(async {
        let (permits, mut pause) = (Semaphore::new(1), MS);
        loop {
            hold(contest, &mut call, &permits).await;
            if call.is_finished() {
                return call.await;
            }
            on_loss(&mut call);
            let rounds = rounds_in_step.fetch_add(1, Relaxed);
            ensure(rounds < MOST_ROUNDS, "the call loses every round, and the step never ends")?;
            // Now and then a sleep spares the processor, and lets the simulator's time pass.
            if steps.load(Relaxed) > 6 {
                unspool::time::sleep(pause).await;
                pause *= 2;
                ensure(pause < 4_000 * MS, "the call loses every round")?;
                steps.store(0, Relaxed);
            }
        }
    });
    poll_fn(|cx| {
        steps.fetch_add(1, Relaxed);
        rounds_in_step.store(0, Relaxed);
        rounds.as_mut().poll(cx)
    })
    .await
}

async fn hold(contest: Contest, call: &mut Call, permits: &Semaphore) {
    match contest {
        Contest::ForeignArmInOurSelect => drop(unspool::future::select(call, ready(())).await),
        Contest::OurArmInFuturesMacro => futures_util::select_biased! {
            _ = call.fuse() => {}
            _ = permits.acquire().fuse() => {}
        },
        Contest::OurArmInTokioMacro => tokio::select! {
            biased;
            _ = call => {}
            _ = permits.acquire() => {}
        },
    }
}
