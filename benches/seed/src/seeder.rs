//! A seeder's process, and what it has used.

use crate::data::Data;
use anyhow::{Context, Result, bail};
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};

/// The one that Debian's python3-libtorrent is installed for.
pub const PYTHON: &str = "/usr/bin/python3";

#[derive(Clone)]
pub enum Kind {
    /// With the path of the program, and further arguments.
    Unspool(PathBuf, Vec<String>),
    /// With a profile of `libtorrent_seeder.py`.
    Libtorrent(&'static str),
}

impl Kind {
    pub fn name(&self) -> String {
        match self {
            Self::Unspool(..) => "unspool-seed".into(),
            Self::Libtorrent(profile) => format!("libtorrent, {profile}"),
        }
    }

    fn command(&self, data: &Data) -> Command {
        match self {
            Self::Unspool(program, arguments) => {
                let mut command = Command::new(program);
                command.arg(data.torrent()).arg("--data").arg(data.folder());
                command.args(["--listen", "127.0.0.1:0", "--no-announce"]);
                command.args(["--max-peers-per-address", "16000"]).args(arguments);
                command
            }
            Self::Libtorrent(profile) => {
                let mut command = Command::new(PYTHON);
                command.args(["-c", include_str!("libtorrent_seeder.py")]);
                command.arg(data.torrent()).arg(data.folder()).arg(profile);
                command
            }
        }
    }
}

/// Killed when it is dropped.
pub struct Seeder {
    child: Child,
    _output: BufReader<ChildStdout>,
    pub address: SocketAddr,
}

impl Seeder {
    /// Returns once it is serving.
    pub fn start(kind: &Kind, data: &Data) -> Result<Self> {
        let spawned = kind.command(data).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = spawned.with_context(|| format!("cannot start {}", kind.name()))?;
        let mut output = BufReader::new(child.stdout.take().context("no output")?);
        let mut address = None;
        for line in (&mut output).lines().map_while(Result::ok) {
            if let Some(rest) = line.strip_prefix("listening on ") {
                address = rest.split(',').next().and_then(|it| it.parse().ok());
            } else if let Some(address) = address.filter(|_| line.starts_with("ready")) {
                return Ok(Self { child, _output: output, address });
            }
        }
        bail!("{} ended with {}", kind.name(), child.wait()?)
    }

    /// User and system time, of all its threads.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let stat = self.read("stat")?;
        let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
        let ticks: u64 = fields.skip(11).take(2).map(str::parse::<u64>).sum::<Result<_, _>>()?;
        Ok(ticks as f64 / rustix::param::clock_ticks_per_second() as f64)
    }

    /// Resident memory that is not a file's.
    pub fn memory(&self) -> Result<f64> {
        Ok(1024.0 * self.field("smaps_rollup", "Anonymous:")?)
    }

    pub fn bytes_from_disk(&self) -> Result<f64> {
        self.field("io", "read_bytes:")
    }

    pub fn descriptors(&self) -> Result<usize> {
        Ok(std::fs::read_dir(format!("/proc/{}/fd", self.child.id()))?.count())
    }

    fn field(&self, file: &str, name: &str) -> Result<f64> {
        let text = self.read(file)?;
        let value =
            text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
        Ok(value.with_context(|| format!("no {name} in {file}"))?.parse()?)
    }

    fn read(&self, file: &str) -> Result<String> {
        Ok(std::fs::read_to_string(format!("/proc/{}/{file}", self.child.id()))?)
    }
}

impl Drop for Seeder {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
