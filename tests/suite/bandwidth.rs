//! The layer that divides one limit among groups.

use crate::support::{MS, connected};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use unspool::fork;
use unspool::schedulers::layers::Bandwidth;
use unspool::schedulers::policies::Group;
use unspool::schedulers::sim::Simulation;
use unspool::time::sleep;

const SECONDS: u32 = 10;

/// A group's weight, its number of threads, and how long each pauses after 10,000 bytes.
type Tenant = (Option<u32>, usize, Duration);

/// The bytes a second that each tenant's peers receive.
fn rates(limit: u64, tenants: Vec<Tenant>) -> Vec<f64> {
    let bandwidth = Bandwidth::new(limit.try_into().unwrap());
    Simulation::new(0).layer(move || bandwidth.clone()).run(async move {
        let mut counts = Vec::new();
        for (weight, threads, pause) in tenants {
            let (group, count) = (weight.map(|it| Group::new("", it)), Arc::new(AtomicU64::new(0)));
            for _ in 0..threads {
                let ((near, far), group, count) = (connected().await, group.clone(), count.clone());
                fork(async move {
                    group.map(unspool::this_thread::set_tag);
                    while near.write_all(&[0; 10_000]).await.is_ok() {
                        sleep(pause).await;
                    }
                })
                .await;
                fork(async move {
                    while let Ok(bytes) = far.receive().await {
                        count.fetch_add(bytes.len() as u64, Relaxed);
                    }
                })
                .await;
            }
            counts.push(count);
        }
        sleep(Duration::from_secs(SECONDS.into())).await;
        counts.iter().map(|it| it.load(Relaxed) as f64 / f64::from(SECONDS)).collect()
    })
}

#[track_caller]
fn assert_near(rates: &[f64], expected: &[f64]) {
    let is_near = |(rate, expected): (&f64, &f64)| (rate / expected - 1.0).abs() < 0.05;
    assert!(rates.iter().zip(expected).all(is_near), "{rates:?} in place of {expected:?}");
}

#[test]
fn weights_divide_the_limit_however_many_threads_a_group_has() {
    let tenants = vec![(Some(300), 1, Duration::ZERO), (Some(100), 20, Duration::ZERO)];
    assert_near(&rates(1_000_000, tenants.clone()), &[750_000.0, 250_000.0]);
    assert_near(&rates(4_000, tenants), &[3_000.0, 1_000.0]);
}

#[test]
fn what_a_heavy_group_leaves_is_divided_among_the_others() {
    let busy = |weight| (Some(weight), 1, Duration::ZERO);
    let rates = rates(1_000_000, vec![(Some(10_000), 1, 100 * MS), busy(2), busy(1)]);
    assert_near(&rates, &[100_000.0, 600_000.0, 300_000.0]);
}

#[test]
fn many_groups_together_keep_to_the_limit() {
    let rates = rates(2_000_000, vec![(Some(1), 1, Duration::ZERO); 50]);
    assert_near(&[rates.iter().sum()], &[2_000_000.0]);
}

#[test]
fn a_thread_without_a_group_is_neither_limited_nor_charged() {
    let rates = rates(10_000, vec![(None, 1, 100 * MS), (Some(1), 1, Duration::ZERO)]);
    assert_near(&rates, &[100_000.0, 10_000.0]);
}
