//! Decides how much may run at once. It reads no clock, and depends on nothing but `std`.
//!
//! Jobs are timed in rounds. By Little's law, what was running during a round, divided by the time
//! that a job took, is the link's rate. The link is full at `delay × rate`, where `delay` is a
//! job's time when it does not queue. That shows only on a link with room to spare, so now and then
//! the limits are halved until jobs stop getting quicker.

use std::time::{Duration, Instant};

/// Assumed until the first round ends. It is short because growing by rounds would take seconds on
/// a slow link, whereas a start that is too wide only queues.
const FIRST_SEEK_TIME: Duration = Duration::from_micros(250);
/// Until then, the buffer has this many packets for each job.
const FIRST_PACKETS: f64 = 4.0;
/// How many of the first jobs the delay is guessed from.
const GUESSES: usize = 3;
const FEWEST_JOBS: f64 = 2.0;
const SHORTEST_ROUND: Duration = Duration::from_millis(10);
const FEWEST_SAMPLES: usize = 8;
/// The start is only a guess, so it is checked sooner, but not in a run too short to repay that.
const ROUNDS_TO_FIRST_PROBE: u32 = 10;
const ROUNDS_BETWEEN_PROBES: u32 = 24;
/// Halving the load on a full link halves a job's time. A ratio above this is taken for noise.
const QUICKER: f64 = 0.75;

#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub(super) min_jobs: usize,
    pub(super) max_jobs: usize,
    /// Whether `max_jobs` is the only limit.
    pub(super) is_fixed: bool,
    pub(super) congestion: f64,
    pub(super) packet_size: u64,
    pub(super) seek_time: Option<Duration>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            min_jobs: 1,
            max_jobs: 128,
            is_fixed: false,
            congestion: 2.0,
            packet_size: 64 << 10,
            seek_time: None,
        }
    }
}

/// What a pool has measured, and the limits that follow from it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// How long a job takes when it does not queue for the link. Zero until it is measured.
    pub delay: Duration,
    /// Weight finished in a second. Zero until it is measured.
    pub bandwidth: f64,
    /// How much weight may run at once.
    pub weight_limit: u64,
    /// How many jobs may run at once.
    pub job_limit: usize,
}

/// A running job's claim on the link.
#[derive(Debug)]
pub(super) struct Ticket {
    weight: u64,
    started: Instant,
    round: u64,
}

/// Jobs and their weight: an amount of both, or a rate.
#[derive(Clone, Copy, Debug, Default)]
struct Load {
    jobs: f64,
    weight: f64,
}

impl Load {
    fn times(self, factor: f64) -> Self {
        Self { jobs: self.jobs * factor, weight: self.weight * factor }
    }

    fn min(self, other: Self) -> Self {
        Self { jobs: self.jobs.min(other.jobs), weight: self.weight.min(other.weight) }
    }

    fn max(self, other: Self) -> Self {
        Self { jobs: self.jobs.max(other.jobs), weight: self.weight.max(other.weight) }
    }
}

#[derive(Debug, Default)]
struct Round {
    number: u64,
    /// Time in which anything ran, and the integral of the load over it.
    busy: Duration,
    load_seconds: Load,
    finished: Load,
    most_jobs: usize,
    /// Only jobs that started in this round are samples, since only they met its limits.
    samples: usize,
    sampled_time: Duration,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    Starting,
    Cruising { rounds_left: u32 },
    Probing { last_job_time: f64 },
}

#[derive(Debug)]
pub(super) struct Controller {
    settings: Settings,
    phase: Phase,
    round: Round,
    clock: Option<Instant>,
    running_jobs: usize,
    running_weight: u128,
    delay: f64,
    /// The best since the last probe began. Its `jobs` is the inverse of the seek time.
    rate: Load,
    limit: Load,
}

impl Controller {
    pub(super) fn new(settings: Settings) -> Self {
        let mut controller = Self {
            settings,
            phase: Phase::Starting,
            round: Round::default(),
            clock: None,
            running_jobs: 0,
            running_weight: 0,
            delay: 0.0,
            rate: Load::default(),
            limit: Load::default(),
        };
        controller.guess(FIRST_SEEK_TIME * 2);
        controller
    }

    pub(super) fn estimate(&self) -> Estimate {
        let Settings { min_jobs, max_jobs, is_fixed, packet_size, .. } = self.settings;
        let fewest = min_jobs.min(max_jobs) as f64;
        let limit = self.limit.max(Load { jobs: fewest, weight: fewest * packet_size as f64 });
        let (job_limit, weight_limit) = match is_fixed {
            true => (max_jobs, u64::MAX),
            false => (limit.jobs.round() as usize, limit.weight.round() as u64),
        };
        let delay = Duration::from_secs_f64(self.delay);
        Estimate { delay, bandwidth: self.rate.weight, weight_limit, job_limit }
    }

    /// Admits a job if there is room for it, or if nothing else runs.
    pub(super) fn try_start(&mut self, now: Instant, weight: u64) -> Option<Ticket> {
        let weight = weight.max(self.settings.packet_size);
        let Estimate { job_limit, weight_limit, .. } = self.estimate();
        let fits = self.settings.is_fixed
            || self.running_weight + u128::from(weight) <= u128::from(weight_limit);
        if self.running_jobs > 0 && !(fits && self.running_jobs < job_limit) {
            return None;
        }
        self.advance(now);
        if self.round.most_jobs == 0 {
            // Until now, the load of the last round was draining.
            self.round = Round { number: self.round.number, ..Round::default() };
        }
        self.running_jobs += 1;
        self.running_weight += u128::from(weight);
        self.round.most_jobs = self.round.most_jobs.max(self.running_jobs);
        Some(Ticket { weight, started: now, round: self.round.number })
    }

    /// Frees a job's room, and learns nothing from it.
    pub(super) fn abandon(&mut self, ticket: Ticket) {
        self.running_jobs -= 1;
        self.running_weight -= u128::from(ticket.weight);
    }

    pub(super) fn finish(&mut self, now: Instant, ticket: Ticket) {
        self.advance(now);
        let took = now.saturating_duration_since(ticket.started);
        if ticket.round == self.round.number {
            self.round.samples += 1;
            self.round.sampled_time += took;
        }
        self.round.finished.jobs += 1.0;
        let weight = ticket.weight as f64;
        self.round.finished.weight += weight;
        self.abandon(ticket);
        // An oversized job has run alone, so its weight is one measure of delay × bandwidth.
        if weight > self.limit.weight && !matches!(self.phase, Phase::Probing { .. }) {
            self.limit.weight = weight * self.settings.congestion;
        }
        // Later jobs have queued behind what the guess let in, and would only feed it.
        if matches!(self.phase, Phase::Starting) && self.round.samples <= GUESSES {
            self.guess(took);
        }
        let Round { samples, most_jobs, busy, sampled_time, .. } = self.round;
        if samples >= most_jobs.max(FEWEST_SAMPLES)
            && busy >= SHORTEST_ROUND
            && !sampled_time.is_zero()
        {
            self.end_round();
        }
    }

    fn advance(&mut self, now: Instant) {
        let last = self.clock.unwrap_or(now);
        self.clock = Some(last.max(now));
        if self.running_jobs > 0 {
            let passed = now.saturating_duration_since(last);
            self.round.busy += passed;
            self.round.load_seconds.jobs += self.running_jobs as f64 * passed.as_secs_f64();
            self.round.load_seconds.weight += self.running_weight as f64 * passed.as_secs_f64();
        }
    }

    fn guess(&mut self, delay: Duration) {
        let Settings { congestion, packet_size, seek_time, max_jobs, .. } = self.settings;
        let jobs = match seek_time {
            Some(seek_time) => delay.div_duration_f64(seek_time),
            None => delay.div_duration_f64(FIRST_SEEK_TIME) * congestion,
        };
        let jobs = jobs.clamp(1.0, max_jobs as f64);
        self.limit =
            self.limit.max(Load { jobs, weight: jobs * FIRST_PACKETS * packet_size as f64 });
    }

    fn end_round(&mut self) {
        let next = Round { number: self.round.number + 1, ..Round::default() };
        let round = std::mem::replace(&mut self.round, next);
        let job_time = round.sampled_time.as_secs_f64() / round.samples as f64;
        // Little's law reads high while a queue fills, and a count does when jobs end in bursts.
        let work = round.load_seconds.times(1.0 / job_time).min(round.finished);
        let rate = work.times(1.0 / round.busy.as_secs_f64());
        self.rate = self.rate.max(rate);
        let is_surprise = job_time > 2.0 * self.settings.congestion * self.delay;
        match self.phase {
            Phase::Starting => {
                self.delay = job_time;
                self.cruise(ROUNDS_TO_FIRST_PROBE);
            }
            Phase::Cruising { rounds_left } if rounds_left > 1 && !is_surprise => {
                self.cruise(rounds_left - 1);
            }
            // So few cannot have queued for long, and a probe would run them one by one.
            Phase::Cruising { .. } if is_surprise && round.most_jobs as f64 <= FEWEST_JOBS => {
                (self.rate, self.delay) = (rate, job_time);
                self.cruise(ROUNDS_TO_FIRST_PROBE);
            }
            Phase::Cruising { .. } => {
                self.rate = rate;
                self.probe(job_time);
            }
            Phase::Probing { last_job_time } if job_time < last_job_time * QUICKER => {
                self.probe(job_time);
            }
            Phase::Probing { last_job_time } => {
                self.delay = job_time.min(last_job_time);
                self.cruise(ROUNDS_BETWEEN_PROBES);
            }
        }
    }

    /// Only raises the limits: a slow round may be one of harder jobs, which a probe will tell.
    fn cruise(&mut self, rounds_left: u32) {
        let Settings { congestion, packet_size, seek_time, max_jobs, .. } = self.settings;
        let floor = Load { jobs: FEWEST_JOBS, weight: FEWEST_JOBS * packet_size as f64 };
        self.limit = self.limit.max(self.rate.times(self.delay * congestion)).max(floor);
        if let Some(seek_time) = seek_time {
            self.limit.jobs = self.delay / seek_time.as_secs_f64();
        }
        self.limit.jobs = self.limit.jobs.clamp(1.0, max_jobs as f64);
        self.phase = Phase::Cruising { rounds_left };
    }

    fn probe(&mut self, job_time: f64) {
        // Half of what ran, since half of a limit that was not reached might change nothing.
        self.limit = self.rate.times(job_time).min(self.limit).times(0.5);
        self.limit.jobs = self.limit.jobs.max(1.0);
        self.phase = Phase::Probing { last_job_time: job_time };
    }
}
