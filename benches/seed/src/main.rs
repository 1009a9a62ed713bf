//! Measures `unspool-seed` beside libtorrent. It needs Linux, mktorrent and python3-libtorrent,
//! 16,000 descriptors, and 1 GiB on the disk of `TMPDIR`.

mod data;
mod peer;
mod seeder;
mod targets;

use anyhow::{Context, Result, bail};
use data::Data;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use seeder::Kind;

const USAGE: &str = "usage: seed-bench PROGRAM [cached] [cold] [idle] [alone] [-- ITS ARGUMENTS]";

/// libtorrent's preset for seeding, and that with fewer and with more disk threads. Its defaults
/// are slower than these.
const PROFILES: [&str; 3] = ["preset", "disk-1", "disk-32"];

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let program = arguments.next().context(USAGE)?;
    let mut names = Vec::from_iter(arguments.by_ref().take_while(|it| it != "--"));
    let mut kinds = vec![Kind::Unspool(program.into(), arguments.collect())];
    // `alone` leaves libtorrent out, for profiling.
    if names.extract_if(.., |it| it == "alone").count() == 0 {
        kinds.extend(PROFILES.map(Kind::Libtorrent));
    }
    if names.is_empty() {
        names = ["cached", "cold", "idle"].map(String::from).into();
    }

    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum })?;
    let data = Data::create(&std::env::temp_dir())?;
    for name in names {
        match &*name {
            "cached" => targets::cached(&kinds, &data)?,
            "cold" => targets::cold(&kinds, &data)?,
            // These targets are not ratios to libtorrent, so one profile is enough.
            "idle" => targets::idle(&kinds[..kinds.len().min(2)], &data)?,
            _ => bail!(USAGE),
        }
    }
    Ok(())
}
