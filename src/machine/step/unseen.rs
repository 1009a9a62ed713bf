//! Moving what one step has asked for to a step of another thread.

use super::{CALLS, FORK, Step, WAIT};
use crate::machine::backlog::Asked;
use crate::trace::{Request, Wait};

/// What a step asked for, and no scheduler has seen.
pub(crate) struct Unseen {
    calls: Vec<Asked>,
    requests: Vec<Request>,
}

impl Unseen {
    pub(crate) fn is_empty(&self) -> bool {
        self.calls.is_empty() && self.requests.is_empty()
    }
}

impl Step {
    pub(crate) fn take_unseen(&self) -> Unseen {
        self.asked.set(self.asked.get() & !(FORK | CALLS | WAIT));
        let mut wait = self.wait.replace(Wait::EMPTY);
        wait.close();
        let first = self.child.take().map(Asked::Fork);
        let calls = first.into_iter().chain(self.calls.take()).collect();
        Unseen { calls, requests: wait.drain().collect() }
    }

    /// Leaves `unseen` empty.
    pub(crate) fn ask_unseen(&self, unseen: &mut Unseen) {
        unseen.calls.drain(..).for_each(|call| self.push_call(call));
        unseen.requests.drain(..).for_each(|request| self.ask_wait(|| request));
    }
}
