//! A stand-in for `ssh` that both programs are given: it runs the remote command here, delays each
//! direction by half a round trip, and counts the bytes. It does not limit the bandwidth.

use crate::rig::peak_memory;
use anyhow::{Context, Result};
use rustix::process::Pid;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::channel;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub const FLAG: &str = "--transport";
const LOOK_INTERVAL: Duration = Duration::from_millis(10);

/// `words` are the round trip in milliseconds, a file for the bytes and for the far side's peak
/// memory, the host, and the remote command. Returns that command's exit status.
pub fn run(words: &[String]) -> Result<i32> {
    let [round_trip, record, _host, command @ ..] = words else { anyhow::bail!("too few words") };
    let delay = Duration::from_millis(round_trip.parse()?) / 2;
    let mut shell = Command::new("sh");
    shell.arg("-c").arg(format!("exec {}", command.join(" ")));
    let mut child = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let (bytes, pid) = (Arc::new(AtomicU64::new(0)), Pid::from_child(&child));
    let [input, output] = [io::stdin().as_fd(), io::stdout().as_fd()].map(|it| {
        // rsync leaves its sockets in non-blocking mode.
        rustix::io::ioctl_fionbio(it, false).map_err(io::Error::from)?;
        it.try_clone_to_owned().map(File::from)
    });
    relay(input?, child.stdin.take().context("no pipe")?, delay, &bytes);
    let answers = relay(child.stdout.take().context("no pipe")?, output?, delay, &bytes);
    let peak = Arc::new(AtomicU64::new(0));
    let watched = Arc::clone(&peak);
    thread::spawn(move || {
        while let Some(now) = peak_memory(pid) {
            watched.fetch_max(now, Relaxed);
            thread::sleep(LOOK_INTERVAL);
        }
    });
    let status = child.wait()?;
    answers.join().expect("a relay does not panic");
    fs::write(record, format!("{} {}", bytes.load(Relaxed), peak.load(Relaxed)))?;
    Ok(status.code().unwrap_or(255))
}

/// The end of the stream is delayed too.
fn relay(
    mut from: impl Read + Send + 'static,
    mut to: impl Write + Send + 'static,
    delay: Duration,
    bytes: &Arc<AtomicU64>,
) -> JoinHandle<()> {
    let ((queue, queued), bytes) = (channel(), Arc::clone(bytes));
    thread::spawn(move || {
        let mut buffer = vec![0; 256 << 10];
        loop {
            let count = from.read(&mut buffer).unwrap_or(0);
            bytes.fetch_add(count as u64, Relaxed);
            if queue.send((Instant::now() + delay, buffer[..count].to_vec())).is_err() || count == 0
            {
                return;
            }
        }
    });
    thread::spawn(move || {
        for (due, data) in queued {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            if to.write_all(&data).is_err() {
                return;
            }
        }
    })
}
