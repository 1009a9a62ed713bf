//! One worker's eligible steps, and the choice among them.

use super::super::Priority;
use super::color::{Color, Hop};
use std::collections::VecDeque;
use unspool::Thread;

/// How many times the head of a part may be passed over.
const PATIENCE: u32 = 16;
/// The most steps that one theft takes, so that the victim is not locked out for long.
const MAX_THEFT: usize = 256;

pub(super) struct Step {
    pub(super) thread: Thread,
    pub(super) color: Color,
    priority: Priority,
    is_hop: bool,
    pub(super) pinned_to: Option<u16>,
}

impl Step {
    #[inline]
    pub(super) fn new(mut thread: Thread, worker: usize) -> Self {
        Self {
            color: thread.tag().copied().unwrap_or_default(),
            priority: Priority::of(&thread),
            is_hop: matches!(thread.tag(), Some(Hop(true))) && thread.set_tag(Hop(false)).is_some(),
            pinned_to: thread.pinned_to().map(|_| u16::try_from(worker).expect("too many workers")),
            thread,
        }
    }
}

pub(super) struct RunQueue {
    /// The hops, and then the others.
    parts: [Part; 2],
    pinned: usize,
    /// How many steps are compared.
    pub(super) window: usize,
    /// The colour that was popped last.
    last: Option<Color>,
    /// Whether that colour's next step may be in the window.
    may_see_last: bool,
    /// How many steps have a priority.
    weighted: usize,
}

impl Default for RunQueue {
    fn default() -> Self {
        let parts = Default::default();
        Self { parts, pinned: 0, window: 8, last: None, may_see_last: false, weighted: 0 }
    }
}

#[derive(Default)]
struct Part {
    steps: VecDeque<Step>,
    passed_over: u32,
}

impl RunQueue {
    pub(super) fn len(&self) -> usize {
        self.parts.iter().map(|part| part.steps.len()).sum()
    }

    pub(super) fn movable(&self) -> usize {
        self.len() - self.pinned
    }

    #[inline]
    pub(super) fn push(&mut self, step: Step) {
        self.pinned += usize::from(step.pinned_to.is_some());
        self.weighted += usize::from(step.priority != Priority(0));
        self.may_see_last |=
            Some(step.color) == self.last && (step.is_hop || self.len() < self.window);
        self.parts[usize::from(!step.is_hop)].steps.push_back(step);
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Step> {
        let [hops, others] = &mut self.parts;
        let step = if self.weighted == 0 && !self.may_see_last && hops.steps.is_empty() {
            others.passed_over = 0;
            others.steps.pop_front()
        } else {
            self.choose()
        }?;
        self.pinned -= usize::from(step.pinned_to.is_some());
        self.weighted -= usize::from(step.priority != Priority(0));
        (self.last, self.may_see_last) = (Some(step.color), false);
        Some(step)
    }

    #[inline(never)]
    fn choose(&mut self) -> Option<Step> {
        let overdue = self.parts.iter().position(|part| part.passed_over >= PATIENCE);
        let chosen = overdue.map(|part| (part, 0)).or_else(|| self.heaviest())?;
        for (index, part) in self.parts.iter_mut().enumerate() {
            let is_passed_over = !part.steps.is_empty() && chosen != (index, 0);
            part.passed_over = if is_passed_over { part.passed_over + 1 } else { 0 };
        }
        let steps = &mut self.parts[chosen.0].steps;
        if chosen.1 == 0 { steps.pop_front() } else { steps.remove(chosen.1) }
    }

    /// The part, and the place in it.
    #[inline]
    fn heaviest(&self) -> Option<(usize, usize)> {
        let Self { mut window, last, .. } = *self;
        let (mut heaviest, mut most) = (None, i16::MIN);
        for (index, part) in self.parts.iter().enumerate() {
            for (place, step) in part.steps.iter().take(window).enumerate() {
                let weight = i16::from(step.priority.0) + i16::from(Some(step.color) == last);
                if weight > most {
                    (heaviest, most) = (Some((index, place)), weight);
                }
            }
            window = window.saturating_sub(part.steps.len());
        }
        heaviest
    }

    /// The oldest half of what is not pinned.
    pub(super) fn take_half(&mut self) -> Vec<Step> {
        let wanted = self.movable().div_ceil(2).min(MAX_THEFT);
        let mut taken = Vec::with_capacity(wanted);
        for Part { steps, passed_over } in &mut self.parts {
            let mut pinned = Vec::new();
            while taken.len() < wanted
                && let Some(step) = steps.pop_front()
            {
                if step.pinned_to.is_some() { &mut pinned } else { &mut taken }.push(step);
            }
            pinned.into_iter().rev().for_each(|step| steps.push_front(step));
            if steps.is_empty() {
                *passed_over = 0;
            }
        }
        self.weighted -= taken.iter().filter(|step| step.priority != Priority(0)).count();
        self.may_see_last = true;
        taken
    }
}
