//! How a loop shares its work, looks for more, and rests.

use super::super::super::sync::atomic::Ordering::Relaxed;
use super::super::hooks;
use super::super::linger::linger;
use super::super::rest::Sleep;
use super::super::team::Member;
use super::WorkerLoop;
use std::time::{Duration, Instant};
use unspool::trace::{Layer, Policy, Thread};

/// How long a worker on watch sleeps. One that has not moved in that time counts as stuck.
const NAP: Duration = Duration::from_millis(2);

impl<P: Policy, L: Layer> WorkerLoop<'_, P, L> {
    pub(super) fn share_backlog(&mut self) {
        // This worker is about to run one itself.
        let has_backlog = self.ready.surplus() > 1;
        self.member().has_backlog.store(has_backlog, Relaxed);
        if has_backlog && let Some(idle) = self.team.rest.call(true) {
            if !self.ready.is_shared {
                self.ready.hand_over(idle);
            }
            self.team.nudge(Some(idle));
        }
    }

    /// What a loop does when its queue is empty.
    #[inline(never)]
    pub(super) fn find_work(&mut self) -> Option<Thread> {
        let (ready, team, index) = (self.ready, self.team, self.ready.index);
        self.pace.restart();
        if team.members.len() == 1 {
            return self.park(|this| {
                if this.workers.is_time_paused() {
                    return this.rest_in_paused_time();
                }
                let has_mail = team.is_guest() && linger(|| team.inbox(index).has_mail());
                // The poll is made either way, so that a stream of mail starves no socket or timer.
                this.poll(has_mail.then_some(Duration::ZERO));
                ready.pop()
            });
        }
        self.member().has_backlog.store(false, Relaxed);
        let has_backlog = |other: &usize| team.members[*other].has_backlog.load(Relaxed);
        let mut found = None;
        if ready.is_shared && team.others(index).any(|other| has_backlog(&other)) {
            // Its own sockets come first, so that connections move only to a worker that is idle.
            self.poll(Some(Duration::ZERO));
            found = ready.pop().or_else(|| ready.steal(team.others(index).filter(has_backlog)));
        }
        if found.is_none() {
            found = self.park(Self::rest);
            self.beat();
            team.nudge(team.rest.get_up(index));
        }
        self.beat();
        found
    }

    /// Repeats `sleep` until it finds a thread or the team stops, between the hooks.
    #[inline(always)]
    fn park(&mut self, mut sleep: impl FnMut(&mut Self) -> Option<Thread>) -> Option<Thread> {
        let (ready, team) = (self.ready, self.team);
        let mut found = None;
        if team.hooks.park.is_some() {
            // It is not idle if it has mail, and the hook may wake a thread.
            self.take_woken();
            if let Some(thread) = ready.pop() {
                return Some(thread);
            }
            hooks::call(&team.hooks.park, ready.index);
            found = ready.pop();
        }
        while found.is_none() && !team.is_stopping() {
            found = sleep(self);
        }
        hooks::call(&team.hooks.unpark, ready.index);
        found
    }

    /// Looks for work, and if there is none lets time jump to the next timer.
    #[cold]
    fn rest_in_paused_time(&mut self) -> Option<Thread> {
        // First, because a job wakes its thread before it stops counting.
        let must_wait = self.workers.has_work_elsewhere();
        self.poll(Some(Duration::ZERO));
        self.ready.pop().or_else(|| {
            let has_skipped = !must_wait && self.workers.skip_to_next_timer();
            self.poll(if has_skipped { Some(Duration::ZERO) } else { must_wait.then_some(NAP) });
            self.ready.pop()
        })
    }

    /// Serves the loops that this one is a substitute for, and returns how long it may now sleep.
    #[cold]
    pub(super) fn stand_in(&mut self, timeout: Option<Duration>) -> Duration {
        let queued = self.ready.len();
        self.team.stands_in_for.iter().for_each(|blocked| self.workers.stand_in_for(blocked));
        // Their events may have woken threads that have come here since.
        let most = if self.ready.len() > queued { Duration::ZERO } else { NAP / 2 };
        timeout.map_or(most, |timeout| timeout.min(most))
    }

    /// Sleeps once, and looks for work.
    fn rest(&mut self) -> Option<Thread> {
        let (ready, team, index) = (self.ready, self.team, self.ready.index);
        let sleep = team.rest.lie_down(index);
        self.poll((sleep == Sleep::Nap).then_some(NAP));
        ready
            .pop()
            .or_else(|| team.rest.is_called(index).then(|| ready.steal(team.others(index)))?)
            .or_else(|| self.relieve_stuck_workers())
    }

    /// Takes over from workers that have been in one stride for a whole nap.
    fn relieve_stuck_workers(&mut self) -> Option<Thread> {
        let (ready, team, now) = (self.ready, self.team, Instant::now());
        if now - self.last_watch < NAP {
            return None;
        }
        self.last_watch = now;
        team.others(ready.index).find_map(|other| {
            let pulse = team.members[other].pulse.load(Relaxed);
            let has_moved = std::mem::replace(&mut self.pulses[other], pulse) != pulse;
            if has_moved || !team.rest.is_active(other) {
                return None;
            }
            self.workers.stand_in_for(&team.members[other].remote);
            self.take_woken();
            ready.steal([other]).or_else(|| ready.pop())
        })
    }

    pub(super) fn beat(&self) {
        let pulse = &self.member().pulse;
        pulse.store(pulse.load(Relaxed).wrapping_add(1), Relaxed);
    }

    fn member(&self) -> &Member {
        &self.team.members[self.ready.index]
    }
}
