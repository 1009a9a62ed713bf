//! The fixed-reply servers with one client, which sends each request when it has the last reply.

use crate::child::Child;
use crate::model::{Better, Case, Figures, Needs, Scale, Workload};
use crate::{machine, servers, wrk};
use anyhow::Result;
use std::time::Instant;

pub fn workload(scale: Scale) -> Workload {
    let round_trips = scale.pick(10_000, 100);
    let case = Case::new("1 connection".to_owned(), servers::contestants())
        .needing(Needs { cpus: 2, ..Needs::default() })
        .observed_by(move |server| time(server, round_trips));
    Workload {
        name: "latency",
        title: "A round trip to a server that is otherwise idle",
        columns: &["median µs", "p99 µs"],
        better: Better::Lower,
        rounds: 5,
        cases: vec![case],
    }
}

fn time(server: &mut Child, round_trips: usize) -> Result<Figures> {
    let mut stream = servers::connect_and_ask(servers::await_ready(server)?)?;
    // On an OS thread of its own, so that this one's affinity stays as it is.
    let client = std::thread::spawn(move || -> Result<Vec<f64>> {
        machine::pin_to_cpu(wrk::CPU_RANK)?;
        let one = |_| {
            let start = Instant::now();
            servers::ask(&mut stream).map(|()| start.elapsed().as_secs_f64() * 1e6)
        };
        (0..round_trips).map(one).collect()
    });
    let mut times = client.join().expect("the client does not panic")?;
    times.sort_by(f64::total_cmp);
    Ok(vec![times[round_trips / 2], times[round_trips * 99 / 100]])
}
