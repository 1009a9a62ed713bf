//! Source trees, mounts and timed runs, all inside one temporary folder.

use crate::delay::DelayLine;
use crate::slow_fs::SlowFs;
use crate::tree::Tree;
use anyhow::{Context, Result, bail, ensure};
use fuser::{BackgroundSession, MountOption};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, PidfdFlags, Signal, kill_process_group, pidfd_open};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{fs, io};
use tempfile::TempDir;

const LONGEST_RUN: Duration = Duration::from_secs(1800);
const LOOK_INTERVAL: Timespec = Timespec { tv_sec: 0, tv_nsec: 10_000_000 };

#[derive(Clone, Copy)]
pub enum Tool {
    Adaptive,
    Fixed(usize),
    /// Another build of the copier, with no tuning.
    Baseline,
    Cp,
    Rsync,
}

pub struct Source {
    folder: TempDir,
    files: usize,
    file_size: usize,
}

pub struct Measure {
    pub seconds: f64,
    pub peak_kibibytes: u64,
}

pub struct Rig {
    pub copier: PathBuf,
    pub baseline: Option<PathBuf>,
    scratch: TempDir,
    is_stopped: Arc<AtomicBool>,
}

/// Unmounts when it is dropped.
pub struct Mount {
    _session: BackgroundSession,
    point: TempDir,
    tree: Arc<Mutex<Tree>>,
}

impl Source {
    pub fn path(&self) -> &Path {
        self.folder.path()
    }
}

impl Rig {
    pub fn new(copier: PathBuf, baseline: Option<PathBuf>) -> Result<Self> {
        let is_stopped = Arc::default();
        for signal in [SIGHUP, SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, Arc::clone(&is_stopped))?;
        }
        Ok(Self { copier, baseline, scratch: TempDir::with_prefix("copy-bench")?, is_stopped })
    }

    pub fn folder(&self) -> io::Result<TempDir> {
        TempDir::new_in(&self.scratch)
    }

    /// Waits for another process to write the file.
    pub fn wait_for_text(&self, path: &Path) -> Result<String> {
        for _ in 0..1000 {
            match fs::read_to_string(path) {
                Ok(text) if !text.is_empty() => return Ok(text),
                _ => std::thread::sleep(Duration::from_millis(5)),
            }
        }
        bail!("{} was never written", path.display())
    }

    pub fn source(&self, files: usize, width: usize, file_size: usize) -> Result<Source> {
        let (folder, data) = (TempDir::new_in(&self.scratch)?, vec![b'x'; file_size]);
        for index in 0..files {
            ensure!(!self.is_stopped.load(Relaxed), "stopped by a signal");
            let parent = folder.path().join(format!("folder-{}", index / width));
            if index % width == 0 {
                fs::create_dir(&parent)?;
            }
            fs::write(parent.join(format!("file-{index:07}")), &data)?;
        }
        Ok(Source { folder, files, file_size })
    }

    pub fn mount(&self, delay: Duration) -> io::Result<Mount> {
        let (point, tree) = (TempDir::new_in(&self.scratch)?, Arc::new(Mutex::new(Tree::new())));
        let files = SlowFs { tree: Arc::clone(&tree), line: DelayLine::new(delay) };
        let options = [MountOption::FSName("copy-bench".into())];
        Ok(Mount { _session: fuser::spawn_mount2(files, &point, &options)?, point, tree })
    }

    /// Copies to a new mount, and checks that all arrived.
    pub fn to_mount(&self, tool: Tool, source: &Source, delay: Duration) -> Result<Measure> {
        let mount = self.mount(delay)?;
        let measure = self.run(tool, source, &mount.point.path().join("copy"))?;
        let totals = mount.tree.lock().unwrap().totals();
        ensure!(totals == (source.files, source.files * source.file_size), "copied {totals:?}");
        Ok(measure)
    }

    /// The copy is returned, since deleting it would slow the next run.
    pub fn to_disk(&self, tool: Tool, source: &Source) -> Result<(Measure, TempDir)> {
        let target = TempDir::new_in(&self.scratch)?;
        rustix::fs::syncfs(fs::File::open(&target)?)?;
        Ok((self.run(tool, source, &target.path().join("copy"))?, target))
    }

    /// Runs over what [`to_disk`](Self::to_disk) has returned, so there is nothing to copy.
    pub fn again(&self, tool: Tool, source: &Source, copy: &TempDir) -> Result<Measure> {
        self.run(tool, source, &copy.path().join("copy"))
    }

    fn run(&self, tool: Tool, source: &Source, target: &Path) -> Result<Measure> {
        let (program, switch, success) = match tool {
            Tool::Cp => (Path::new("cp"), "-r", 0),
            Tool::Rsync => (Path::new("rsync"), "-a", 0),
            Tool::Baseline => (self.baseline.as_deref().context("no --baseline")?, "/E", 1),
            Tool::Adaptive | Tool::Fixed(_) => (self.copier.as_path(), "/E", 1),
        };
        // A copier that finds all there exits with 0.
        let success = if target.exists() { 0 } else { success };
        let mut command = Command::new(program);
        command.arg(source.folder.path().join("")).arg(target).arg(switch);
        if let Tool::Fixed(count) = tool {
            command.arg(format!("/MT:{count}"));
        }
        self.time(&mut command, success)
    }

    pub fn time(&self, command: &mut Command, success: i32) -> Result<Measure> {
        command.stdout(Stdio::null()).stderr(Stdio::null()).process_group(0);
        let started = Instant::now();
        let mut child = command.spawn().with_context(|| format!("{command:?}"))?;
        let pid = Pid::from_child(&child);
        let watched = self.watch(pid, started);
        if watched.is_err() {
            kill_process_group(pid, Signal::KILL)?;
        }
        let (status, measure) = (child.wait()?, watched?);
        ensure!(status.code() == Some(success), "{command:?} ended with {status}");
        Ok(measure)
    }

    fn watch(&self, pid: Pid, started: Instant) -> Result<Measure> {
        let (ended, mut peak_kibibytes) = (pidfd_open(pid, PidfdFlags::empty())?, 0);
        while !self.is_stopped.load(Relaxed) && started.elapsed() < LONGEST_RUN {
            if poll(&mut [PollFd::new(&ended, PollFlags::IN)], Some(&LOOK_INTERVAL)) == Ok(1) {
                return Ok(Measure { seconds: started.elapsed().as_secs_f64(), peak_kibibytes });
            }
            peak_kibibytes = peak_memory(pid).unwrap_or(peak_kibibytes);
        }
        bail!("stopped by a signal, or after {LONGEST_RUN:?}")
    }
}

pub fn peak_memory(pid: Pid) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{}/status", pid.as_raw_nonzero())).ok()?;
    status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse().ok()
}
