//! A call that has been polled can go on in another thread, and in another runtime.

use crate::call::Call;
use crate::case::Case;
use crate::fault::{Fault, Outcome};
use crate::subject::Tie;
use crate::trial::Trial;
use futures_channel::oneshot;
use futures_util::FutureExt;
use std::panic::AssertUnwindSafe;
use unspool::{fork, yield_now};

/// When the first thread lets go of the call. A scheduler hears of a wait when the step ends.
#[derive(Clone, Copy, Debug)]
enum Handover {
    InTheStepOfThePoll,
    InALaterStep,
}

const HANDOVERS: [Handover; 2] = [Handover::InTheStepOfThePoll, Handover::InALaterStep];

async fn start(mut trial: Trial, handover: Handover) -> Result<(Trial, Call), Fault> {
    let mut call = trial.call();
    call.poll_once().await;
    if let Handover::InALaterStep = handover {
        // The second poll takes a call that was put off for its node on to its wait.
        yield_now().await;
        call.poll_once().await;
        yield_now().await;
    }
    Ok((trial, call))
}

async fn go_on((trial, mut call): (Trial, Call)) -> Outcome {
    call.poll_once().await;
    trial.finish(call).await
}

pub fn moves_to_another_thread(case: Case) -> Outcome {
    case.run(async move {
        for handover in HANDOVERS {
            let name = format!("from a thread that has ended, {handover:?}");
            let started = case.variant(&name, move |trial| start(trial, handover)).await?;
            fork(go_on(started)).await.join().await??;

            let name = format!("to a child, {handover:?}");
            let to_child =
                async move |trial| fork(go_on(start(trial, handover).await?)).await.join().await?;
            case.variant(&name, to_child).await?;
        }
        Ok(())
    })
}

pub fn moves_to_another_runtime(case: Case) -> Outcome {
    // A simulation takes no wake-up from outside.
    if case.host.is_simulator() {
        return Ok(());
    }
    let (hand_over, handed_over) = std::sync::mpsc::channel();
    let first = async move {
        for handover in HANDOVERS {
            let name = format!("{handover:?}");
            let started = case.variant(&name, move |trial| start(trial, handover)).await?;
            let (report, outcome) = oneshot::channel();
            hand_over.send((started, report))?;
            outcome.await??;
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        scope.spawn(move || {
            for (started, report) in handed_over {
                // If the first runtime has failed, it has its own fault to report.
                let _ = report.send(case.run(go_on(started)));
            }
        });
        case.run(first)
    })
}

pub fn outlives_its_runtime(case: Case) -> Outcome {
    if case.host.is_simulator() {
        return Ok(());
    }
    for handover in HANDOVERS {
        case.enter(&format!("{handover:?}"));
        let started = case.run(async move { start(case.subject.trial().await, handover).await })?;
        case.run(go_on_alone(started, case.subject.tie))?;
    }
    Ok(())
}

async fn go_on_alone((mut trial, mut call): (Trial, Call), tie: Tie) -> Outcome {
    match tie {
        Tie::Nothing => go_on((trial, call)).await,
        Tie::Descriptor => {
            // In one thread, because the call need not finish if the trigger fails.
            call.poll_once().await;
            let outcome = match futures_util::try_join!(call, trial.trigger()) {
                Ok(_) => trial.afterwards().await,
                Err(fault) => Err(fault),
            };
            outcome.or_else(|fault| if fault.0.contains("runtime") { Ok(()) } else { Err(fault) })
        }
        Tie::Work => {
            let both = async { futures_util::join!(call, trial.trigger()) };
            drop(AssertUnwindSafe(both).catch_unwind().await);
            Ok(())
        }
    }
}
