//! One worker's eligible steps, and the choice among them.

use super::super::Priority;
use super::color::{Color, Hop};
use std::cmp::Reverse;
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
    pub(super) pinned_to: Option<usize>,
}

impl Step {
    pub(super) fn new(mut thread: Thread, worker: usize) -> Self {
        Self {
            color: thread.tag().copied().unwrap_or_default(),
            priority: Priority::of(&thread),
            is_hop: thread.tag_mut().is_some_and(|Hop(is_due)| std::mem::take(is_due)),
            pinned_to: thread.pinned_to().map(|_| worker),
            thread,
        }
    }
}

#[derive(Default)]
pub(super) struct RunQueue {
    /// The hops, and then the others.
    parts: [Part; 2],
    pinned: usize,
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

    pub(super) fn push(&mut self, step: Step) {
        self.pinned += usize::from(step.pinned_to.is_some());
        self.parts[usize::from(!step.is_hop)].steps.push_back(step);
    }

    pub(super) fn pop(&mut self, window: usize, last: Option<Color>) -> Option<Step> {
        let overdue = self.parts.iter().position(|part| part.passed_over >= PATIENCE);
        let chosen = overdue.map(|part| (part, 0)).or_else(|| self.heaviest(window, last))?;
        for (index, part) in self.parts.iter_mut().enumerate() {
            let is_passed_over = !part.steps.is_empty() && chosen != (index, 0);
            part.passed_over = if is_passed_over { part.passed_over + 1 } else { 0 };
        }
        let step = self.parts[chosen.0].steps.remove(chosen.1)?;
        self.pinned -= usize::from(step.pinned_to.is_some());
        Some(step)
    }

    /// The part, and the place in it.
    fn heaviest(&self, window: usize, last: Option<Color>) -> Option<(usize, usize)> {
        let weight = |step: &Step| i16::from(step.priority.0) + i16::from(Some(step.color) == last);
        let places = self.parts.iter().enumerate().flat_map(|(index, part)| {
            part.steps
                .iter()
                .enumerate()
                .map(move |(place, step)| (Reverse(weight(step)), (index, place)))
        });
        places.take(window).min().map(|(_, place)| place)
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
        taken
    }
}
