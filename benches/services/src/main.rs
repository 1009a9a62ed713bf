//! Calls a second: `unspool-services` beside `capnp-rpc` on tokio.
//!
//! Each round starts a server and a client, in processes of their own with one worker each. Both
//! contenders run the same generated code, objects and loops. Rounds are interleaved, and the
//! median is reported.

mod cases;
mod objects;
mod on_tokio;
mod on_unspool;
#[path = "../../peers/src/stolen_time.rs"]
mod stolen_time;

#[allow(clippy::all, dead_code)]
mod lab_capnp {
    include!("../../../examples/services/schemas/generated/lab_capnp.rs");
}

use anyhow::{Context, Result, bail, ensure};
use cases::{CASES, Case};
use objects::Maker;
use rustix::time::{ClockId, clock_gettime};
use std::io::{self, BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;
use stolen_time::Ticks;

const USAGE: &str = "usage: services-bench [--quick] [CASE]...";
/// The peer runs with two sizes of buffer, in KiB, and the faster counts in each case.
/// `plain` is ours without a thread for each call, to show what those cost.
const CONTENDERS: [&str; 4] = ["unspool", "plain", "tokio-8", "tokio-128"];

/// What one round has measured.
#[derive(Clone, Copy)]
struct Sample {
    calls_a_second: f64,
    /// Of both processes, in microseconds.
    cpu_a_call: f64,
}

fn main() -> Result<()> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    match Vec::from_iter(words.iter().map(String::as_str))[..] {
        ["--server", contender, address] => server(contender, address),
        ["--client", contender, address, case, millis] => {
            client(contender, address, find(case)?, Duration::from_millis(millis.parse()?))
        }
        ["--quick", ref names @ ..] => compare(names, 1, 100),
        ref names => compare(names, 7, 500),
    }
}

fn find(name: &str) -> Result<&'static Case> {
    let names = || CASES.each_ref().map(|case| case.name).join(", ");
    CASES
        .iter()
        .find(|case| case.name == name)
        .with_context(|| format!("{USAGE}\ncases: {}", names()))
}

fn compare(names: &[&str], rounds: usize, millis: u64) -> Result<()> {
    let cases: Vec<&Case> = match names {
        [] => CASES.iter().collect(),
        names => names.iter().map(|name| find(name)).collect::<Result<_>>()?,
    };
    let began = Ticks::now()?;
    println!("Calls a second, and CPU a call in both processes. Rounds: {rounds}.\n");
    println!(
        "| case | unspool | tokio | ratio | its range | CPU, unspool | CPU, tokio \
         | at least 1.0 | ratio, no threads |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    for case in cases {
        let mut samples = CONTENDERS.map(|_| Vec::new());
        for round in 0..rounds {
            for index in (0..CONTENDERS.len()).map(|turn| (round + turn) % CONTENDERS.len()) {
                samples[index].push(measure(CONTENDERS[index], case, millis)?);
            }
        }
        let [ours, plain, small, large] = samples;
        let speed = |all: &[Sample]| sorted(all.iter().map(|it| it.calls_a_second))[rounds / 2];
        let samples = [ours, if speed(&small) > speed(&large) { small } else { large }];
        let pairs = samples[0].iter().zip(&samples[1]);
        let ratios =
            sorted(pairs.map(|(ours, theirs)| ours.calls_a_second / theirs.calls_a_second));
        let medians = |figure: fn(&Sample) -> f64| {
            samples.each_ref().map(|all| sorted(all.iter().map(figure))[rounds / 2])
        };
        let ([ours, theirs], cpu) = (medians(|it| it.calls_a_second), medians(|it| it.cpu_a_call));
        println!(
            "| {} | {ours:.0} | {theirs:.0} | {:.2} | {:.2} to {:.2} \
             | {:.1} µs | {:.1} µs | {} | {:.2} |",
            case.title,
            ours / theirs,
            ratios[0],
            ratios[rounds - 1],
            cpu[0],
            cpu[1],
            if ours >= theirs { "met" } else { "missed" },
            speed(&plain) / theirs
        );
    }
    println!("\n{}", Ticks::now()?.describe_since(began));
    Ok(())
}

fn sorted(figures: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut figures = Vec::from_iter(figures);
    figures.sort_by(f64::total_cmp);
    figures
}

fn measure(contender: &str, case: &Case, millis: u64) -> Result<Sample> {
    let (program, folder) = (std::env::current_exe()?, tempfile::tempdir()?);
    let socket = folder.path().join("socket").display().to_string();
    let mut server = Command::new(&program)
        .args(["--server", contender, if case.is_tcp { "127.0.0.1:0" } else { &socket }])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let mut lines = BufReader::new(server.stdout.take().context("no pipe")?).lines();
    let address = lines.next().context("the server did not start")??;
    let client = Command::new(&program)
        .args(["--client", contender, &address, case.name, &millis.to_string()])
        .stderr(Stdio::inherit())
        .output()?;
    server.wait()?;
    ensure!(client.status.success(), "the client on {contender} failed");
    let server_cpu: f64 = lines.next().context("the server failed")??.parse()?;
    let figures = String::from_utf8(client.stdout)?;
    let figures: Vec<f64> = figures.split_whitespace().map(str::parse).collect::<Result<_, _>>()?;
    let [calls, seconds, client_cpu] = figures[..] else { bail!("the client printed {figures:?}") };
    Ok(Sample {
        calls_a_second: calls / seconds,
        cpu_a_call: 1e6 * (server_cpu + client_cpu) / calls,
    })
}

/// Prints its address, and when its input ends, its CPU time.
fn server(contender: &str, address: &str) -> Result<()> {
    std::thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        println!("{}", cpu_seconds());
        std::process::exit(0);
    });
    match contender.strip_prefix("tokio-") {
        Some(kibibytes) => on_tokio::serve(address, kibibytes.parse()?),
        None if contender == "plain" => on_unspool::serve(address, Maker::Plain),
        None => on_unspool::serve(address, Maker::Threads),
    }
}

fn client(contender: &str, address: &str, case: &'static Case, time: Duration) -> Result<()> {
    let (calls, elapsed) = match contender.strip_prefix("tokio-") {
        Some(kibibytes) => on_tokio::call(address, case, time, kibibytes.parse()?),
        None => on_unspool::call(address, case, time),
    }?;
    println!("{calls} {} {}", elapsed.as_secs_f64(), cpu_seconds());
    Ok(())
}

fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}
