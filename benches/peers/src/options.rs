//! The command line.

use crate::child::Entry;
use crate::model::Scale;
use crate::workloads;
use anyhow::{Context, Result, bail};
use std::num::NonZeroUsize;

pub const QUICK_FLAG: &str = "--quick";
/// How this binary calls itself: `--child WORKLOAD CASE CONTESTANT`.
pub const CHILD_FLAG: &str = "--child";
const DEFAULT_ROUNDS: usize = 5;

pub enum Request {
    Help,
    Compare(Options),
    Child(Entry, Scale),
}

pub struct Options {
    /// Empty for all of them.
    pub workloads: Vec<String>,
    pub rounds: usize,
    pub scale: Scale,
}

impl Request {
    pub fn parse(mut arguments: impl Iterator<Item = String>) -> Result<Self> {
        let (mut workloads, mut rounds, mut scale) = (Vec::new(), None, Scale::Full);
        while let Some(argument) = arguments.next() {
            let mut value =
                || arguments.next().with_context(|| format!("{argument} needs a value"));
            match argument.as_str() {
                "-h" | "--help" => return Ok(Self::Help),
                "--rounds" => rounds = Some(parse_rounds(&value()?)?),
                QUICK_FLAG => scale = Scale::Quick,
                CHILD_FLAG => {
                    let workload = value()?;
                    let (case, contestant) = (value()?.parse()?, value()?.parse()?);
                    return Ok(Self::Child(Entry { workload, case, contestant }, scale));
                }
                flag if flag.starts_with('-') => bail!("unknown option {flag}: try --help"),
                _ => workloads.push(argument),
            }
        }
        let rounds = rounds.unwrap_or(scale.pick(DEFAULT_ROUNDS, 1));
        Ok(Self::Compare(Options { workloads, rounds, scale }))
    }
}

fn parse_rounds(text: &str) -> Result<usize> {
    let explain = || format!("--rounds needs a whole number from 1 up, not {text:?}");
    text.parse().map(NonZeroUsize::get).ok().with_context(explain)
}

pub fn help() -> String {
    let workloads = workloads::all(Scale::Full);
    let list: String = workloads.iter().map(|w| format!("\n  {:18}{}", w.name, w.title)).collect();
    format!(
        "Usage: peers [WORKLOAD...] [--rounds N] [--quick]\n\n  \
         --rounds N        Measurements of each contestant: {DEFAULT_ROUNDS}, or 1 with --quick\n  \
         --quick           Tiny sizes, as a smoke test\n\n\
         Workloads, all by default:{list}"
    )
}
