//! Remote copies beside rsync, through one [transport](crate::transport). Each figure for rsync is
//! its best among several settings.

use crate::rig::Rig;
use crate::targets::{Outcome, has_program, heading, medians, verdict};
use crate::transport;
use anyhow::{Context, Result, ensure};
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

const INSERTIONS: usize = 5;
const INSERTED_BYTES: usize = 100;
const ROUND_TRIP: u64 = 200;
const BLOCK: usize = 1 << 20;

/// Compression shortens rsync's list of matches, even where the data is random.
const FOR_BYTES: [&str; 6] = ["", "-z", "-zB8192", "-zB16384", "-zB32768", "-zB131072"];
const FOR_TIME: [&str; 3] = ["", "--no-inc-recursive", "--no-inc-recursive -W --inplace"];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    Push,
    Pull,
}

const WAYS: [Way; 2] = [Way::Push, Way::Pull];

#[derive(Clone, Copy)]
enum Program<'a> {
    Copier,
    Rsync(&'a str),
}

struct Figures {
    seconds: f64,
    bytes: u64,
    /// Of the larger side.
    peak_kibibytes: u64,
}

/// With a few insertions, no more bytes than rsync. Under a new name, a twentieth.
pub fn bytes(rig: &Rig, is_quick: bool) -> Result<Outcome> {
    if !has_program("rsync") {
        return Ok(Outcome::Skipped);
    }
    let mebibytes = if is_quick { 2 } else { 256 };
    heading(
        &format!(
            "Bytes in both directions, for {mebibytes} MiB of random data with {INSERTIONS} \
             insertions of {INSERTED_BYTES} bytes."
        ),
        &["the old file", "way", "unspool-copy", "rsync", "with", "ratio", "at most", ""],
    );
    let files = Versions::new(rig, mebibytes)?;
    let fuzzy = FOR_BYTES.map(|switches| format!("--fuzzy {switches}"));
    let cases = [
        ("has the same name", Some("data"), FOR_BYTES.to_vec(), 1.0),
        ("has another name; no `--fuzzy`", Some("data.old"), FOR_BYTES[..2].to_vec(), 0.05),
        (
            "has a name like it, which `--fuzzy` finds",
            Some("data.old"),
            Vec::from_iter(fuzzy.iter().map(|it| it.trim())),
            0.05,
        ),
    ];
    for (case, old_name, settings, limit) in cases {
        let cost = |program, way| anyhow::Ok(files.copy(rig, program, way, old_name)?.bytes);
        // rsync sends the same either way, to within a few bytes.
        let all = settings.into_iter().map(|it| Ok((cost(Program::Rsync(it), Way::Push)?, it)));
        let (theirs, best) = all.collect::<Result<Vec<_>>>()?.into_iter().min().context("none")?;
        for way in WAYS {
            let ours: u64 = cost(Program::Copier, way)?;
            let ratio = ours as f64 / theirs as f64;
            let (best, verdict) = (shown(best), verdict(is_quick, ratio <= limit));
            println!(
                "| {case} | {way:?} | {ours} | {theirs} | {best} | {ratio:.5} | {limit} \
                 | {verdict} |"
            );
        }
    }
    Ok(Outcome::Measured)
}

/// Small files in 1.2 times rsync's time, and an unchanged tree in 1.5 times.
pub fn time(rig: &Rig, is_quick: bool) -> Result<Outcome> {
    if !has_program("rsync") {
        return Ok(Outcome::Skipped);
    }
    let (scale, rounds, far) = if is_quick { (100, 1, 2) } else { (1, 3, ROUND_TRIP) };
    heading(
        &format!("Seconds for trees with 100 files to a folder. Rounds: {rounds}."),
        &["files", "round trip", "way", "unspool-copy", "rsync", "with", "ratio", "at most", ""],
    );
    let row =
        |what: &str, round_trip, limit: f64, run: &mut dyn FnMut(Program, Way) -> Result<f64>| {
            for way in WAYS {
                let programs = [Program::Copier].into_iter().chain(FOR_TIME.map(Program::Rsync));
                let times = medians(rounds, programs, |program| run(program, way))?;
                let best = times[1..].iter().zip(FOR_TIME).min_by(|a, b| a.0.total_cmp(b.0));
                let (ours, (theirs, best)) = (times[0], best.context("none")?);
                let (ratio, best) = (ours / theirs, shown(best));
                let verdict = verdict(is_quick, ratio <= limit);
                println!(
                    "| {what} | {round_trip} ms | {way:?} | {ours:.2} | {theirs:.2} | {best} \
                 | {ratio:.2} | {limit} | {verdict} |"
                );
            }
            anyhow::Ok(())
        };
    let (small, mut copies) = (rig.source(10_000 / scale, 100, 4096)?, Vec::new());
    row(&format!("{} new, of 4 KiB", 10_000 / scale), far, 1.2, &mut |program, way| {
        let target = rig.folder()?;
        rustix::fs::syncfs(File::open(&target)?)?;
        let figures = copy(rig, program, way, far, [small.path(), &target.path().join("copy")], 1)?;
        check_is_same(small.path(), &target.path().join("copy"))?;
        // Deleting it would slow the next run.
        copies.push(target);
        Ok(figures.seconds)
    })?;
    let (large, target) = (rig.source(100_000 / scale, 100, 1)?, rig.folder()?);
    let paths = [large.path(), &target.path().join("copy")];
    copy(rig, Program::Rsync(""), Way::Push, 0, paths, 1)?;
    rustix::fs::syncfs(File::open(&target)?)?;
    for round_trip in [0, far] {
        row(&format!("{} unchanged", 100_000 / scale), round_trip, 1.5, &mut |program, way| {
            Ok(copy(rig, program, way, round_trip, paths, 0)?.seconds)
        })?;
    }
    Ok(Outcome::Measured)
}

/// A file ten times as large takes under twice the memory.
pub fn memory(rig: &Rig, is_quick: bool) -> Result<Outcome> {
    let small = if is_quick { 1 } else { 100 };
    heading(
        "Peak memory in KiB, of the side that takes more.",
        &[
            "the destination",
            "way",
            &format!("{small} MiB"),
            &format!("{} MiB", 10 * small),
            "ratio",
            "under 2",
        ],
    );
    let sizes = [Versions::new(rig, small)?, Versions::new(rig, 10 * small)?];
    for (case, old_name) in [("has the old file", Some("data")), ("is empty", None)] {
        for way in WAYS {
            let peak = |files: &Versions| files.copy(rig, Program::Copier, way, old_name);
            let (small, large) = (peak(&sizes[0])?.peak_kibibytes, peak(&sizes[1])?.peak_kibibytes);
            let (ratio, verdict) =
                (large as f64 / small as f64, verdict(is_quick, large < 2 * small));
            println!("| {case} | {way:?} | {small} | {large} | {ratio:.2} | {verdict} |");
        }
    }
    Ok(Outcome::Measured)
}

fn shown(switches: &str) -> String {
    format!("`{}`", format!("-a {switches}").trim())
}

/// A large file, and the same with insertions.
struct Versions {
    folder: tempfile::TempDir,
    old: PathBuf,
}

impl Versions {
    fn new(rig: &Rig, mebibytes: usize) -> Result<Self> {
        let folder = rig.folder()?;
        fs::create_dir(folder.path().join("source"))?;
        let (old, new) = (folder.path().join("old"), folder.path().join("source/data"));
        let mut files = [BufWriter::new(File::create(&old)?), BufWriter::new(File::create(new)?)];
        let mut random = fastrand::Rng::with_seed(1);
        let places: Vec<_> = (0..INSERTIONS).map(|_| random.usize(..mebibytes * BLOCK)).collect();
        let mut block = vec![0; BLOCK];
        for index in 0..mebibytes {
            block.resize(BLOCK, 0);
            random.fill(&mut block);
            files[0].write_all(&block)?;
            for at in places.iter().filter(|&it| it / BLOCK == index).map(|it| it % BLOCK) {
                block.splice(at..at, (0..INSERTED_BYTES).map(|_| random.u8(..)));
            }
            files[1].write_all(&block)?;
        }
        files.iter_mut().try_for_each(Write::flush)?;
        files[0].get_ref().set_modified(SystemTime::UNIX_EPOCH)?;
        Ok(Self { folder, old })
    }

    /// Copies the new file to a folder that has the old one as `old_name`.
    fn copy(
        &self,
        rig: &Rig,
        program: Program,
        way: Way,
        old_name: Option<&str>,
    ) -> Result<Figures> {
        let (source, target) = (self.folder.path().join("source"), rig.folder()?);
        // Neither program writes into a file that is there.
        old_name.map(|name| fs::hard_link(&self.old, target.path().join(name))).transpose()?;
        let bits = if old_name.is_some_and(|name| name != "data") { 3 } else { 1 };
        let figures = copy(rig, program, way, 0, [&source, target.path()], bits)?;
        check_is_same(&source.join("data"), &target.path().join("data"))?;
        Ok(figures)
    }
}

fn check_is_same(source: &Path, copy: &Path) -> Result<()> {
    let mut compare = Command::new(if source.is_dir() { "diff" } else { "cmp" });
    compare.args(source.is_dir().then_some("-rq")).args([source, copy]);
    ensure!(compare.status()?.success(), "the copy differs");
    Ok(())
}

/// `bits` are what the copier must exit with. Neither program lists its files.
fn copy(
    rig: &Rig,
    program: Program,
    way: Way,
    round_trip: u64,
    paths: [&Path; 2],
    bits: i32,
) -> Result<Figures> {
    let scratch = rig.folder()?;
    let (record, this) = (scratch.path().join("record"), std::env::current_exe()?);
    let transport =
        format!("'{}' {} {round_trip} '{}'", this.display(), transport::FLAG, record.display());
    let prefixes = if way == Way::Push { ["", "far:"] } else { ["far:", ""] };
    let folders = [0, 1].map(|end| format!("{}{}/", prefixes[end], paths[end].display()));
    let mut command;
    let success = match program {
        Program::Copier => {
            command = Command::new(&rig.copier);
            command.args(folders).args(["/E", "/NFL", "/NDL"]).arg(format!("/RSH:{transport}"));
            bits
        }
        Program::Rsync(switches) => {
            command = Command::new("rsync");
            command.args(["-a", "-e", &transport]).args(switches.split_whitespace()).args(folders);
            0
        }
    };
    let inherited = std::env::var_os("PATH").unwrap_or_default();
    let path = [rig.copier.with_file_name("")].into_iter().chain(std::env::split_paths(&inherited));
    let measure = rig.time(command.env("PATH", std::env::join_paths(path)?), success)?;
    // rsync does not always wait for its transport.
    let record = rig.wait_for_text(&record)?;
    let (bytes, far_peak) = record.split_once(' ').context("the transport left no record")?;
    let peak_kibibytes = measure.peak_kibibytes.max(far_peak.parse()?);
    Ok(Figures { seconds: measure.seconds, bytes: bytes.parse()?, peak_kibibytes })
}
