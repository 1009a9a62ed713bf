//! The colours that have a baton, and the steps that wait for one.

use super::super::hash::hash_number;
use super::color::Color;
use super::run_queue::Step;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use std::collections::VecDeque;

/// A table that is empty keeps no more room than this.
const MAX_IDLE: usize = 256;

#[derive(Default)]
pub(super) struct Lanes {
    batons: HashTable<Color>,
    /// None is empty. They are apart because a colour of one thread never needs one.
    lanes: HashTable<(Color, VecDeque<Step>)>,
}

#[inline]
fn hash(&Color(color): &Color) -> u64 {
    hash_number(color.into())
}

impl Lanes {
    /// Puts the step in its lane, or gives it back with a new baton.
    #[inline]
    pub(super) fn enter(&mut self, step: Step) -> Option<Step> {
        let (color, key) = (step.color, hash(&step.color));
        if let Entry::Vacant(baton) = self.batons.entry(key, |other| *other == color, hash) {
            baton.insert(color);
            return Some(step);
        }
        let lane = self.lanes.entry(key, |lane| lane.0 == color, |lane| hash(&lane.0));
        lane.or_insert_with(|| (color, VecDeque::new())).into_mut().1.push_back(step);
        None
    }

    /// The step that gets the baton next. If there is none, the baton is gone.
    #[inline]
    pub(super) fn pass_baton(&mut self, color: Color) -> Option<Step> {
        if let Ok(mut lane) = self.lanes.find_entry(hash(&color), |lane| lane.0 == color) {
            let next = lane.get_mut().1.pop_front();
            if lane.get().1.is_empty() {
                lane.remove();
            }
            return next;
        }
        self.batons.find_entry(hash(&color), |other| *other == color).ok()?.remove();
        if self.batons.is_empty() && self.batons.capacity() > MAX_IDLE {
            *self = Self::default();
        }
        None
    }

    #[inline]
    pub(super) fn waiting(&self, color: Color) -> usize {
        self.lanes.find(hash(&color), |lane| lane.0 == color).map_or(0, |lane| lane.1.len())
    }

    pub(super) fn take_pinned_to(&mut self, worker: usize) -> Vec<Step> {
        let is_pinned = |step: &Step| step.pinned_to.map(usize::from) == Some(worker);
        let mut pinned = Vec::new();
        self.lanes.retain(|(_, lane)| {
            let own: VecDeque<Step>;
            (own, *lane) = lane.drain(..).partition(is_pinned);
            pinned.extend(own);
            !lane.is_empty()
        });
        pinned
    }
}
