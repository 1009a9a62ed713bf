//! What the machine is, and what it allows.

use crate::model::Needs;
use crate::{servers, wrk};
use anyhow::{Context, Result, ensure};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use std::fs::read_to_string;

/// For the standard streams, listeners, pollers and pipes.
const SPARE_DESCRIPTORS: usize = 64;

pub fn describe() -> Result<String> {
    let cpus = read_to_string("/proc/cpuinfo").context("cannot read /proc/cpuinfo")?;
    let model = cpus.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    let model = model.map_or(std::env::consts::ARCH, |(_, model)| model.trim());
    let kernel = read_to_string("/proc/sys/kernel/osrelease")?;
    Ok(format!("{model}, usable CPUs: {}, Linux {}", usable_cpus()?.len(), kernel.trim()))
}

/// Child processes inherit the new limit.
pub fn raise_descriptor_limit() -> Result<()> {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum })
        .context("cannot raise the limit on descriptors")
}

/// The error says what is lacking.
pub fn check(needs: &Needs) -> Result<()> {
    let cpus = usable_cpus()?.len();
    ensure!(cpus >= needs.cpus, "it needs {} CPUs, and may use {cpus}", needs.cpus);
    let descriptors = needs.descriptors + SPARE_DESCRIPTORS;
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    ensure!(
        limit >= descriptors as u64,
        "it needs {descriptors} descriptors, and the hard limit (`ulimit -Hn`) is {limit}"
    );
    if needs.nginx {
        servers::files::find_nginx()?;
    }
    if needs.valgrind {
        let attempt = std::process::Command::new("valgrind").arg("--version").output();
        attempt.context("it needs `valgrind` on the PATH (on Debian, `apt install valgrind`)")?;
    }
    if needs.wrk { wrk::check_installed() } else { Ok(()) }
}

/// Confines the calling OS thread, and all that it starts, to the usable CPU of that rank.
pub fn pin_to_cpu(rank: usize) -> Result<()> {
    let mut only = CpuSet::new();
    only.set(*usable_cpus()?.get(rank).context("too few CPUs")?);
    sched_setaffinity(None, &only).context("cannot pin to a CPU")
}

fn usable_cpus() -> Result<Vec<usize>> {
    let usable = sched_getaffinity(None)?;
    Ok((0..CpuSet::MAX_CPU).filter(|&cpu| usable.is_set(cpu)).collect())
}
