//! A call that can finish does so in this poll, so that it can win any crate's `select!`.

use super::MS;
use crate::call::Call;
use crate::case::Case;
use crate::fault::{Fault, Outcome};
use crate::trial::Trial;
use futures_util::FutureExt;
use std::future::ready;
use std::time::Duration;
use unspool::time::sleep;

#[derive(Clone, Copy, Debug)]
enum Variant {
    FirstPoll,
    PollAfterAWait,
    AheadInFuturesSelect,
    AheadInTokioSelect,
}

pub fn finishes_when_ready(case: Case) -> Outcome {
    use Variant::*;
    if !case.demands_promptness() {
        return Ok(());
    }
    case.run(async move {
        for variant in [FirstPoll, PollAfterAWait, AheadInFuturesSelect, AheadInTokioSelect] {
            with_longer_pauses(case, variant).await?;
        }
        Ok(())
    })
}

/// On a busy machine no pause is certain to let a runtime hear from the kernel. So a miss is tried
/// again with a longer pause, and only a call that misses every time is at fault.
async fn with_longer_pauses(case: Case, variant: Variant) -> Outcome {
    let pauses: &[u32] = if case.host.is_simulator() { &[1000] } else { &[1, 10, 100, 1000, 4000] };
    for &pause in pauses {
        let attempt = move |trial| is_prompt(trial, variant, pause * MS);
        if case.variant(&format!("{variant:?}"), attempt).await? {
            return Ok(());
        }
    }
    Err(Fault("it could finish, but was pending".to_owned()))
}

async fn is_prompt(mut trial: Trial, variant: Variant, pause: Duration) -> Result<bool, Fault> {
    let mut call = trial.call();
    if let Variant::PollAfterAWait = variant {
        call.poll_once().await;
        unspool::yield_now().await;
    }
    trial.trigger().await?;
    // The step after the sleep also has a whole budget.
    sleep(pause).await;
    poll_once(&mut call, variant).await;
    if !call.is_finished() {
        return Ok(false);
    }
    call.await?;
    trial.afterwards().await.map(|()| true)
}

async fn poll_once(call: &mut Call, variant: Variant) {
    match variant {
        Variant::FirstPoll | Variant::PollAfterAWait => call.poll_once().await,
        Variant::AheadInFuturesSelect => futures_util::select_biased! {
            _ = call.fuse() => {}
            () = ready(()).fuse() => {}
        },
        Variant::AheadInTokioSelect => tokio::select! {
            biased;
            _ = call => {}
            () = ready(()) => {}
        },
    }
}
