//! The groups that have threads queued or running, and which of them is furthest behind.

use super::super::super::sync::lock;
use super::super::hash::hash_number as hash;
use super::Group;
use hashbrown::HashTable;
use slab::Slab;
use std::collections::VecDeque;
use unspool::Thread;

/// How far behind the others a group that has been idle may start, in nanoseconds at the default weight.
const MAX_CREDIT: u64 = 5_000_000;
/// A group keeps its place until it has used this much more, which spares tiny turns the heap.
const GRAIN: u64 = 1_000;

pub(super) struct Lanes {
    lanes: Slab<Lane>,
    /// The keys of the lanes, by the serials of their groups.
    by_group: HashTable<usize>,
    /// A binary heap of the lanes that have a thread queued, with the least `used` first.
    order: Vec<Place>,
    /// What a group would have used that had always had its share.
    floor: u64,
    /// Of the groups that have lanes.
    total_weight: u64,
    len: usize,
    /// Made anew for each run, so its serial also names these lanes.
    ungrouped: Group,
}

struct Lane {
    group: Group,
    /// Nanoseconds, scaled to the default weight.
    used: u64,
    /// How far behind it was at its latest turn. It keeps what it is owed for having waited.
    owed: u64,
    threads: VecDeque<Thread>,
    running: usize,
    /// Its index in `order`, while it has threads.
    place: usize,
}

#[derive(Clone, Copy)]
struct Place {
    /// The lane's `used`, and then its group's serial.
    rank: u128,
    lane: usize,
}

impl Lane {
    #[inline]
    fn rank(&self) -> u128 {
        u128::from(self.used) << 64 | u128::from(self.group.serial())
    }
}

impl Lanes {
    pub(super) fn new() -> Self {
        Self {
            lanes: Slab::new(),
            by_group: HashTable::new(),
            order: Vec::new(),
            floor: 0,
            total_weight: 0,
            len: 0,
            ungrouped: Group::new("ungrouped", Group::DEFAULT_WEIGHT),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(super) fn push(&mut self, thread: Thread) {
        let serial = thread.tag().unwrap_or(&self.ungrouped).serial();
        let known =
            self.by_group.find(hash(serial), |key| self.lanes[*key].group.serial() == serial);
        let key = known.copied().unwrap_or_else(|| self.open(&thread));
        let lane = &mut self.lanes[key];
        lane.threads.push_back(thread);
        self.len += 1;
        if lane.threads.len() == 1 {
            lane.used = lane.used.max(self.floor.saturating_sub(lane.owed.max(MAX_CREDIT)));
            self.order.push(Place { rank: lane.rank(), lane: key });
            self.sift_up(self.order.len() - 1);
        }
    }

    /// Also gives the key of the lane to [`charge`](Self::charge), which stays until then.
    #[inline]
    pub(super) fn pop(&mut self) -> Option<(Thread, usize)> {
        let key = self.order.first()?.lane;
        let lane = &mut self.lanes[key];
        let thread = lane.threads.pop_front()?;
        (lane.running, lane.owed) = (lane.running + 1, self.floor.saturating_sub(lane.used));
        (self.floor, self.len) = (lane.used.max(self.floor), self.len - 1);
        if lane.threads.is_empty() {
            self.order.swap_remove(0);
            self.sift_down(0);
        }
        Some((thread, key))
    }

    #[inline(always)]
    pub(super) fn charge(&mut self, key: usize, nanoseconds: u64) {
        let lane = &mut self.lanes[key];
        let scaled = nanoseconds.saturating_mul(Group::DEFAULT_WEIGHT.into());
        self.floor = self.floor.saturating_add(scaled / self.total_weight);
        // At least one, so that groups take turns even on a coarse clock.
        lane.used = lane.used.saturating_add((scaled / u64::from(lane.group.weight())).max(1));
        lane.running -= 1;
        if !lane.threads.is_empty() {
            let (index, place) = (lane.place, &mut self.order[lane.place]);
            if nanoseconds == 0 || lane.used - (place.rank >> 64) as u64 >= GRAIN {
                place.rank = lane.rank();
                self.sift_down(index);
            }
        } else if lane.running == 0 {
            self.close(key);
        }
    }

    #[inline(never)]
    fn open(&mut self, thread: &Thread) -> usize {
        let group = thread.tag().unwrap_or(&self.ungrouped).clone();
        let here = lock(&group.0.used).filter(|(lanes, _)| *lanes == self.ungrouped.serial());
        let (used, serial) = (here.map_or(self.floor, |(_, used)| used), group.serial());
        self.total_weight += u64::from(group.weight());
        let threads = VecDeque::new();
        let key = self.lanes.insert(Lane { group, used, owed: 0, threads, running: 0, place: 0 });
        self.by_group.insert_unique(hash(serial), key, |key| hash(self.lanes[*key].group.serial()));
        key
    }

    #[inline(never)]
    fn close(&mut self, key: usize) {
        let Lane { group, used, .. } = self.lanes.remove(key);
        *lock(&group.0.used) = Some((self.ungrouped.serial(), used));
        self.total_weight -= u64::from(group.weight());
        if let Ok(entry) = self.by_group.find_entry(hash(group.serial()), |other| *other == key) {
            entry.remove();
        }
    }

    fn sift_up(&mut self, mut index: usize) {
        let moving = self.order[index];
        while index > 0 && self.order[(index - 1) / 2].rank > moving.rank {
            self.put(index, self.order[(index - 1) / 2]);
            index = (index - 1) / 2;
        }
        self.put(index, moving);
    }

    fn sift_down(&mut self, mut index: usize) {
        let Some(&moving) = self.order.get(index) else { return };
        while let Some(left) = self.order.get(2 * index + 1) {
            let is_right =
                self.order.get(2 * index + 2).is_some_and(|right| right.rank < left.rank);
            let child = 2 * index + 1 + usize::from(is_right);
            if self.order[child].rank > moving.rank {
                break;
            }
            self.put(index, self.order[child]);
            index = child;
        }
        self.put(index, moving);
    }

    #[inline]
    fn put(&mut self, index: usize, place: Place) {
        (self.order[index], self.lanes[place.lane].place) = (place, index);
    }
}
