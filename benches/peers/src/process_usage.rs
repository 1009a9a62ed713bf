//! The memory and CPU time of a process, from `/proc`.

use anyhow::{Context, Result};
use std::time::Duration;

/// From `smaps_rollup`, which counts pages. The counters in `statm` and `status` can lag.
pub fn resident_bytes(process_id: u32) -> Result<f64> {
    rollup_bytes(process_id, "Rss:")
}

/// Without the program's code, which would outweigh a few threads.
pub fn anonymous_bytes(process_id: u32) -> Result<f64> {
    rollup_bytes(process_id, "Anonymous:")
}

fn rollup_bytes(process_id: u32, field: &str) -> Result<f64> {
    let rollup = read(process_id, "smaps_rollup")?;
    let kib = rollup.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"));
    Ok(kib.with_context(|| format!("smaps_rollup has no {field}"))?.trim().parse::<f64>()? * 1024.0)
}

/// User and system time, over all of its OS threads.
pub fn cpu_time(process_id: u32) -> Result<Duration> {
    let stat = read(process_id, "stat")?;
    // The name may hold spaces, so `utime` and `stime` are counted from its end.
    let (_, after_name) = stat.rsplit_once(')').context("stat has no name")?;
    let times = after_name.split_whitespace().skip(11).take(2);
    let ticks = times.map(str::parse::<f64>).sum::<Result<f64, _>>()?;
    Ok(Duration::from_secs_f64(ticks / rustix::param::clock_ticks_per_second() as f64))
}

/// What it has had fetched from a storage device, and so not from the page cache.
pub fn bytes_from_disk(process_id: u32) -> Result<f64> {
    let counters = read(process_id, "io")?;
    let bytes = counters.lines().find_map(|line| line.strip_prefix("read_bytes: "));
    Ok(bytes.context("io has no read_bytes")?.parse()?)
}

fn read(process_id: u32, file: &str) -> Result<String> {
    let path = format!("/proc/{process_id}/{file}");
    std::fs::read_to_string(&path).with_context(|| format!("cannot read {path}"))
}
