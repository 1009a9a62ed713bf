//! One fresh use of a subject: its call, the trigger that lets the call finish, and a last check.

use crate::call::Call;
use crate::fault::{Outcome, ensure};
use std::sync::Arc;

/// What a subject builds. `S` holds the resources, which its three parts share.
pub struct Plan<S> {
    state: Arc<S>,
    trial: Trial,
}

/// A [`Plan`] as a check sees it.
pub struct Trial {
    make_call: Box<dyn FnMut() -> Call + Send>,
    trigger: Option<Call>,
    afterwards: Option<Call>,
    is_cancel_safe: bool,
    must_wait: bool,
    /// Keeps the resources alive, whichever parts have ended.
    _state: Arc<dyn Send + Sync>,
}

impl<S: Send + Sync + 'static> Plan<S> {
    /// A call that checks its own result. Dropping it must lose nothing, so the checks make it
    /// again after a drop and expect the same result.
    pub fn cancel_safe<F>(state: S, call: impl Fn(Arc<S>) -> F + Send + 'static) -> Self
    where
        F: Future<Output = Outcome> + Send + 'static,
    {
        let state = Arc::new(state);
        let shared = Arc::clone(&state);
        Self::new(state, Box::new(move || Call::new(call(Arc::clone(&shared)))), true)
    }

    /// A call that checks its own result, and that is not made again after a drop.
    pub fn once<F>(state: S, call: impl FnOnce(Arc<S>) -> F) -> Self
    where
        F: Future<Output = Outcome> + Send + 'static,
    {
        let state = Arc::new(state);
        let mut call = Some(Call::new(call(Arc::clone(&state))));
        Self::new(state, Box::new(move || call.take().expect("the call is made once")), false)
    }

    fn new(
        state: Arc<S>,
        make_call: Box<dyn FnMut() -> Call + Send>,
        is_cancel_safe: bool,
    ) -> Self {
        let (trigger, afterwards, must_wait, _state) = (None, None, false, Arc::clone(&state));
        let trial = Trial { make_call, trigger, afterwards, is_cancel_safe, must_wait, _state };
        Self { state, trial }
    }

    /// What lets the call finish. It may run before the call's first poll or after its drop, so it
    /// must not wait for the call.
    pub fn trigger<F>(mut self, trigger: impl FnOnce(Arc<S>) -> F) -> Self
    where
        F: Future<Output = Outcome> + Send + 'static,
    {
        self.trial.trigger = Some(Call::new(trigger(Arc::clone(&self.state))));
        self.trial.must_wait = true;
        self
    }

    /// Time or the kernel may let the call finish before the trigger does.
    pub fn may_finish_early(mut self) -> Self {
        self.trial.must_wait = false;
        self
    }

    /// Checks that the resources still work, and that nothing was lost or doubled. By then the
    /// trigger has run, and the call has finished or, if it is made only once, been dropped.
    pub fn afterwards<F>(mut self, afterwards: impl FnOnce(Arc<S>) -> F) -> Self
    where
        F: Future<Output = Outcome> + Send + 'static,
    {
        self.trial.afterwards = Some(Call::new(afterwards(Arc::clone(&self.state))));
        self
    }

    pub fn into_trial(self) -> Trial {
        self.trial
    }
}

impl Trial {
    pub fn call(&mut self) -> Call {
        (self.make_call)()
    }

    pub fn is_cancel_safe(&self) -> bool {
        self.is_cancel_safe
    }

    /// The trigger, or a future that does nothing if the trigger has been taken already.
    pub fn trigger(&mut self) -> Call {
        self.trigger.take().unwrap_or(Call::Finished(Ok(())))
    }

    /// Fails if `call` has finished although it has a trigger to wait for.
    pub fn check_not_early(&self, call: &Call) -> Outcome {
        if let Call::Finished(outcome) = call {
            outcome.clone()?;
            ensure(!self.must_wait || self.trigger.is_none(), "it finished before its trigger")?;
        }
        Ok(())
    }

    /// Awaits `waiter` while another thread runs the trigger, and then makes the last check.
    /// Nothing but the subject wakes the calling thread meanwhile, so a lost wake-up is a hang.
    pub async fn finish(mut self, waiter: impl Future<Output = Outcome>) -> Outcome {
        let trigger = self.trigger();
        let triggering = unspool::fork(async {
            // The waiter should get to its wait first.
            unspool::yield_now().await;
            trigger.await
        });
        let triggering = triggering.now();
        waiter.await?;
        triggering.join().await??;
        self.afterwards().await
    }

    pub async fn afterwards(mut self) -> Outcome {
        self.afterwards.take().unwrap_or(Call::Finished(Ok(()))).await
    }
}
