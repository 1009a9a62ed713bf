//! Looking for a run that fails, and then for a simpler one.

use super::run::{Outcome, Wanted};
use super::schedule::{Deviation, Plan};
use super::{Failure, FailureKind, Schedule};

pub(super) const MAX_DEPTH: u32 = 64;
/// Shrinking stops after this many runs, or this many steps in all.
const MAX_SHRINK_RUNS: u32 = 2000;
const MAX_SHRINK_STEPS: u64 = 5_000_000;

/// Which runs to try.
///
/// ```
/// use unspool::schedulers::sim::{Search, Simulation};
///
/// let program = || async { unspool::fork(unspool::yield_now()).await.join().await.unwrap() };
/// let coverage = Simulation::new(1).search(Search::random(20), program).unwrap();
/// assert_eq!(coverage.runs(), 20);
/// ```
#[derive(Clone, Debug)]
pub struct Search {
    strategy: Strategy,
    runs: u64,
}

#[derive(Clone, Copy, Debug)]
enum Strategy {
    Random,
    Pct { depth: u32 },
    Exhaustive { deviations: u32 },
}

/// What a search that found nothing has covered.
#[derive(Clone, Debug)]
pub struct Coverage {
    runs: u64,
    is_complete: bool,
}

impl Coverage {
    /// How many runs it made.
    pub fn runs(&self) -> u64 {
        self.runs
    }

    /// Whether it was exhaustive, and tried every run within its bound.
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }
}

type Runner<'a> = dyn Fn(Plan, Wanted) -> Outcome<()> + 'a;

const FOR_SHRINKING: Wanted = Wanted { nodes: false, deviations: true, alternatives: false };

/// A run that failed, and its choices.
struct Found(Failure, Vec<Deviation>);

impl Search {
    /// So many seeds, with every choice made at random.
    pub fn random(runs: u64) -> Self {
        Self { strategy: Strategy::Random, runs }
    }

    /// Probabilistic concurrency testing: threads run by random priorities, which change at
    /// `depth - 1` random steps, whenever one yields, and every 1,000 steps. It is far better than
    /// [`random`](Self::random) at bugs that need one thread to stay behind for long. A depth of 2
    /// or 3 finds most.
    ///
    /// # Panics
    /// Unless `depth` is from 1 to 64.
    #[track_caller]
    pub fn pct(depth: u32, runs: u64) -> Self {
        assert!((1..=MAX_DEPTH).contains(&depth), "a depth is from 1 to {MAX_DEPTH}, not {depth}");
        Self { strategy: Strategy::Pct { depth }, runs }
    }

    /// Every run that makes at most `deviations` unusual choices, up to `max_runs` of them, those
    /// with the fewest first.
    ///
    /// The usual choice is the next thread in turn, the first branch of a `select`, no fault, and the
    /// least of an amount. Of the other amounts, such as latencies, only the greatest is tried. So a
    /// loop over a `select` whose first branch is always ready never takes another, and is too long.
    pub fn exhaustive(deviations: u32, max_runs: u64) -> Self {
        Self { strategy: Strategy::Exhaustive { deviations }, runs: max_runs }
    }

    pub(super) fn explore(self, seed: u64, run: &Runner<'_>) -> Result<Coverage, Failure> {
        let found = match self.strategy {
            Strategy::Random => self.sample(seed, None, run),
            Strategy::Pct { depth } => self.sample(seed, Some(depth.into()), run),
            Strategy::Exhaustive { deviations } => self.exhaust(deviations, run),
        };
        found.map_err(|found| shrink(found, run))
    }

    fn sample(
        self,
        first_seed: u64,
        depth: Option<u64>,
        run: &Runner<'_>,
    ) -> Result<Coverage, Found> {
        // PCT must know how long a run is, and learns that as it goes.
        let mut steps = 0;
        for seed in (0..self.runs).map(|offset| first_seed.wrapping_add(offset)) {
            let plan =
                depth.map_or(Plan::Random { seed }, |depth| Plan::Pct { seed, depth, steps });
            let outcome = run(plan, FOR_SHRINKING);
            steps = steps.max(outcome.picks);
            outcome.result.map_err(|failure| Found(failure, outcome.deviations))?;
        }
        Ok(Coverage { runs: self.runs, is_complete: false })
    }

    fn exhaust(self, bound: u32, run: &Runner<'_>) -> Result<Coverage, Found> {
        let mut walk = Walk { run, list: Vec::new(), runs: 0, max_runs: self.runs, is_cut: false };
        for depth in 0..=bound {
            let before = walk.runs;
            walk.descend(depth)?;
            if walk.is_cut || walk.runs == before {
                break;
            }
        }
        Ok(Coverage { runs: walk.runs, is_complete: !walk.is_cut })
    }
}

/// Iterative deepening over lists of deviations. A list is run again on the way to longer ones, to
/// learn its choices, but is counted once.
struct Walk<'a> {
    run: &'a Runner<'a>,
    list: Vec<Deviation>,
    runs: u64,
    max_runs: u64,
    is_cut: bool,
}

impl Walk<'_> {
    /// Runs every list that has `more` deviations after those in `list`.
    fn descend(&mut self, more: u32) -> Result<(), Found> {
        self.is_cut |= more == 0 && self.runs == self.max_runs;
        if self.is_cut {
            return Ok(());
        }
        self.runs += u64::from(more == 0);
        let wanted = Wanted { alternatives: more > 0, ..FOR_SHRINKING };
        let outcome = (self.run)(Plan::List(self.list.clone()), wanted);
        outcome.result.map_err(|failure| Found(failure, outcome.deviations))?;
        let first = self.list.last().map_or(0, |(position, _)| position + 1);
        for (values, position) in outcome.alternatives.into_iter().zip(0..).skip(first as usize) {
            for value in values {
                self.list.push((position, value));
                self.descend(more - 1)?;
                self.list.pop();
                if self.is_cut {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

/// Takes out ever smaller stretches of deviations, for as long as the run fails in the same way.
fn shrink(Found(found, deviations): Found, run: &Runner<'_>) -> Failure {
    if found.kind() == FailureKind::Nondeterminism {
        return found;
    }
    let (mut runs, mut steps) = (0, 0);
    let mut attempt = |list: Vec<Deviation>| {
        (runs < MAX_SHRINK_RUNS && steps < MAX_SHRINK_STEPS).then_some(())?;
        let outcome = run(Plan::List(list), FOR_SHRINKING);
        (runs, steps) = (runs + 1, steps + outcome.steps);
        Some(
            outcome
                .result
                .err()
                .filter(|it| it.kind() == found.kind())
                .map(|it| Found(it, outcome.deviations)),
        )
    };
    let before = deviations.len();
    let Some(Some(mut best)) = attempt(deviations) else {
        let mut found = found;
        found.0.message +=
            "\n\nit did not fail again when replayed: see `Simulation::check_determinism`";
        return found;
    };
    let (mut stretch, mut start) = (before, 0);
    while stretch > 0 {
        if start >= best.1.len() {
            (stretch, start) = (stretch / 2, 0);
            continue;
        }
        let mut shorter = best.1.clone();
        shorter.drain(start..shorter.len().min(start + stretch));
        match attempt(shorter) {
            Some(Some(simpler)) => best = simpler,
            Some(None) => start += stretch,
            None => break,
        }
    }
    let Found(mut failure, list) = best;
    failure.0.schedule = Schedule::new(Plan::List(list));
    failure.0.origin = Some((found.0.schedule, before));
    failure
}
