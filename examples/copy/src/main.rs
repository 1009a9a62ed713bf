//! `unspool-copy`: a parallel copier that takes Robocopy's command line. See `docs/copy.md`.

mod case;
mod command;
mod data;
mod decide;
mod destroy;
mod file;
mod folder;

mod guard;
mod links;
mod listing;
mod mounts;
mod moving;
mod properties;
mod purge;
mod report;
mod restart;
mod run;
mod scratch;
mod stat;
mod stop;
mod summary;
mod text;
mod transfer;
mod walk;

use command::Command;
use decide::select::READ_ONLY;
use report::Report;
use run::Run;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;
use stop::Stop;
use summary::FATAL;
use unspool::Runtime;

const REFRESH_INTERVAL: Duration = Duration::from_millis(100);

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    if arguments.iter().any(|word| word == "--help" || word == "/?") {
        let _ = io::stdout().write_all(include_bytes!("help.txt"));
        return ExitCode::SUCCESS;
    }
    let outcome = Command::parse(&arguments).map_err(io::Error::other).and_then(copy);
    ExitCode::from(outcome.unwrap_or_else(|error| {
        let _ = writeln!(io::stderr(), "unspool-copy: {error}");
        FATAL
    }))
}

/// Returns the exit bits.
fn copy(command: Command) -> io::Result<u8> {
    if command.quits {
        command.save_job()?;
        return io::stdout().write_all(command.describe()?.as_bytes()).map(|()| 0);
    }
    if moving::is_finished(&command.options) {
        let source = text::printable(&command.options.source);
        let _ = writeln!(io::stdout(), "Nothing to do: {source} has been moved already.");
        return Ok(0);
    }
    // Every folder under way is held open. If this fails, the walk reports what it cannot open.
    let limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });

    let roots = guard::check(&command.options, command.save.as_deref())?;
    command.save_job()?;
    let options = command.into_options(&roots);
    if options.excluded_attributes & !READ_ONLY != 0 && (options.purge || options.move_files) {
        let note = "except on NTFS, /XA protects only read-only files (R) and dot names (H)";
        let _ = writeln!(io::stderr(), "unspool-copy: note: {note}");
    }
    let report = Report::open(&options)?;
    let run = Arc::new(Run::new(options, roots, report, Stop::on_signals()?));
    Runtime::builder().workers(1).build()?.run(async move {
        run.report.header(&run.options, &run.roots);
        let refreshed = Arc::clone(&run);
        unspool::fork(async move {
            while !refreshed.stop.is_asked() {
                unspool::time::sleep(REFRESH_INTERVAL).await;
                refreshed.report.refresh();
            }
            refreshed.stop.wake_sleepers();
        })
        .await;
        let could_start = walk::tree(Arc::clone(&run)).await;
        let is_stopped = run.stop.is_asked();
        if is_stopped {
            run.report.write("Stopped by a signal. The copy is not complete.");
        }
        let bits = run.report.finish(&run.options);
        Ok(if is_stopped || !could_start { bits | FATAL } else { bits })
    })
}
