//! The measurements. Each prints a Markdown table, which says whether its target is met.

use crate::rig::{Rig, Tool};
use anyhow::Result;
use std::process::Command;
use std::time::Duration;

const FILES: usize = 2000;
const WIDTH: usize = 20;
const FILE_SIZE: usize = 4096;

#[derive(PartialEq)]
pub enum Outcome {
    Measured,
    Skipped,
}

/// At 20 ms, ten times as fast as `cp -r` and `rsync -a`.
pub fn peers(rig: &Rig, is_quick: bool) -> Result<Outcome> {
    if !has_fuse(rig) {
        return Ok(Outcome::Skipped);
    }
    let (files, width, delay) = if is_quick { (40, 4, 2) } else { (FILES, WIDTH, 20) };
    let (source, delay) = (&rig.source(files, width, FILE_SIZE)?, Duration::from_millis(delay));
    heading(
        &format!("Seconds for {files} small files, to a mount that delays each call by {delay:?}."),
        &["peer", "its time", "unspool-copy", "speed-up", "at least 10"],
    );
    let ours = rig.to_mount(Tool::Adaptive, source, delay)?.seconds;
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
            println!("| {name} | {theirs:.1} | {ours:.2} | {ratio:.1} | {verdict} |");
        }
        Ok(Outcome::Measured)
    })
}

/// With no tuning, within 15% of the best fixed `/MT`.
pub fn adaptive(rig: &Rig, is_quick: bool) -> Result<Outcome> {
    // Counts that would take minutes at a delay, and so cannot be the best, are left out.
    const FULL: &[(u64, usize, &[usize])] = &[
        (0, 15, &[1, 2, 4, 8, 16, 32, 64, 128]),
        (2, 5, &[16, 32, 64, 96, 128]),
        (20, 3, &[64, 96, 128]),
        (200, 1, &[96, 128]),
    ];
    const QUICK: &[(u64, usize, &[usize])] = &[(0, 1, &[2]), (2, 1, &[4, 32])];
    if !has_fuse(rig) {
        return Ok(Outcome::Skipped);
    }
    let files = if is_quick { 100 } else { FILES };
    let source = rig.source(files, WIDTH, FILE_SIZE)?;
    heading(
        &format!("Seconds for {files} small files, with no tuning and with the best fixed `/MT`."),
        &["delay", "rounds", "untuned", "fixed", "its count", "ratio", "at most 1.15"],
    );
    for &(delay, rounds, counts) in if is_quick { QUICK } else { FULL } {
        let tools = [Tool::Adaptive].into_iter().chain(counts.iter().copied().map(Tool::Fixed));
        let copy = |tool| Ok(rig.to_mount(tool, &source, Duration::from_millis(delay))?.seconds);
        let times = medians(rounds, tools, copy)?;
        let (ours, fixed) = (times[0], Vec::from_iter(counts.iter().zip(&times[1..])));
        eprintln!("by count, at {delay} ms: {fixed:.3?}");
        let (count, best) = fixed.into_iter().min_by(|a, b| a.1.total_cmp(b.1)).expect("a count");
        let (ratio, verdict) = (ours / best, verdict(is_quick, ours <= 1.15 * best));
        println!(
            "| {delay} ms | {rounds} | {ours:.3} | {best:.3} | {count} | {ratio:.2} | {verdict} |"
        );
    }
    Ok(Outcome::Measured)
}

/// On a local disk, no slower than `cp -r`.
pub fn local(rig: &Rig, is_quick: bool) -> Result<Outcome> {
    const FULL: &[(usize, usize, usize)] =
        &[(FILES, WIDTH, FILE_SIZE), (20_000, 200, FILE_SIZE), (32, 8, 8 << 20)];
    if !has_program("cp") {
        return Ok(Outcome::Skipped);
    }
    let rounds = if is_quick { 1 } else { 9 };
    heading(
        &format!("Seconds on a local disk. Rounds: {rounds}."),
        &["files", "unspool-copy", "cp", "no slower"],
    );
    for &(files, width, size) in if is_quick { &[(200, WIDTH, FILE_SIZE)] } else { FULL } {
        let (source, mut copies) = (rig.source(files, width, size)?, Vec::new());
        let times = medians(rounds, [Tool::Adaptive, Tool::Cp], |tool| {
            let (measure, copy) = rig.to_disk(tool, &source)?;
            copies.push(copy);
            Ok(measure.seconds)
        })?;
        let (ours, cp, verdict) = (times[0], times[1], verdict(is_quick, times[0] <= times[1]));
        println!("| {files} of {} KiB | {ours:.3} | {cp:.3} | {verdict} |", size / 1024);
    }
    Ok(Outcome::Measured)
}

/// Ten times the files, in folders of the same width, take at most twice the memory.
pub fn memory(rig: &Rig, is_quick: bool) -> Result<Outcome> {
    let (few, width) = if is_quick { (500, 50) } else { (100_000, 1000) };
    heading(
        &format!("Peak memory in KiB, for empty files in folders of {width}."),
        &[&format!("{few} files"), &format!("{} files", 10 * few), "ratio", "at most 2"],
    );
    let peak = |files| -> Result<u64> {
        Ok(rig.to_disk(Tool::Adaptive, &rig.source(files, width, 0)?)?.0.peak_kibibytes)
    };
    let (small, large) = (peak(few)?, peak(10 * few)?);
    let (ratio, verdict) = (large as f64 / small as f64, verdict(is_quick, large <= 2 * small));
    println!("| {small} | {large} | {ratio:.2} | {verdict} |");
    Ok(Outcome::Measured)
}

/// Within 10% of another build, on a short form of each measurement above.
pub fn baseline(rig: &Rig, is_quick: bool) -> Result<Outcome> {
    heading(
        "Beside another build: medians of seconds, and of KiB for memory.",
        &["what", "this build", "the other", "ratio", "at most 1.1"],
    );
    let row = |what: &str, rounds, measure: &mut dyn FnMut(Tool) -> Result<f64>| -> Result<()> {
        let both =
            medians(if is_quick { 1 } else { rounds }, [Tool::Adaptive, Tool::Baseline], measure)?;
        let (ours, theirs, verdict) =
            (both[0], both[1], verdict(is_quick, both[0] <= 1.1 * both[1]));
        println!("| {what} | {ours:.3} | {theirs:.3} | {:.2} | {verdict} |", ours / theirs);
        Ok(())
    };
    let scale = if is_quick { 10 } else { 1 };
    let source = rig.source(FILES / scale, WIDTH, FILE_SIZE)?;
    for (delay, rounds) in [(0, 15), (2, 5), (20, 1)].into_iter().filter(|_| has_fuse(rig)) {
        let mut copy =
            |tool| Ok(rig.to_mount(tool, &source, Duration::from_millis(delay))?.seconds);
        row(&format!("a mount at {delay} ms"), rounds, &mut copy)?;
    }
    // All are deleted at the end, since that would slow the next run.
    let mut copies = Vec::new();
    for (files, width, size, rounds) in
        [(FILES, WIDTH, FILE_SIZE, 15), (20_000, 200, FILE_SIZE, 7), (32, 8, 8 << 20, 5)]
    {
        let (source, what) = (
            rig.source(files / scale, width, size)?,
            format!("{} of {} KiB", files / scale, size / 1024),
        );
        row(&what, rounds, &mut |tool| {
            let (measure, copy) = rig.to_disk(tool, &source)?;
            copies.push(copy);
            Ok(measure.seconds)
        })?;
        if let Some(copy) = copies.last().filter(|_| files > FILES) {
            row("the same, all there", 15, &mut |tool| {
                Ok(rig.again(tool, &source, copy)?.seconds)
            })?;
        }
    }
    let source = rig.source(100_000 / scale, 1000, 0)?;
    row("memory", 1, &mut |tool| {
        let (measure, copy) = rig.to_disk(tool, &source)?;
        copies.push(copy);
        Ok(measure.peak_kibibytes as f64)
    })?;
    Ok(Outcome::Measured)
}

pub fn heading(caption: &str, columns: &[&str]) {
    println!("\n{caption}\n\n| {} |\n|{}", columns.join(" | "), "--:|".repeat(columns.len()));
}

/// The tools take turns, so that a drift of the machine falls on all alike.
pub fn medians<T: Copy>(
    rounds: usize,
    tools: impl IntoIterator<Item = T>,
    mut time: impl FnMut(T) -> Result<f64>,
) -> Result<Vec<f64>> {
    let mut runs: Vec<_> = tools.into_iter().map(|tool| (tool, Vec::new())).collect();
    for _ in 0..rounds {
        for (tool, times) in &mut runs {
            times.push(time(*tool)?);
            times.sort_by(f64::total_cmp);
        }
    }
    Ok(runs.iter().map(|(_, times)| times[rounds / 2]).collect())
}

pub fn verdict(is_quick: bool, is_met: bool) -> &'static str {
    match (is_quick, is_met) {
        (true, _) => "",
        (false, true) => "met",
        (false, false) => "**missed**",
    }
}

fn has_fuse(rig: &Rig) -> bool {
    let mount = rig.mount(Duration::ZERO);
    mount.inspect_err(|error| eprintln!("skipped: FUSE cannot be mounted: {error}")).is_ok()
}

pub fn has_program(name: &str) -> bool {
    let output = Command::new(name).arg("--version").output();
    output.inspect_err(|error| eprintln!("skipped: {name} cannot be run: {error}")).is_ok()
}
