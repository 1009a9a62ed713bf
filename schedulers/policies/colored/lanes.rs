//! The steps that wait for the baton, for each colour that has one.

use super::color::Color;
use super::run_queue::Step;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;
use std::collections::VecDeque;

/// A table that is empty keeps no more room than this.
const MAX_IDLE_LANES: usize = 256;

#[derive(Default)]
pub(super) struct Lanes(HashTable<(Color, VecDeque<Step>)>);

#[inline]
fn hash(Color(color): Color) -> u64 {
    let product = u64::from(color).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ (product >> 32)
}

impl Lanes {
    /// Puts the step in its lane, or gives it back with a new baton.
    #[inline]
    pub(super) fn enter(&mut self, step: Step) -> Option<Step> {
        let color = step.color;
        match self.0.entry(hash(color), |lane| lane.0 == color, |lane| hash(lane.0)) {
            Entry::Occupied(lane) => lane.into_mut().1.push_back(step),
            Entry::Vacant(lane) => {
                lane.insert((color, VecDeque::new()));
                return Some(step);
            }
        }
        None
    }

    /// The step that gets the baton next. If there is none, the baton is gone.
    #[inline]
    pub(super) fn pass_baton(&mut self, color: Color) -> Option<Step> {
        let mut lane = self.0.find_entry(hash(color), |lane| lane.0 == color).ok()?;
        let next = lane.get_mut().1.pop_front();
        if next.is_none() {
            lane.remove();
            if self.0.is_empty() && self.0.capacity() > MAX_IDLE_LANES {
                self.0 = HashTable::new();
            }
        }
        next
    }

    #[inline]
    pub(super) fn waiting(&self, color: Color) -> usize {
        self.0.find(hash(color), |lane| lane.0 == color).map_or(0, |lane| lane.1.len())
    }

    pub(super) fn take_pinned_to(&mut self, worker: usize) -> Vec<Step> {
        let is_pinned = |step: &Step| step.pinned_to.map(usize::from) == Some(worker);
        let mut pinned = Vec::new();
        for (_, lane) in &mut self.0 {
            let own: VecDeque<Step>;
            (own, *lane) = lane.drain(..).partition(is_pinned);
            pinned.extend(own);
        }
        pinned
    }
}
