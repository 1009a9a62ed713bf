//! A call that is lent to one of our combinators goes on after the combinator has given up on it.

use super::MS;
use crate::call::Call;
use crate::case::Case;
use crate::fault::Outcome;
use crate::trial::Trial;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use std::future::pending;
use std::time::Duration;
use unspool::exception::finally;
use unspool::future::{join, select};
use unspool::time::{sleep, timeout};
use unspool::yield_now;

#[derive(Clone, Copy, Debug)]
enum Loan {
    ToATimeout,
    ToATimeoutOfZero,
    ToASelect,
    ToATimeoutAndThenForked,
    ThroughACancelledArm,
    BesideACleanUp,
}

pub fn survives_being_lent(case: Case) -> Outcome {
    use Loan::*;
    case.run(async move {
        let mut loans = vec![ToATimeout, ToATimeoutOfZero, ToASelect, ToATimeoutAndThenForked];
        // A cancellation finds clean-up by polling, and cannot tell that an arm has only borrowed it.
        if !case.subject.has_clean_up {
            loans.extend([ThroughACancelledArm, BesideACleanUp]);
            case.variant("in a set, triggered during a clean-up", trigger_in_clean_up).await?;
        }
        for loan in loans {
            case.variant(&format!("{loan:?}"), move |trial| lend(trial, loan)).await?;
        }
        Ok(())
    })
}

async fn lend(mut trial: Trial, loan: Loan) -> Outcome {
    let mut call = trial.call();
    // `call` remembers its outcome, should it finish here.
    match loan {
        Loan::ToATimeout | Loan::ToATimeoutAndThenForked => drop(timeout(MS, &mut call).await),
        Loan::ToATimeoutOfZero => drop(timeout(Duration::ZERO, &mut call).await),
        Loan::ToASelect => drop(select(&mut call, yield_now()).await),
        Loan::ThroughACancelledArm => drop(select(borrow(&mut call), yield_now()).await),
        Loan::BesideACleanUp => {
            let cleaning = finally(pending::<()>(), yield_now());
            drop(select(join(cleaning, borrow(&mut call)), yield_now()).await);
        }
    }
    trial.check_not_early(&call)?;
    if let Loan::ToATimeoutAndThenForked = loan {
        return unspool::fork(trial.finish(call)).await.join().await?;
    }
    trial.finish(call).await
}

/// An arm of its own, in which a combinator cannot see the reference.
async fn borrow(call: &mut Call) -> Outcome {
    call.await
}

/// A set polls a member only after a wake-up, so one that a cancellation swallows is gone for good.
async fn trigger_in_clean_up(mut trial: Trial) -> Outcome {
    let (mut call, mut trigger) = (trial.call(), trial.trigger());
    let mut set = FuturesUnordered::from_iter([&mut call]);
    let cleaning = finally(pending::<()>(), async {
        drop((&mut trigger).await);
        sleep(MS).await;
    });
    drop(select(join(cleaning, async { set.next().await }), yield_now()).await);
    trigger.await?;
    set.count().await;
    call.await?;
    trial.afterwards().await
}
