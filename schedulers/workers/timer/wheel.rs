//! A hierarchical timing wheel (Varghese and Lauck): a state machine that is handed the time.
//!
//! Time is counted in ticks, written in base 64. A timer lies at the level of the highest digit in
//! which its tick differs from the present one, in the slot of that digit. When the present reaches
//! a slot, its timers fire or move to a lower level. So all operations take constant time.

use super::super::paged_slab::{Key, PagedSlab};
use std::num::NonZeroU64;

const DIGIT_BITS: u32 = 6;
const SLOTS: usize = 1 << DIGIT_BITS;
const LEVELS: usize = 8;
/// Later ticks count as this one: 8,900 years of milliseconds.
const LAST_TICK: u64 = (1 << TICK_BITS) - 1;
const TICK_BITS: u32 = DIGIT_BITS * LEVELS as u32;

pub(super) struct Wheel<W> {
    timers: PagedSlab<Timer<W>>,
    /// The oldest timer of each occupied slot, whose timers form a ring.
    heads: [u32; LEVELS * SLOTS],
    /// For each level, a bit for each slot that has timers.
    occupied: [u64; LEVELS],
    present: u64,
    last_serial: u16,
}

/// Three words with a thin waiter, as every sleeping thread has one.
struct Timer<W> {
    /// Present exactly while the timer is in a ring.
    waiter: Option<W>,
    /// The serial above the tick. It is never zero, which leaves the slab a niche for its tag.
    serial_and_tick: NonZeroU64,
    previous: u32,
    next: u32,
}

impl<W> Timer<W> {
    fn tick(&self) -> u64 {
        self.serial_and_tick.get() & LAST_TICK
    }

    fn serial(&self) -> u32 {
        (self.serial_and_tick.get() >> TICK_BITS) as u32
    }
}

/// What came of [`Wheel::arm`].
#[derive(Debug, PartialEq)]
pub(super) enum Armed<W> {
    /// With the waiter that it replaced.
    Waiting(Option<W>),
    AlreadyDue(W),
    Cancelled(W),
}

impl<W> Wheel<W> {
    pub(super) fn new() -> Self {
        let (heads, occupied) = ([0; LEVELS * SLOTS], [0; LEVELS]);
        Self { timers: PagedSlab::new(), heads, occupied, present: 0, last_serial: 0 }
    }

    pub(super) fn create(&mut self, tick: u64) -> Key {
        self.last_serial = self.last_serial.checked_add(1).unwrap_or(1);
        let packed = u64::from(self.last_serial) << TICK_BITS | tick.min(LAST_TICK);
        let serial_and_tick = NonZeroU64::new(packed).expect("serials start at 1");
        let timer = Timer { waiter: None, serial_and_tick, previous: 0, next: 0 };
        Key { index: self.timers.insert(timer), serial: self.last_serial.into() }
    }

    pub(super) fn waiter(&self, key: Key) -> Option<&W> {
        self.get(key)?.waiter.as_ref()
    }

    pub(super) fn arm(&mut self, key: Key, waiter: W) -> Armed<W> {
        if self.get(key).is_none() {
            return Armed::Cancelled(waiter);
        }
        let timer = &mut self.timers[key.index];
        if timer.tick() <= self.present {
            return Armed::AlreadyDue(waiter);
        }
        let replaced = timer.waiter.replace(waiter);
        if replaced.is_none() {
            self.link(key.index);
        }
        Armed::Waiting(replaced)
    }

    pub(super) fn cancel(&mut self, key: Key) -> Option<W> {
        let timer = self.get(key)?;
        if timer.waiter.is_some() {
            self.unlink(key.index, self.slot_of(timer.tick()));
        }
        self.timers.remove(key.index)?.waiter
    }

    /// The tick at which [`advance`](Self::advance) next has work. No timer is due before it.
    pub(super) fn next_event(&self) -> Option<u64> {
        self.next_slot().map(|(_, start)| start)
    }

    /// Moves the present to `now`, and fires the timers that are due, earliest first.
    pub(super) fn advance(&mut self, now: u64, mut fire: impl FnMut(W)) {
        while let Some((slot, start)) = self.next_slot().filter(|&(_, start)| start <= now) {
            self.present = start;
            while self.is_occupied(slot) {
                let index = self.heads[slot];
                self.unlink(index, slot);
                let timer = &mut self.timers[index];
                let is_due = timer.tick() <= start;
                match timer.waiter.take_if(|_| is_due) {
                    Some(waiter) => fire(waiter),
                    None => self.link(index),
                }
            }
        }
        self.present = self.present.max(now);
    }

    /// Takes every waiter. The timers stay, and can be armed again.
    pub(super) fn disarm_all(&mut self, mut take: impl FnMut(W)) {
        while let Some((slot, _)) = self.next_slot() {
            let index = self.heads[slot];
            self.unlink(index, slot);
            self.timers[index].waiter.take().into_iter().for_each(&mut take);
        }
    }

    fn get(&self, key: Key) -> Option<&Timer<W>> {
        self.timers.get(key.index).filter(|timer| timer.serial() == key.serial)
    }

    /// Where a timer that is not yet due lies. That holds until the present reaches the slot.
    fn slot_of(&self, tick: u64) -> usize {
        let level = (tick ^ self.present).ilog2() / DIGIT_BITS;
        level as usize * SLOTS + (tick >> (level * DIGIT_BITS)) as usize % SLOTS
    }

    fn is_occupied(&self, slot: usize) -> bool {
        self.occupied[slot / SLOTS] & 1 << (slot % SLOTS) != 0
    }

    /// The earliest occupied slot, and the tick at which it starts.
    fn next_slot(&self) -> Option<(usize, u64)> {
        let level = self.occupied.iter().position(|&slots| slots != 0)?;
        let digit = self.occupied[level].trailing_zeros();
        let shift = level as u32 * DIGIT_BITS;
        let higher_digits = self.present >> (shift + DIGIT_BITS) << (shift + DIGIT_BITS);
        Some((level * SLOTS + digit as usize, higher_digits | u64::from(digit) << shift))
    }

    /// Adds a timer that is not yet due to the end of its slot's ring.
    fn link(&mut self, index: u32) {
        let slot = self.slot_of(self.timers[index].tick());
        let (previous, next) = if self.is_occupied(slot) {
            (self.timers[self.heads[slot]].previous, self.heads[slot])
        } else {
            self.occupied[slot / SLOTS] |= 1 << (slot % SLOTS);
            self.heads[slot] = index;
            (index, index)
        };
        let timer = &mut self.timers[index];
        (timer.previous, timer.next) = (previous, next);
        self.timers[previous].next = index;
        self.timers[next].previous = index;
    }

    fn unlink(&mut self, index: u32, slot: usize) {
        let Timer { previous, next, .. } = self.timers[index];
        self.timers[previous].next = next;
        self.timers[next].previous = previous;
        if next == index {
            self.occupied[slot / SLOTS] &= !(1 << (slot % SLOTS));
        } else if self.heads[slot] == index {
            self.heads[slot] = next;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use std::collections::BTreeSet;

    #[derive(Clone, Debug)]
    enum Action {
        Arm(u64),
        Cancel(prop::sample::Index),
        Advance(u64),
    }

    /// Spans of every order of magnitude, so that every level is used.
    fn span() -> impl Strategy<Value = u64> {
        (0..40u32, any::<u64>()).prop_map(|(bits, random)| random % (1 << bits))
    }

    fn action() -> impl Strategy<Value = Action> {
        prop_oneof![
            3 => span().prop_map(Action::Arm),
            1 => any::<prop::sample::Index>().prop_map(Action::Cancel),
            1 => span().prop_map(Action::Advance),
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn fires_what_a_sorted_set_would(actions in prop::collection::vec(action(), 0..200)) {
            let (mut wheel, mut model) = (Wheel::new(), BTreeSet::new());
            let (mut made, mut now) = (Vec::new(), 0);
            for action in actions {
                match action {
                    Action::Arm(span) => {
                        let timer = (now + span, made.len());
                        let key = wheel.create(timer.0);
                        made.push((key, timer));
                        if span == 0 {
                            prop_assert_eq!(wheel.arm(key, timer), Armed::AlreadyDue(timer));
                        } else {
                            prop_assert_eq!(wheel.arm(key, timer), Armed::Waiting(None));
                            prop_assert_eq!(wheel.arm(key, timer), Armed::Waiting(Some(timer)));
                            model.insert(timer);
                        }
                    }
                    Action::Cancel(_) if made.is_empty() => {}
                    Action::Cancel(pick) => {
                        let &(key, timer) = pick.get(&made);
                        prop_assert_eq!(wheel.cancel(key), model.take(&timer));
                        prop_assert_eq!(wheel.arm(key, timer), Armed::Cancelled(timer));
                    }
                    Action::Advance(span) => {
                        now += span;
                        let mut fired = Vec::new();
                        wheel.advance(now, |timer| fired.push(timer));
                        let later = model.split_off(&(now + 1, 0));
                        prop_assert_eq!(fired, Vec::from_iter(std::mem::replace(&mut model, later)));
                    }
                }
                match (wheel.next_event(), model.first()) {
                    (Some(event), Some(&(due, _))) => prop_assert!(now < event && event <= due),
                    (event, first) => prop_assert!(event.is_none() && first.is_none()),
                }
            }
        }
    }
}
