//! A call can be dropped wherever it is pending. Its resources still work, and if it is safe to
//! cancel, nothing is lost.

use crate::call::Call;
use crate::case::Case;
use crate::fault::{Fault, Outcome};
use crate::trial::Trial;
use unspool::yield_now;

/// More pending points than any subject has.
const MOST_POLLS: usize = 32;

pub fn survives_a_drop(case: Case) -> Outcome {
    case.run(async move {
        for (polls, ends_step) in [(0, false), (1, false), (1, true), (2, false), (2, true)] {
            let name = format!("before the trigger, after {polls} polls, step ended: {ends_step}");
            case.variant(&name, move |trial| before_trigger(trial, polls, ends_step)).await?;
        }
        'points: for polls in 0..MOST_POLLS {
            for is_woken in [false, true] {
                let name = format!("{polls} polls after the trigger, woken: {is_woken}");
                if case.variant(&name, move |trial| after_trigger(trial, polls, is_woken)).await? {
                    break 'points;
                }
            }
        }
        case.variant("with another call in line", with_another_in_line).await
    })
}

async fn before_trigger(mut trial: Trial, polls: usize, ends_step: bool) -> Outcome {
    let mut call = trial.call();
    for poll in 1..=polls {
        call.poll_once().await;
        if poll < polls || ends_step {
            yield_now().await;
        }
    }
    drop_and_recover(trial, call).await
}

/// Returns whether the call had finished, so that no pending point is left to try.
async fn after_trigger(mut trial: Trial, polls: usize, is_woken: bool) -> Result<bool, Fault> {
    let mut call = trial.call();
    let mut latest = call.poll_with_new_waker();
    yield_now().await;
    trial.trigger().await?;
    for _ in 0..polls {
        if !call.is_finished() {
            latest.rung().await;
            latest = call.poll_with_new_waker();
        }
    }
    let has_finished = call.is_finished();
    if is_woken && !has_finished {
        latest.rung().await;
    }
    drop_and_recover(trial, call).await.map(|()| has_finished)
}

async fn drop_and_recover(mut trial: Trial, call: Call) -> Outcome {
    if call.is_finished() {
        return trial.finish(call).await;
    }
    drop(call);
    if trial.is_cancel_safe() {
        let again = trial.call();
        trial.finish(again).await
    } else {
        trial.finish(async { Ok(()) }).await
    }
}

/// What the dropped call was granted, be it a message, a lock or a wake-up, goes to the next.
async fn with_another_in_line(mut trial: Trial) -> Outcome {
    if !trial.is_cancel_safe() {
        return Ok(());
    }
    let mut first = trial.call();
    first.poll_with_new_waker();
    if first.is_finished() {
        return trial.finish(first).await;
    }
    let mut second = trial.call();
    let latest = second.poll_with_new_waker();
    yield_now().await;
    trial.trigger().await?;
    drop(first);
    trial.finish(second.finish_after(latest)).await
}
