//! The workloads, one to a file.

mod axum;
mod children;
mod colors;
mod disk;
mod everyday;
mod features;
mod fifo;
mod fork;
mod growth;
mod httpd;
mod idle_connections;
mod instructions;
mod kv;
mod latency;
mod memory;
mod mutex;
mod notify;
mod overload;
mod parked;
mod ping_pong;
mod priority;
mod server;
mod simulation;
mod speed_up;
mod stand_in;
mod stm;
mod switch;
mod user_tcp;

use crate::model::{Case, Needs, Scale, Workload};
use crate::runtimes::compio::Compio;
use crate::runtimes::{self, Portable, Program};
use anyhow::{Context, Result};
use std::time::{Duration, Instant};

pub fn all(scale: Scale) -> Vec<Workload> {
    vec![
        memory::workload(scale),
        growth::workload(scale),
        switch::workload(scale),
        fork::workload(scale),
        ping_pong::workload(scale),
        mutex::workload(scale),
        notify::workload(scale),
        everyday::workload(scale),
        parked::workload(scale),
        stm::workload(scale),
        speed_up::workload(scale),
        priority::workload(scale),
        colors::workload(scale),
        overload::workload(scale),
        features::switch(scale),
        features::fork_and_end(scale),
        features::memory(scale),
        simulation::workload(scale),
        server::workload(scale),
        server::floor(scale),
        instructions::workload(scale),
        latency::workload(scale),
        axum::workload(scale),
        idle_connections::workload(scale),
        stand_in::load(scale),
        stand_in::idle(scale),
        stand_in::spawn(scale),
        kv::load(scale),
        kv::idle(scale),
        children::workload(scale),
        fifo::workload(scale),
        disk::workload(scale),
        user_tcp::workload(scale),
        httpd::load(scale),
        httpd::idle(scale),
        httpd::disk(scale),
    ]
}

pub fn find(name: &str, scale: Scale) -> Result<Workload> {
    let workloads = all(scale);
    let names = workloads.iter().map(|workload| workload.name).collect::<Vec<_>>().join(", ");
    let found = workloads.into_iter().find(|workload| workload.name == name);
    found.with_context(|| format!("{name:?} is not a workload: expected one of {names}"))
}

/// No names select all of them.
pub fn select(names: &[String], scale: Scale) -> Result<Vec<Workload>> {
    if names.is_empty() {
        return Ok(all(scale));
    }
    names.iter().map(|name| find(name, scale)).collect()
}

/// A case that runs `program`, which uses that many workers, on each runtime.
fn on_workers(what: &str, workers: usize, program: impl Portable) -> Case {
    let label = format!("{what}, {workers} {}", if workers == 1 { "worker" } else { "workers" });
    Case::new(label, runtimes::contestants(program))
        .needing(Needs { cpus: workers, ..Needs::default() })
}

/// Like [`on_workers`], and with compio if there is one worker.
fn with_compio(what: &str, workers: usize, program: impl Portable + Program<Compio>) -> Case {
    let mut case = on_workers(what, workers, program);
    if workers == 1 && runtimes::has_rings() {
        case.contestants.push(runtimes::on::<Compio>(program));
    }
    case
}

/// Keeps the CPU busy.
fn spin(duration: Duration) {
    let start = Instant::now();
    while start.elapsed() < duration {}
}

fn nanoseconds_each(start: Instant, count: usize) -> f64 {
    start.elapsed().as_nanos() as f64 / count as f64
}
