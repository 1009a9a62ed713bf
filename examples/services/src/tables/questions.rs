//! The calls that this side has made.

use super::{Fault, violation};

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Free,
    Asked,
    /// Answered, and its results can still be called.
    Returned,
    /// Given up before its answer came.
    Cancelled,
}

#[derive(Default)]
pub(super) struct Questions {
    /// By number. `capnp-rpc` always takes the lowest that is free.
    states: Vec<State>,
    /// How many are `Asked` or `Returned`.
    open: usize,
}

impl Questions {
    pub(super) fn is_empty(&self) -> bool {
        self.open == 0
    }

    pub(super) fn ask(&mut self, id: u32) {
        if self.states.len() <= id as usize {
            self.states.resize(id as usize + 1, State::Free);
        }
        self.set(id, State::Asked);
    }

    /// Returns whether the caller still wants the answer.
    pub(super) fn on_return(&mut self, id: u32, is_finished: bool) -> Result<bool, Fault> {
        let state = self.states.get(id as usize).copied().unwrap_or_default();
        match state {
            State::Asked if !is_finished => self.set(id, State::Returned),
            State::Asked | State::Cancelled => self.set(id, State::Free),
            State::Free | State::Returned => {
                return violation("answered a call that is not pending");
            }
        }
        Ok(state == State::Asked)
    }

    pub(super) fn finish(&mut self, id: u32) {
        let is_pending = self.states[id as usize] == State::Asked;
        self.set(id, if is_pending { State::Cancelled } else { State::Free });
    }

    fn set(&mut self, id: u32, new: State) {
        let is_open = |state: State| usize::from(matches!(state, State::Asked | State::Returned));
        let old = std::mem::replace(&mut self.states[id as usize], new);
        self.open = self.open + is_open(new) - is_open(old);
    }
}
