//! The weighted pool: its controller on modelled links, and the pool under real schedulers.

// The controller is private, and depends on nothing but `std`.
#[path = "../schedulers/workers/weighted/controller.rs"]
mod controller;

use controller::{Controller, Settings, Ticket};
use std::collections::VecDeque;
use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::task::Poll;
use std::time::{Duration, Instant};
use unspool::schedulers::sim::Simulation;
use unspool::schedulers::workers::weighted::WeightedPool;
use unspool::{fork, stream, sync};

const SMALL: u64 = 4 << 10;

/// One server that takes jobs in turn, and a round trip that they all wait for side by side.
#[derive(Clone, Copy)]
struct Link {
    round_trip: f64,
    seek: f64,
    bytes_per_second: f64,
}

const LAN: Link = Link { round_trip: 0.001, seek: 0.0001, bytes_per_second: 1e8 };
const WAN: Link = Link { round_trip: 0.2, seek: 0.0001, bytes_per_second: 1e7 };
const DISK: Link = Link { round_trip: 0.0, seek: 0.01, bytes_per_second: 1e8 };

impl Link {
    fn service(self, bytes: u64) -> f64 {
        self.seek + bytes as f64 / self.bytes_per_second
    }
}

struct Model {
    controller: Controller,
    origin: Instant,
    now: f64,
    server_is_free: f64,
    running: VecDeque<(f64, Ticket)>,
    noise: fastrand::Rng,
}

impl Model {
    fn new(settings: Settings) -> Self {
        Self {
            controller: Controller::new(settings),
            origin: Instant::now(),
            now: 0.0,
            server_is_free: 0.0,
            running: VecDeque::new(),
            noise: fastrand::Rng::with_seed(1),
        }
    }

    /// Returns the share of the best possible rate, and how many jobs ran at once on average.
    fn run(&mut self, link: Link, bytes: u64, jobs: usize) -> (f64, f64) {
        let (started, mut in_flight) = (self.now, 0);
        for _ in 0..jobs {
            while let Some(ticket) = self.controller.try_start(self.instant(), bytes) {
                let service = link.service(bytes) * (0.7 + 0.6 * self.noise.f64());
                self.server_is_free = self.server_is_free.max(self.now) + service;
                self.running.push_back((self.server_is_free + link.round_trip, ticket));
            }
            in_flight += self.running.len();
            let (end, ticket) = self.running.pop_front().unwrap();
            self.now = self.now.max(end);
            self.controller.finish(self.instant(), ticket);
        }
        let service = link.service(bytes);
        let best = service.max((service + link.round_trip) / 128.0) * jobs as f64;
        (best / (self.now - started), in_flight as f64 / jobs as f64)
    }

    fn instant(&self) -> Instant {
        self.origin + Duration::from_secs_f64(self.now)
    }

    /// After some time to settle, the link is kept full, and not by flooding it.
    #[track_caller]
    fn assert_settles(&mut self, link: Link, bytes: u64) {
        self.run(link, bytes, 5000);
        let (share, in_flight) = self.run(link, bytes, 10_000);
        let fills_link = 1.0 + link.round_trip / link.service(bytes);
        assert!(share > 0.85, "{share} of the best rate, with {in_flight} in flight");
        assert!(in_flight < 3.0 * fills_link, "{in_flight} in flight where {fills_link} would do");
    }
}

#[test]
fn each_link_is_filled_and_not_flooded() {
    for link in [LAN, WAN, DISK] {
        for bytes in [SMALL, 1 << 20, 100 << 20] {
            Model::new(Settings::default()).assert_settles(link, bytes);
        }
    }
}

#[test]
fn a_link_that_changes_is_followed() {
    let mut model = Model::new(Settings::default());
    for link in [LAN, WAN, DISK, WAN, LAN, Link { round_trip: 0.003, ..LAN }] {
        model.assert_settles(link, SMALL);
    }
}

#[test]
fn a_short_run_on_a_slow_link_does_not_ramp_up_slowly() {
    let (share, _) = Model::new(Settings::default()).run(WAN, SMALL, 2000);
    assert!(share > 0.85, "{share}");
}

#[test]
fn heavy_jobs_after_light_ones_soon_run_side_by_side() {
    let mut model = Model::new(Settings::default());
    model.run(LAN, SMALL, 200);
    let alone = (0..100).filter(|_| model.run(LAN, 100 << 20, 1).1 == 1.0).count();
    // The last light one, and the first heavy one.
    assert!(alone <= 2, "{alone}");
}

#[test]
fn delay_and_bandwidth_are_measured() {
    let mut model = Model::new(Settings::default());
    model.run(WAN, 1 << 20, 2000);
    let estimate = model.controller.estimate();
    assert!((0.25..0.45).contains(&estimate.delay.as_secs_f64()), "{estimate:?}");
    assert!((0.8e7..1.4e7).contains(&estimate.bandwidth), "{estimate:?}");
}

#[test]
fn a_seek_time_that_is_set_bounds_the_jobs() {
    let seek_time = Some(Duration::from_millis(10));
    let mut model = Model::new(Settings { seek_time, ..Settings::default() });
    let (_, in_flight) = model.run(Link { round_trip: 0.02, ..LAN }, SMALL, 1000);
    assert!((1.5..=2.0).contains(&in_flight), "{in_flight}");
}

#[test]
fn the_fewest_jobs_are_kept_even_through_a_probe() {
    let mut model = Model::new(Settings { min_jobs: 4, ..Settings::default() });
    for _ in 0..2000 {
        let (_, in_flight) = model.run(DISK, SMALL, 1);
        assert!(in_flight >= 4.0, "{in_flight}");
    }
    let settings = Settings { min_jobs: 4, max_jobs: 2, ..Settings::default() };
    assert_eq!(Controller::new(settings).estimate().job_limit, 2);
}

#[test]
fn an_oversized_job_runs_alone() {
    let (mut controller, now) = (Controller::new(Settings::default()), Instant::now());
    let small = controller.try_start(now, 0).unwrap();
    assert!(controller.try_start(now, u64::MAX).is_none());
    controller.abandon(small);
    let _oversized = controller.try_start(now, u64::MAX).unwrap();
    assert!(controller.try_start(now, 0).is_none());
}

async fn poll_once(future: &mut (impl Future + Unpin)) {
    assert!(poll_fn(|cx| Poll::Ready(Pin::new(&mut *future).poll(cx).is_pending())).await);
}

#[test]
fn a_light_job_does_not_pass_a_heavy_one() {
    let log = Arc::new(Mutex::new(Vec::new()));
    let shared = Arc::clone(&log);
    unspool::run(async move {
        let pool = WeightedPool::new();
        let note = |name| {
            let log = Arc::clone(&shared);
            move || log.lock().unwrap().push(name)
        };
        let mut first = Box::pin(pool.run(0, note("first")));
        let mut heavy = Box::pin(pool.run(u64::MAX, note("heavy")));
        let mut light = Box::pin(pool.run(0, note("light")));
        poll_once(&mut first).await;
        poll_once(&mut heavy).await;
        poll_once(&mut light).await;
        unspool::join!(light, heavy, first);
    });
    assert_eq!(*log.lock().unwrap(), ["first", "heavy", "light"]);
}

#[test]
fn cancelling_skips_a_waiting_job_and_a_started_one_keeps_its_room() {
    static HAS_ENDED: AtomicBool = AtomicBool::new(false);
    static WAS_RUN: AtomicBool = AtomicBool::new(false);
    unspool::run(async {
        let pool = WeightedPool::builder().fixed_jobs(1).build();
        let ((started, has_started), (release, released)) = (sync::promise(), mpsc::channel());
        let job = move || {
            started.resolve(());
            released.recv().unwrap();
            HAS_ENDED.store(true, SeqCst);
        };
        let shared = pool.clone();
        let holder = fork(async move { shared.run(0, job).await }).await;
        has_started.await.unwrap();
        holder.cancel();
        assert!(holder.join().await.unwrap_err().is_cancelled());

        let mut skipped = Box::pin(pool.run(0, || WAS_RUN.store(true, SeqCst)));
        let mut last = Box::pin(pool.run(0, || HAS_ENDED.load(SeqCst)));
        poll_once(&mut skipped).await;
        poll_once(&mut last).await;
        unspool::blio(|| ()).await;
        drop(skipped);
        poll_once(&mut last).await;
        unspool::blio(move || release.send(()).unwrap()).await;
        assert!(last.await);
    });
    assert!(!WAS_RUN.load(SeqCst));
}

#[test]
fn a_panic_goes_to_its_caller_and_frees_its_room() {
    unspool::run(async {
        let pool = WeightedPool::builder().fixed_jobs(1).build();
        let shared = pool.clone();
        let caller = fork(async move { shared.run::<(), _>(0, || panic!("in a job")).await }).await;
        assert!(caller.join().await.unwrap_err().is_panic());
        assert_eq!(pool.run(0, || 7).await, 7);
    });
}

#[test]
fn a_fixed_pool_runs_that_many_at_once_whatever_they_weigh() {
    let pool = WeightedPool::builder().fixed_jobs(4).build();
    let all_four = Arc::new(std::sync::Barrier::new(4));
    let Ok(()) = unspool::run(stream::for_each(16, stream::iter(0..16), move |_| {
        let (pool, all_four) = (pool.clone(), Arc::clone(&all_four));
        async move {
            pool.run(u64::MAX, move || all_four.wait()).await;
            Ok::<_, Infallible>(())
        }
    }));
}

fn count_tree(pool: WeightedPool, depth: u32) -> Pin<Box<dyn Future<Output = u32> + Send>> {
    Box::pin(async move {
        let own = pool.run(u64::MAX, || 1).await;
        if depth == 0 {
            return own;
        }
        let left = fork(count_tree(pool.clone(), depth - 1)).await;
        let right = fork(count_tree(pool, depth - 1)).await;
        own + left.join().await.unwrap() + right.join().await.unwrap()
    })
}

#[test]
fn parents_hold_no_weight_under_the_runtime_or_the_simulator() {
    assert_eq!(unspool::run(count_tree(WeightedPool::new(), 8)), 511);
    for seed in 0..20 {
        assert_eq!(Simulation::new(seed).run(count_tree(WeightedPool::new(), 4)), 31);
    }
}
