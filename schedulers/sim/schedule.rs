//! A run's choices, as text that can be kept.

use std::str::FromStr;
use std::{fmt, io};

/// The first field of the text. Later releases read every earlier one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    /// Every call stops for a node.
    V1,
    /// A call goes ahead within the step, unless another thread is picked there. The choices are
    /// written as in version 1, but come in another order.
    V1_1,
}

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
pub struct Schedule {
    pub(super) version: Version,
    pub(super) plan: Plan,
}

impl Schedule {
    pub(super) fn new(plan: Plan) -> Self {
        Self { version: Version::V1_1, plan }
    }
}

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
        f.write_str(match self.version {
            Version::V1 => "v1-",
            Version::V1_1 => "v1.1-",
        })?;
        match &self.plan {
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
        let number = |field: &str| field.strip_prefix('v')?.parse::<f32>().ok();
        let version = match fields[0] {
            "v1" => Some(Version::V1),
            "v1.1" => Some(Version::V1_1),
            other if number(other).is_some_and(|number| number > 1.1 && number.is_finite()) => {
                return Err(invalid("is from a later release"));
            }
            _ => None,
        };
        (version.zip(parse_plan(&fields[1..])))
            .map(|(version, plan)| Self { version, plan })
            .ok_or_else(|| invalid("is not a schedule, such as v1.1-random-7 or v1.1-list-3x1"))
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
