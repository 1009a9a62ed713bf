//! The measurements. Each prints its figures, and whether its target is met.

use crate::rig::{Rig, Tool};
use anyhow::Result;
use std::process::Command;
use std::time::Duration;

const FILES: usize = 2000;
const WIDTH: usize = 20;
const FILE_SIZE: usize = 4096;

/// At 20 ms, ten times as fast as `cp -r` and `rsync -a`.
pub fn peers(rig: &Rig, is_quick: bool) -> Result<()> {
    if !has_fuse(rig) {
        return Ok(());
    }
    let (files, width, delay) = if is_quick { (40, 4, 2) } else { (FILES, WIDTH, 20) };
    let (source, delay) = (&rig.source(files, width, FILE_SIZE)?, Duration::from_millis(delay));
    let ours = rig.to_mount(Tool::Adaptive, source, delay)?.seconds;
    println!("  {files} files, {width} to a folder, at {delay:?}: unspool-copy {ours:.2} s");
    // They only wait, each on its own mount, so they can do that side by side.
    std::thread::scope(|scope| {
        let runs: Vec<_> = [("cp", Tool::Cp), ("rsync", Tool::Rsync)]
            .into_iter()
            .filter(|(name, _)| has_program(name))
            .map(|(name, tool)| (name, scope.spawn(move || rig.to_mount(tool, source, delay))))
            .collect();
        for (name, run) in runs {
            let theirs = run.join().expect("a run does not panic")?.seconds;
            let (ratio, verdict) = (theirs / ours, verdict(is_quick, theirs >= 10.0 * ours));
            println!("  {name} {theirs:.2} s, {ratio:.1} times as long{verdict}");
        }
        Ok(())
    })
}

/// With no tuning, within 15% of the best fixed `/MT`.
pub fn adaptive(rig: &Rig, is_quick: bool) -> Result<()> {
    // Counts that would take minutes at a delay, and so cannot be the best, are left out.
    const FULL: &[(u64, usize, &[usize])] = &[
        (0, 7, &[1, 2, 4, 8, 16, 32, 64, 128]),
        (2, 5, &[16, 32, 64, 96, 128]),
        (20, 3, &[64, 96, 128]),
        (200, 1, &[96, 128]),
    ];
    const QUICK: &[(u64, usize, &[usize])] = &[(0, 1, &[2]), (2, 1, &[4, 32])];
    if !has_fuse(rig) {
        return Ok(());
    }
    let source = rig.source(if is_quick { 100 } else { FILES }, WIDTH, FILE_SIZE)?;
    for &(delay, repeats, counts) in if is_quick { QUICK } else { FULL } {
        let delay = Duration::from_millis(delay);
        let tools = [Tool::Adaptive].into_iter().chain(counts.iter().copied().map(Tool::Fixed));
        let times =
            medians(repeats, tools, |tool| Ok(rig.to_mount(tool, &source, delay)?.seconds))?;
        let (ours, fixed) = (times[0], &times[1..]);
        let ratio = ours / fixed.iter().copied().fold(f64::INFINITY, f64::min);
        let verdict = verdict(is_quick, ratio <= 1.15);
        println!("  {delay:?}: {ours:.3} s, {ratio:.2} of the best fixed{verdict}");
        for (count, seconds) in counts.iter().zip(fixed) {
            println!("    /MT:{count} {seconds:.3} s");
        }
    }
    Ok(())
}

/// On a local disk, no slower than `cp -r`.
pub fn local(rig: &Rig, is_quick: bool) -> Result<()> {
    const FULL: &[(usize, usize, usize)] =
        &[(FILES, WIDTH, FILE_SIZE), (20_000, 200, FILE_SIZE), (32, 8, 8 << 20)];
    if !has_program("cp") {
        return Ok(());
    }
    for &(files, width, size) in if is_quick { &[(200, WIDTH, FILE_SIZE)] } else { FULL } {
        let (source, mut copies) = (rig.source(files, width, size)?, Vec::new());
        let times = medians(if is_quick { 1 } else { 5 }, [Tool::Adaptive, Tool::Cp], |tool| {
            let (measure, copy) = rig.to_disk(tool, &source)?;
            copies.push(copy);
            Ok(measure.seconds)
        })?;
        let (ours, cp, verdict) = (times[0], times[1], verdict(is_quick, times[0] <= times[1]));
        println!("  {files} files of {size} B: unspool-copy {ours:.3} s, cp {cp:.3} s{verdict}");
    }
    Ok(())
}

/// Ten times the files, in folders of the same width, take at most twice the memory.
pub fn memory(rig: &Rig, is_quick: bool) -> Result<()> {
    let (few, width) = if is_quick { (500, 50) } else { (100_000, 1000) };
    let peak = |files| -> Result<f64> {
        let (measure, _) = rig.to_disk(Tool::Adaptive, &rig.source(files, width, 0)?)?;
        let (peak, seconds) = (measure.peak_kibibytes, measure.seconds);
        println!("  {files} empty files, {width} to a folder: {peak} KiB, {seconds:.1} s");
        Ok(peak as f64)
    };
    let (small, large) = (peak(few)?, peak(10 * few)?);
    println!("  {:.2} times the memory{}", large / small, verdict(is_quick, large <= 2.0 * small));
    Ok(())
}

/// The tools take turns, so that a drift of the machine falls on all alike.
fn medians(
    repeats: usize,
    tools: impl IntoIterator<Item = Tool>,
    mut time: impl FnMut(Tool) -> Result<f64>,
) -> Result<Vec<f64>> {
    let mut runs: Vec<_> = tools.into_iter().map(|tool| (tool, Vec::new())).collect();
    for _ in 0..repeats {
        for (tool, times) in &mut runs {
            times.push(time(*tool)?);
            times.sort_by(f64::total_cmp);
        }
    }
    Ok(runs.iter().map(|(_, times)| times[repeats / 2]).collect())
}

fn verdict(is_quick: bool, is_met: bool) -> &'static str {
    match (is_quick, is_met) {
        (true, _) => "",
        (false, true) => ": met",
        (false, false) => ": MISSED",
    }
}

fn has_fuse(rig: &Rig) -> bool {
    let mount = rig.mount(Duration::ZERO);
    mount.inspect_err(|error| println!("  skipped: FUSE cannot be mounted: {error}")).is_ok()
}

fn has_program(name: &str) -> bool {
    let output = Command::new(name).arg("--version").output();
    output.inspect_err(|error| println!("  skipped: {name} cannot be run: {error}")).is_ok()
}
