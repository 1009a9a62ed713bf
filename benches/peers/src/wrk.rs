//! Runs the load generator `wrk`, and reads its summary.

use crate::machine;
use anyhow::{Context, Result, bail, ensure};
use std::net::SocketAddr;
use std::process::{Command, Output};

/// Servers take rank 0.
pub const CPU_RANK: usize = 1;

#[derive(Clone, Copy)]
pub enum Requests {
    For(&'static str),
    /// The same with HTTPS.
    OverTls(&'static str),
    /// For `/0`, `/1` and so on, below this number.
    Random(usize),
}

#[derive(Debug, PartialEq)]
pub struct Summary {
    pub requests: f64,
    pub requests_per_second: f64,
    pub p99_milliseconds: f64,
    /// Socket errors, timeouts, and replies that are not 2xx or 3xx.
    pub errors: f64,
}

pub fn check_installed() -> Result<()> {
    let attempt = Command::new("wrk").arg("--version").output();
    attempt.map(drop).context("it needs `wrk` on the PATH (on Debian, `apt install wrk`)")
}

pub fn run(
    server: SocketAddr,
    requests: Requests,
    connections: usize,
    seconds: u32,
) -> Result<Summary> {
    // wrk inherits the affinity of the OS thread that starts it, and ours must stay as it is.
    let launcher = std::thread::spawn(move || -> Result<Output> {
        machine::pin_to_cpu(CPU_RANK)?;
        let mut wrk = Command::new("wrk");
        wrk.args(["--threads=1", "--latency", "--timeout=10s"]);
        wrk.args([format!("--connections={connections}"), format!("--duration={seconds}s")]);
        match requests {
            Requests::For(path) => wrk.arg(format!("http://{server}{path}")),
            Requests::OverTls(path) => wrk.arg(format!("https://{server}{path}")),
            Requests::Random(count) => {
                let script = std::env::current_exe()?.with_file_name("random-paths.lua");
                let request = format!("wrk.format(nil, '/' .. math.random(0, {count} - 1))");
                std::fs::write(&script, format!("function request() return {request} end"))?;
                wrk.arg("--script").arg(script).arg(format!("http://{server}/"))
            }
        };
        wrk.output().context("cannot run wrk")
    });
    let output = launcher.join().expect("the launcher does not panic")?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "wrk failed ({}): {}", output.status, complaint.trim());
    let text = String::from_utf8_lossy(&output.stdout);
    let summary = parse(&text).with_context(|| format!("cannot read wrk's output {text:?}"))?;
    ensure!(summary.requests > 0.0, "the server answered no request");
    Ok(summary)
}

fn parse(text: &str) -> Result<Summary> {
    let lines = || text.lines().map(str::trim);
    let after = |label: &str| lines().find_map(|line| line.strip_prefix(label)).map(str::trim);
    let (requests, _) =
        lines().find_map(|line| line.split_once(" requests in ")).context("no request count")?;
    // These two lines appear only if there were errors.
    let errors = ["Socket errors:", "Non-2xx or 3xx responses:"].into_iter().filter_map(after);
    let errors = errors.flat_map(|counts| counts.split([' ', ',']));
    Ok(Summary {
        requests: requests.parse()?,
        requests_per_second: after("Requests/sec:").context("no rate")?.parse()?,
        p99_milliseconds: milliseconds(after("99%").context("no 99th percentile")?)?,
        errors: errors.filter_map(|word| word.parse::<f64>().ok()).sum(),
    })
}

fn milliseconds(time: &str) -> Result<f64> {
    let (amount, unit) = time.split_at(time.find(char::is_alphabetic).unwrap_or(time.len()));
    let amount: f64 = amount.parse()?;
    match unit {
        "us" => Ok(amount / 1e3),
        "ms" => Ok(amount),
        "s" => Ok(amount * 1e3),
        _ => bail!("unknown unit in {time:?}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_error_is_counted() {
        let text = "    Latency   1.00ms  2.00ms  9.00ms  99.00%
             99%  250.00us
          1200 requests in 3.00s, 60.94KB read
          Socket errors: connect 1, read 2, write 3, timeout 4
          Non-2xx or 3xx responses: 5
        Requests/sec:    400.00";
        let expected = Summary {
            requests: 1200.0,
            requests_per_second: 400.0,
            p99_milliseconds: 0.25,
            errors: 15.0,
        };
        assert_eq!(parse(text).unwrap(), expected);
    }
}
