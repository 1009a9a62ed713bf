//! Finds the cycles among threads that can never go on.
//!
//! A parked thread's record is exact: it cannot take or give up a lock without a step. So a cycle is
//! real if no thread that it rests on has moved between two looks, however busy the others are.

use super::super::super::sync::lock;
use super::probe::{Awaited, Record};
use super::{ThreadInfo, ThreadState};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;
use unspool::trace::{Resource, ResourceKind};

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
struct Suspect<'a> {
    record: &'a Record,
    steps: u64,
    wants: Vec<Resource>,
    holds: Vec<Resource>,
}

impl<'a> Suspect<'a> {
    fn new(record: &'a Record) -> Option<Self> {
        use ResourceKind::{Join, Mutex, Read, Scope, Write};
        let status = lock(&record.status);
        let want = |wait: &Awaited| match *wait {
            Awaited::Resource(it) if matches!(it.kind(), Mutex | Read | Write | Join | Scope) => {
                Some(it)
            }
            _ => None,
        };
        let is_parked = status.state == ThreadState::Waiting && !status.waits.is_empty();
        let wants = is_parked.then(|| status.waits.iter().map(want).collect::<Option<_>>())??;
        Some(Self { record, steps: status.steps, wants, holds: status.holds.clone() })
    }

    fn has_not_moved(&self) -> bool {
        let status = lock(&self.record.status);
        status.state == ThreadState::Waiting && status.steps == self.steps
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
fn obstacles(suspects: &[Suspect<'_>], unsure: &BTreeSet<usize>) -> BTreeMap<Key, Obstacle> {
    use ResourceKind::{Read, Write};
    let by_id: BTreeMap<_, _> =
        suspects.iter().zip(0..).map(|(it, index)| (it.record.id, index)).collect();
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

pub(super) fn find(records: &[Arc<Record>]) -> Vec<Deadlock> {
    let mut suspects: Vec<_> = records.iter().filter_map(|record| Suspect::new(record)).collect();
    suspects.retain(Suspect::has_not_moved);
    let numbers: BTreeSet<u64> = suspects.iter().map(|suspect| suspect.record.number).collect();
    let mut unsure = BTreeSet::new();
    for record in records.iter().filter(|record| !numbers.contains(&record.number)) {
        unsure.extend(lock(&record.status).waits.iter().filter_map(|wait| match wait {
            Awaited::Resource(it) if it.kind() == ResourceKind::Write => Some(it.address()),
            _ => None,
        }));
    }
    let mut obstacles = obstacles(&suspects, &unsure);
    let is_stuck = find_stuck(suspects.len(), &mut obstacles);
    let blocker =
        |obstacle: Obstacle| obstacle.blockers.into_iter().find(|&blocker| is_stuck[blocker]);
    let blockers: BTreeMap<_, _> =
        obstacles.into_iter().map(|(key, it)| (key, blocker(it))).collect();
    let next = |index: usize| blockers[&key(&suspects[index].wants[0])];

    // Every stuck thread has a stuck blocker, so each walk ends in a cycle or in an earlier walk.
    let (mut is_seen, mut deadlocks, now) =
        (vec![false; suspects.len()], Vec::new(), unspool::world::now());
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
        let describe =
            |&index: &usize| (suspects[index].record.describe(now), suspects[index].wants[0]);
        let (threads, resources) = cycle.iter().map(describe).unzip();
        deadlocks.push(Deadlock { threads, resources });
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
