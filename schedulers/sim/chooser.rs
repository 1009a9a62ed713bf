//! Where every choice of a run comes from.
//!
//! A choice is a number, and zero is always the usual thing: the next thread in turn, the least
//! latency, no fault. So any run is a list of its *deviations*, and a shorter list is a simpler run.

use super::super::chance::Random;
use super::schedule::{Deviation, Plan};
use std::ops::RangeInclusive;
use std::time::Duration;

/// A step that draws zero this often in a row is waiting for another number, which a list may never
/// give it.
const MAX_ZEROS: u32 = 100_000;
/// PCT drops a thread at every so many picks, so that those which keep waking starve no other.
const PICKS_BETWEEN_DROPS: u64 = 1000;

/// What an exhaustive search tries at one choice, apart from zero.
pub(super) type Alternatives = RangeInclusive<u64>;

pub(super) struct Chooser {
    /// `None` for a list.
    random: Option<Random>,
    pct: Option<Pct>,
    planned: std::vec::IntoIter<Deviation>,
    position: u64,
    /// In a row, that the program has drawn in this step.
    zeros: u32,
    /// If they are wanted.
    pub(super) deviations: Option<Vec<Deviation>>,
    /// By position, if they are wanted.
    pub(super) alternatives: Option<Vec<Alternatives>>,
    /// How many times there has been more than one thread to pick from.
    pub(super) picks: u64,
}

/// Probabilistic concurrency testing: the ready thread with the highest of some random priorities
/// runs, and at a few random picks that thread drops below all others.
struct Pct {
    /// By thread number.
    priorities: Vec<i64>,
    drops: Vec<u64>,
    lowest: i64,
}

impl Chooser {
    pub(super) fn new(plan: &Plan) -> Self {
        let (random, pct, planned) = match *plan {
            Plan::Random { seed } => (Some(Random(seed)), None, Vec::new()),
            Plan::Pct { seed, depth, steps } => {
                let mut random = Random(seed);
                let drops = (1..depth).map(|_| random.up_to(steps.saturating_sub(1))).collect();
                (Some(random), Some(Pct { priorities: Vec::new(), drops, lowest: 0 }), Vec::new())
            }
            Plan::List(ref list) => (None, None, list.clone()),
        };
        let planned = planned.into_iter();
        Self {
            random,
            pct,
            planned,
            position: 0,
            zeros: 0,
            deviations: None,
            alternatives: None,
            picks: 0,
        }
    }

    fn decide(&mut self, others: Alternatives, draw: impl FnOnce(&mut Random) -> u64) -> u64 {
        if *others.end() == 0 {
            return 0;
        }
        let is_planned =
            self.planned.as_slice().first().is_some_and(|(at, _)| *at == self.position);
        let value = match &mut self.random {
            Some(random) => draw(random),
            None if is_planned => {
                self.planned.next().map_or(0, |(_, value)| value.min(*others.end()))
            }
            None => 0,
        };
        let deviation = (value != 0).then_some((self.position, value));
        self.deviations.iter_mut().for_each(|all| all.extend(deviation));
        self.alternatives.iter_mut().for_each(|all| all.push(others.clone()));
        self.position += 1;
        value
    }

    /// One of `count` things.
    pub(super) fn one_of(&mut self, count: usize) -> usize {
        let most = count.saturating_sub(1) as u64;
        self.decide(1..=most, |random| random.up_to(most)) as usize
    }

    /// [`one_of`](Self::one_of) for the program itself.
    pub(super) fn draw(&mut self, count: usize) -> usize {
        let value = self.one_of(count);
        self.zeros = if value == 0 && count > 1 { self.zeros + 1 } else { 0 };
        value
    }

    pub(super) fn is_stuck(&self) -> bool {
        self.zeros >= MAX_ZEROS
    }

    /// An amount, of which only the two ends are worth searching.
    pub(super) fn up_to(&mut self, most: u64) -> u64 {
        self.decide(most..=most, |random| random.up_to(most))
    }

    pub(super) fn duration(&mut self, range: &RangeInclusive<Duration>) -> Duration {
        let spread = range.end().saturating_sub(*range.start());
        *range.start()
            + Duration::from_nanos(self.up_to(spread.as_nanos().try_into().unwrap_or(u64::MAX)))
    }

    pub(super) fn happens(&mut self, chance: f64) -> bool {
        let draw = |random: &mut Random| u64::from(random.happens(chance));
        chance >= 1.0 || (chance > 0.0 && self.decide(1..=1, draw) == 1)
    }

    /// From 1 to `len`, and less than `len` with this chance.
    pub(super) fn shorten(&mut self, len: usize, chance: f64) -> usize {
        if len > 1 && self.happens(chance) { 1 + self.up_to(len as u64 - 2) as usize } else { len }
    }

    /// Which of the ready threads, given by number, is to run.
    pub(super) fn pick(&mut self, threads: impl ExactSizeIterator<Item = u64>) -> usize {
        let count = threads.len();
        let pick = self.picks;
        self.zeros = 0;
        self.picks += u64::from(count > 1);
        let (Some(pct), Some(random), 2..) = (&mut self.pct, &mut self.random, count) else {
            return self.one_of(count);
        };
        let ranked = threads
            .enumerate()
            .map(|(index, number)| (*pct.priority(number, random), index, number));
        let (_, index, number) = ranked.max().expect("there are at least two");
        if pct.drops.contains(&pick) || self.picks.is_multiple_of(PICKS_BETWEEN_DROPS) {
            self.demote(number);
        }
        self.decide(1..=count as u64 - 1, |_| index as u64) as usize
    }

    /// For a thread that lets others go first, as one that spins must.
    pub(super) fn demote(&mut self, thread: u64) {
        if let (Some(pct), Some(random)) = (&mut self.pct, &mut self.random) {
            pct.lowest -= 1;
            *pct.priority(thread, random) = pct.lowest;
        }
    }
}

impl Pct {
    fn priority(&mut self, thread: u64, random: &mut Random) -> &mut i64 {
        let count = self.priorities.len().max(thread as usize + 1);
        self.priorities.resize_with(count, || (random.next() >> 1) as i64);
        &mut self.priorities[thread as usize]
    }
}
