//! The measurements. Within each round the seeders take turns, and the median round is reported.

use crate::data::{BLOCK, BYTES, Data};
use crate::peer::{self, Peer, download_all};
use crate::seeder::{Kind, Seeder};
use anyhow::{Result, ensure};

const ROUNDS: usize = 3;
/// A ratio of two rates is noisier than a rate.
const IDLE_ROUNDS: usize = 7;
const IDLE_PEERS: usize = 15_000;
const GB: f64 = 1e9;

/// `kinds` begins with ours, in each of these.
pub fn cached(kinds: &[Kind], data: &Data) -> Result<()> {
    let seeders: Vec<Seeder> =
        kinds.iter().map(|it| Seeder::start(it, data)).collect::<Result<_>>()?;
    // libtorrent maps the file, and is not to be charged for the first touch of each page.
    seeders.iter().try_for_each(|it| download_all(it.address, data, 1).map(drop))?;
    for peers in [1, 100] {
        let figures = rounds(ROUNDS, &seeders, |seeder| {
            let before = seeder.cpu_seconds()?;
            let rate = download_all(seeder.address, data, peers)?;
            Ok([(seeder.cpu_seconds()? - before) / (BYTES as f64 / GB), rate / GB])
        })?;
        println!("\nFrom the cache, peers: {peers}");
        for (kind, [cpu, rate]) in kinds.iter().zip(&figures) {
            println!("  {:<28} {cpu:.3} s of CPU for a GB, at {rate:.2} GB/s", kind.name());
        }
        if let Some(best) = figures[1..].iter().map(|it| it[0]).reduce(f64::min) {
            let ratio = figures[0][0] / best;
            verdict(format!("CPU is {ratio:.2} of libtorrent's best; at most 0.7"), ratio <= 0.7);
        }
    }
    Ok(())
}

pub fn cold(kinds: &[Kind], data: &Data) -> Result<()> {
    let figures = rounds(ROUNDS, kinds, |kind| {
        // A new process each time, since pages that are mapped cannot be evicted.
        let seeder = Seeder::start(kind, data)?;
        data.evict()?;
        let (read, cpu) = (seeder.bytes_from_disk()?, seeder.cpu_seconds()?);
        let rate = download_all(seeder.address, data, 100)?;
        let read = (seeder.bytes_from_disk()? - read) / BYTES as f64;
        ensure!(read > 0.95, "the cache was not cold: is the folder on a disk?");
        Ok([rate / GB, (seeder.cpu_seconds()? - cpu) / (BYTES as f64 / GB)])
    })?;
    println!("\nFrom the disk, peers: 100");
    for (kind, [rate, cpu]) in kinds.iter().zip(&figures) {
        println!("  {:<28} {rate:.2} GB/s, with {cpu:.3} s of CPU for a GB", kind.name());
    }
    if let Some(best) = figures[1..].iter().map(|it| it[0]).reduce(f64::max) {
        let ratio = figures[0][0] / best;
        verdict(format!("the rate is {ratio:.2} of libtorrent's best; at least 1.0"), ratio >= 1.0);
    }
    Ok(())
}

pub fn idle(kinds: &[Kind], data: &Data) -> Result<()> {
    let figures: Vec<[f64; 4]> =
        kinds.iter().map(|it| beside_idle(it, data)).collect::<Result<_>>()?;
    println!("\nWith {IDLE_PEERS} idle peers");
    for (kind, [fresh, used, alone, beside]) in kinds.iter().zip(&figures) {
        println!(
            "  {:<28} {fresh:.0} B each, {used:.0} B after a download; \
             one more peer gets {beside:.2} GB/s, and {alone:.2} alone",
            kind.name()
        );
    }
    let [fresh, used, alone, beside] = figures[0];
    let (bytes, ratio) = (fresh.max(used), beside / alone);
    verdict(format!("an idle peer takes {bytes:.0} B; at most 1024"), bytes <= 1024.0);
    verdict(format!("the rate is {ratio:.2} of that alone; at least 0.9"), ratio >= 0.9);
    Ok(())
}

/// The bytes for an idle peer, before and after it has fetched a block. Then one peer's rate from
/// a seeder without idle peers, and from one with them.
fn beside_idle(kind: &Kind, data: &Data) -> Result<[f64; 4]> {
    let seeders = [Seeder::start(kind, data)?, Seeder::start(kind, data)?];
    seeders.iter().try_for_each(|it| download_all(it.address, data, 1).map(drop))?;
    let crowded = &seeders[1];
    let before = crowded.memory()?;
    let bytes_each = || anyhow::Ok((crowded.memory()? - before) / IDLE_PEERS as f64);
    let connect = |_| Peer::connect(crowded.address, data);
    let mut peers: Vec<Peer> = (0..IDLE_PEERS).map(connect).collect::<Result<_>>()?;
    let fresh = bytes_each()?;
    let mut buffer = peer::buffer();
    for (peer, offset) in peers.iter_mut().zip((0..).step_by(BLOCK)) {
        peer.download([offset].into_iter(), &mut buffer)?;
    }
    let used = bytes_each()?;
    let rates = rounds(IDLE_ROUNDS, &seeders, |it| Ok([download_all(it.address, data, 1)? / GB]))?;
    ensure!(crowded.descriptors()? > IDLE_PEERS, "{} dropped idle peers", kind.name());
    Ok([fresh, used, rates[0][0], rates[1][0]])
}

/// The median of each figure, for each subject.
fn rounds<T, const N: usize>(
    count: usize,
    subjects: &[T],
    measure: impl Fn(&T) -> Result<[f64; N]>,
) -> Result<Vec<[f64; N]>> {
    let round = |_| subjects.iter().map(&measure).collect::<Result<Vec<_>>>();
    let all: Vec<Vec<[f64; N]>> = (0..count).map(round).collect::<Result<_>>()?;
    let median = |subject: usize, figure: usize| {
        let mut values = Vec::from_iter(all.iter().map(|round| round[subject][figure]));
        values.sort_by(f64::total_cmp);
        values[count / 2]
    };
    Ok((0..subjects.len()).map(|it| std::array::from_fn(|figure| median(it, figure))).collect())
}

fn verdict(text: String, holds: bool) {
    println!("  {}: {text}", if holds { "met" } else { "MISSED" });
}
