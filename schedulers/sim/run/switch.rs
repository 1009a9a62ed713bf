//! The points within a step at which the simulator may switch threads.

use super::super::super::sync::lock;
use super::super::clock::later;
use super::nodes::{BUDGET, Who};
use super::{Run, STEP};
use std::time::Duration;

impl Run<'_> {
    /// Does before a call or a wait all that the loop does between two steps. Returns `None` if
    /// the thread is to go on, and otherwise for how long it stalls.
    pub(super) fn stop_here(
        &mut self,
        who: Who,
        streak: &mut u32,
        has_unseen_nodes: bool,
    ) -> Option<Duration> {
        let stall = self.stall();
        if !stall.is_zero() || streak.wrapping_add(1).is_multiple_of(BUDGET) || self.is_loop_due() {
            return Some(stall);
        }
        self.clock.advance_to(later(self.clock.time(), STEP));
        self.collect(who.host);
        self.fire_due_events();
        lock(&self.control.net).current = who.host;
        let mut chooser = lock(&self.control.chooser);
        // The running thread is the usual choice.
        let number =
            |index: usize| index.checked_sub(1).map_or(who, |at| self.ready[at].who).number;
        if let Some(index) = chooser.pick((0..self.ready.len() + 1).map(number)).checked_sub(1) {
            self.picked = self.ready.remove(index);
            return Some(Duration::ZERO);
        }
        // A child of this step can be picked only once the step has ended.
        if has_unseen_nodes && chooser.one_of(2) == 1 {
            return Some(Duration::ZERO);
        }
        (self.steps, *streak) = (self.steps + 1, streak.wrapping_add(1));
        None
    }

    /// Whether there is something that only the loop can do.
    fn is_loop_due(&self) -> bool {
        self.steps >= self.settings.max_steps
            || !self.control.commands.borrow().is_empty()
            || lock(&self.control.chooser).is_stuck()
    }
}
