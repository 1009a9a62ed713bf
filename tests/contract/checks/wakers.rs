//! Each `Pending` is followed by a wake-up of the waker from the latest poll.

use crate::case::Case;
use crate::fault::Outcome;
use crate::trial::Trial;
use unspool::yield_now;

#[derive(Clone, Copy, Debug)]
enum EarlierPolls {
    None,
    InTheSameStep,
    InEarlierSteps,
    WithTheThreadsWaker,
}

pub fn wakes_the_latest_waker(case: Case) -> Outcome {
    use EarlierPolls::*;
    case.run(async move {
        for earlier in [None, InTheSameStep, InEarlierSteps, WithTheThreadsWaker] {
            let name = format!("earlier polls: {earlier:?}");
            case.variant(&name, move |trial| change_wakers(trial, earlier)).await?;
        }
        Ok(())
    })
}

async fn change_wakers(mut trial: Trial, earlier: EarlierPolls) -> Outcome {
    let mut call = trial.call();
    for _ in 0..3 {
        match earlier {
            EarlierPolls::None => {}
            EarlierPolls::InTheSameStep => drop(call.poll_with_new_waker()),
            EarlierPolls::InEarlierSteps => {
                call.poll_with_new_waker();
                yield_now().await;
            }
            EarlierPolls::WithTheThreadsWaker => {
                yield_now().await;
                call.poll_once().await;
            }
        }
    }
    let latest = call.poll_with_new_waker();
    trial.check_not_early(&call)?;
    trial.finish(call.finish_after(latest)).await
}
