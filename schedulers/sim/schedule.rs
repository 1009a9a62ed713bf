//! A run's choices, as text that can be kept.

use std::str::FromStr;
use std::{fmt, io};

/// The first field of the text. Later releases read every earlier one.
const VERSION: u32 = 1;

/// All that is needed to [replay](super::Simulation::replay) a run of one program with one set of
/// settings. Its text is one word, which every later release can parse.
///
/// ```
/// use unspool::schedulers::sim::Schedule;
///
/// let schedule: Schedule = "v1-list-3x1-8x2".parse()?;
/// assert_eq!(schedule.to_string(), "v1-list-3x1-8x2");
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule(pub(super) Plan);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Plan {
    Random {
        seed: u64,
    },
    Pct {
        seed: u64,
        depth: u64,
        steps: u64,
    },
    /// The choices that differ from the usual, which is zero.
    List(Vec<Deviation>),
}

/// Which choice of the run, and what was chosen. A list is in order of the first.
pub(super) type Deviation = (u64, u64);

impl fmt::Display for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{VERSION}-")?;
        match &self.0 {
            Plan::Random { seed } => write!(f, "random-{seed}"),
            Plan::Pct { seed, depth, steps } => write!(f, "pct-{seed}-{depth}-{steps}"),
            Plan::List(list) => {
                f.write_str("list")?;
                list.iter().try_for_each(|(position, value)| write!(f, "-{position}x{value}"))
            }
        }
    }
}

impl FromStr for Schedule {
    type Err = io::Error;

    fn from_str(text: &str) -> io::Result<Self> {
        let invalid = |why| io::Error::new(io::ErrorKind::InvalidInput, format!("{text:?} {why}"));
        let fields: Vec<&str> = text.trim().split('-').collect();
        match fields[0].strip_prefix('v').and_then(|version| version.parse::<u32>().ok()) {
            Some(VERSION) => parse_plan(&fields[1..]).map(Self),
            Some(later) if later > VERSION => return Err(invalid("is from a later release")),
            _ => None,
        }
        .ok_or_else(|| invalid("is not a schedule, such as v1-random-7 or v1-list-3x1"))
    }
}

fn parse_plan(fields: &[&str]) -> Option<Plan> {
    let number = |field: &str| field.parse::<u64>().ok();
    Some(match fields {
        ["random", seed] => Plan::Random { seed: number(seed)? },
        ["pct", seed, depth, steps] => {
            let depth = number(depth).filter(|depth| *depth <= super::search::MAX_DEPTH.into())?;
            Plan::Pct { seed: number(seed)?, depth, steps: number(steps)? }
        }
        ["list", list @ ..] => {
            let deviation =
                |field: &&str| field.split_once('x').and_then(|(a, b)| number(a).zip(number(b)));
            let list: Vec<Deviation> = list.iter().map(deviation).collect::<Option<_>>()?;
            list.is_sorted_by(|a, b| a.0 < b.0).then_some(Plan::List(list))?
        }
        _ => return None,
    })
}
