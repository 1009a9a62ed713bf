//! What the clients do.

use crate::lab_capnp::lab::Client;
use anyhow::{Result, ensure};
use std::time::Instant;

#[derive(Clone, Copy)]
enum Work {
    /// One call with so many bytes each way.
    Echo(usize),
    /// So many dependent calls, with a wait only for the last.
    Chain(u64),
    /// One stream of writes of so many bytes.
    Stream(usize),
}

pub struct Case {
    pub name: &'static str,
    pub title: &'static str,
    pub is_tcp: bool,
    pub connections: usize,
    /// How many threads or tasks call on each connection.
    pub callers: usize,
    work: Work,
}

const fn case(name: &'static str, title: &'static str, callers: usize, work: Work) -> Case {
    Case { name, title, is_tcp: false, connections: 1, callers, work }
}

pub static CASES: [Case; 8] = [
    case("one", "16 B, one at a time", 1, Work::Echo(16)),
    Case { is_tcp: true, ..case("one-tcp", "the same over TCP", 1, Work::Echo(16)) },
    case("many", "16 B, 64 at a time", 64, Work::Echo(16)),
    Case {
        is_tcp: true,
        connections: 64,
        ..case("connections", "16 B, on 64 TCP connections", 1, Work::Echo(16))
    },
    case("large", "64 KiB, 8 at a time", 8, Work::Echo(64 << 10)),
    case("chain", "chains of 8 dependent calls", 1, Work::Chain(8)),
    case("stream", "a stream of 1 KiB writes", 1, Work::Stream(1 << 10)),
    case("bulk", "a stream of 64 KiB writes", 1, Work::Stream(64 << 10)),
];

impl Case {
    /// Calls until `deadline`, checks each answer, and returns how many calls it has made.
    pub async fn caller(&self, lab: Client, deadline: Instant) -> Result<u64> {
        let mut calls = 0;
        match self.work {
            Work::Echo(size) => {
                let data = vec![7; size];
                while Instant::now() < deadline {
                    let mut request = lab.echo_request();
                    request.get().set_data(&data);
                    ensure!(request.send().promise.await?.get()?.get_data()?.len() == size);
                    calls += 1;
                }
            }
            Work::Chain(length) => {
                while Instant::now() < deadline {
                    let mut counter = lab.counter_request().send().pipeline.get_counter();
                    for _ in 2..length {
                        counter = counter.next_request().send().pipeline.get_counter();
                    }
                    let response = counter.value_request().send().promise.await?;
                    ensure!(response.get()?.get_value() == length - 2);
                    calls += length;
                }
            }
            Work::Stream(size) => {
                let sink = lab.sink_request().send().promise.await?.get()?.get_sink()?;
                let data = vec![7; size];
                while Instant::now() < deadline {
                    let mut request = sink.write_request();
                    request.get().set_data(&data);
                    request.send().await?;
                    calls += 1;
                }
                let response = sink.done_request().send().promise.await?;
                ensure!(response.get()?.get_bytes() == calls * size as u64);
            }
        }
        Ok(calls)
    }
}
