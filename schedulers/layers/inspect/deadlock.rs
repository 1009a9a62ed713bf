//! Finds the cycles among threads that can never go on.
//!
//! A parked thread's record is exact: it cannot take or give up a lock without a step. So a cycle is
//! real if no thread that it rests on has moved between two looks, however busy the others are.

use super::record::{Awaited, Record};
use super::registry::{Registry, Slot};
use super::{ThreadInfo, ThreadState};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use unspool::trace::{Resource, ResourceKind, ThreadId};

/// Threads that wait for each other in a circle, from
/// [`Inspector::deadlocks`](super::Inspector::deadlocks).
#[derive(Clone, Debug)]
pub struct Deadlock {
    threads: Vec<ThreadInfo>,
    resources: Vec<Resource>,
}

impl Deadlock {
    /// Each waits for the next, and the last for the first. The oldest is first.
    pub fn threads(&self) -> &[ThreadInfo] {
        &self.threads
    }

    /// What each of those wants.
    pub fn resources(&self) -> &[Resource] {
        &self.resources
    }
}

/// A parked thread that waits for nothing but other threads.
struct Suspect {
    slot: Slot,
    id: ThreadId,
    /// Its number, its count of steps, and when it began to wait.
    stay: (u64, u16, i64),
    wants: Vec<Resource>,
    holds: Vec<Resource>,
}

fn stay(record: &Record) -> Option<(u64, u16, i64)> {
    (record.state == ThreadState::Waiting).then(|| (record.number(), record.steps, record.since))
}

impl Suspect {
    fn new(slot: &Slot, record: &Record) -> Option<Self> {
        let want = |wait: &Awaited| match wait {
            Awaited::Threads(resource) => Some(**resource),
            _ => None,
        };
        let stay = stay(record).filter(|_| !record.waits().is_empty())?;
        let wants = record.waits().iter().map(want).collect::<Option<_>>()?;
        Some(Self {
            slot: slot.clone(),
            id: record.id,
            stay,
            wants,
            holds: record.holds().to_vec(),
        })
    }

    fn number(&self) -> u64 {
        self.stay.0
    }

    fn has_not_moved(&self) -> bool {
        self.slot.with(|record| stay(record)).flatten() == Some(self.stay)
    }
}

/// Something that suspects want, in the way in which they want it.
#[derive(Default)]
struct Obstacle {
    /// Any one of these is enough to keep it from them.
    blockers: Vec<usize>,
    /// How many of those may be stuck.
    standing: usize,
    wanted_by: Vec<usize>,
}

type Key = (ResourceKind, usize);

fn key(resource: &Resource) -> Key {
    (resource.kind(), resource.address())
}

/// `unsure` are the locks for which a writer is in line that may yet give up.
fn obstacles(suspects: &[Suspect], unsure: &BTreeSet<usize>) -> BTreeMap<Key, Obstacle> {
    use ResourceKind::{Read, Write};
    let by_id: BTreeMap<_, _> =
        suspects.iter().zip(0..).map(|(it, index)| (it.id, index)).collect();
    let mut obstacles: BTreeMap<Key, Obstacle> = BTreeMap::new();
    for (index, suspect) in suspects.iter().enumerate() {
        for wanted in &suspect.wants {
            let obstacle = obstacles.entry(key(wanted)).or_default();
            if obstacle.wanted_by.is_empty() {
                obstacle.blockers.extend(wanted.thread().and_then(|thread| by_id.get(&thread)));
            }
            obstacle.wanted_by.push(index);
        }
    }
    for (index, suspect) in suspects.iter().enumerate() {
        let held = suspect.holds.iter().flat_map(|held| match key(held) {
            (Read, lock) => vec![(Write, lock)],
            (Write, lock) => vec![(Write, lock), (Read, lock)],
            other => vec![other],
        });
        // A reader that has to wait while only readers hold the lock is behind a writer in line.
        let queued = suspect
            .wants
            .iter()
            .filter(|it| it.kind() == Write && !unsure.contains(&it.address()))
            .map(|it| (Read, it.address()));
        for key in held.chain(queued) {
            obstacles.entry(key).and_modify(|obstacle| obstacle.blockers.push(index));
        }
    }
    obstacles
}

/// Frees each thread that has a want which nobody stuck stands in the way of, until none is left.
fn find_stuck(count: usize, obstacles: &mut BTreeMap<Key, Obstacle>) -> Vec<bool> {
    let mut is_stuck = vec![true; count];
    let mut blocks: Vec<Vec<Key>> = vec![Vec::new(); count];
    let mut freed: Vec<usize> = Vec::new();
    for (key, obstacle) in obstacles.iter_mut() {
        obstacle.standing = obstacle.blockers.len();
        obstacle.blockers.iter().for_each(|&blocker| blocks[blocker].push(*key));
        freed.extend(obstacle.wanted_by.iter().filter(|_| obstacle.standing == 0));
    }
    while let Some(index) = freed.pop() {
        if std::mem::take(&mut is_stuck[index]) {
            for key in std::mem::take(&mut blocks[index]) {
                obstacles.entry(key).and_modify(|obstacle| {
                    obstacle.standing -= 1;
                    if obstacle.standing == 0 {
                        freed.extend(&obstacle.wanted_by);
                    }
                });
            }
        }
    }
    is_stuck
}

pub(super) fn find(registry: &Registry) -> Vec<Deadlock> {
    let mut suspects = registry.read_all(Suspect::new);
    suspects.retain(Suspect::has_not_moved);
    let numbers: BTreeSet<u64> = suspects.iter().map(Suspect::number).collect();
    let mut unsure = BTreeSet::new();
    registry.read_all(|_, record| {
        let waits = if numbers.contains(&record.number()) { &[] } else { record.waits() };
        unsure.extend(waits.iter().filter_map(|wait| match wait {
            Awaited::Threads(it) if it.kind() == ResourceKind::Write => Some(it.address()),
            _ => None,
        }));
        None::<()>
    });
    let mut obstacles = obstacles(&suspects, &unsure);
    let is_stuck = find_stuck(suspects.len(), &mut obstacles);
    let blocker =
        |obstacle: Obstacle| obstacle.blockers.into_iter().find(|&blocker| is_stuck[blocker]);
    let blockers: BTreeMap<_, _> =
        obstacles.into_iter().map(|(key, it)| (key, blocker(it))).collect();
    let next = |index: usize| blockers[&key(&suspects[index].wants[0])];

    // Every stuck thread has a stuck blocker, so each walk ends in a cycle or in an earlier walk.
    let (mut is_seen, mut deadlocks, now) =
        (vec![false; suspects.len()], Vec::new(), registry.now());
    for start in (0..suspects.len()).filter(|&index| is_stuck[index]) {
        let mut walk = Vec::new();
        let mut place = Some(start);
        while let Some(index) = place.filter(|&index| !std::mem::replace(&mut is_seen[index], true))
        {
            walk.push(index);
            place = next(index);
        }
        let Some(entry) = walk.iter().position(|&index| Some(index) == place) else { continue };
        let cycle = &mut walk[entry..];
        cycle.rotate_left((0..cycle.len()).min_by_key(|&at| cycle[at]).unwrap_or(0));
        // A thread that has ended since was cancelled, which has broken the cycle.
        let describe = |&index: &usize| {
            let suspect = &suspects[index];
            let thread = suspect.slot.with(|record| record.describe(now))?;
            (thread.number == suspect.number()).then_some((thread, suspect.wants[0]))
        };
        if let Some((threads, resources)) = cycle.iter().map(describe).collect() {
            deadlocks.push(Deadlock { threads, resources });
        }
    }
    deadlocks
}

impl fmt::Display for Deadlock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("deadlock:")?;
        let blockers = self.threads.iter().cycle().skip(1);
        for ((thread, wanted), blocker) in self.threads.iter().zip(&self.resources).zip(blockers) {
            write!(f, "\n    {}, {}, waits for {wanted}", thread.label(), thread.origin())?;
            write!(f, ", and so for {}", blocker.label())?;
        }
        Ok(())
    }
}
