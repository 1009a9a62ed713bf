//! All output: the header, a line for each file and folder, the progress bar and the summary.

use crate::guard::{Roots, about};
use crate::options::Options;
use crate::summary::{Column, FAILURES, Row, Summary};
use crate::text::{self, printable};
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use jiff::Zoned;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

const RULE: &str = "------------------------------------------------------------------------------";
const LONGEST_PENDING: usize = 32 << 10;
/// On the bar a file counts as this many bytes, for its round trips. A large one adds its own.
const FILE_COST: u64 = 64 << 10;

pub struct Report {
    output: Mutex<Output>,
    summary: Summary,
    bar: ProgressBar,
    started: Instant,
    files_found: AtomicU64,
    bytes_expected: AtomicU64,
    bytes_transferred: AtomicU64,
    lists_files: bool,
    lists_folders: bool,
    exact_bytes: bool,
}

struct Output {
    pending: String,
    to_console: bool,
    log: Option<File>,
    failure: Option<io::Error>,
}

impl Report {
    pub fn open(options: &Options) -> io::Result<Self> {
        let mut how = File::options();
        how.create(true).write(true).append(options.append_log).truncate(!options.append_log);
        let log =
            options.log.as_ref().map(|path| how.open(path).map_err(about(path))).transpose()?;
        let to_console = log.is_none() || options.tee;
        let template = "{wide_bar} {percent:>3}% {msg}, {eta} left";
        let bar = match options.no_progress || !io::stderr().is_terminal() {
            true => ProgressBar::hidden(),
            false => ProgressBar::no_length()
                .with_style(ProgressStyle::with_template(template).map_err(io::Error::other)?),
        };
        Ok(Self {
            output: Mutex::new(Output { pending: String::new(), to_console, log, failure: None }),
            summary: Summary::default(),
            bar,
            started: Instant::now(),
            files_found: AtomicU64::new(0),
            bytes_expected: AtomicU64::new(0),
            bytes_transferred: AtomicU64::new(0),
            lists_files: !options.no_file_list,
            lists_folders: !options.no_folder_list,
            exact_bytes: options.exact_bytes,
        })
    }

    pub fn header(&self, options: &Options, roots: &Roots) {
        if !options.no_header {
            self.write(&format!(
                "{RULE}\n Started : {}\n  Source : {}\n    Dest : {}\n Options : {}\n{RULE}",
                local_time(),
                printable(&roots.source),
                printable(&roots.destination),
                options.as_typed,
            ));
        }
    }

    pub fn line(&self, row: Row, label: &str, size: Option<u64>, path: impl FnOnce() -> PathBuf) {
        if if row == Row::Folders { self.lists_folders } else { self.lists_files } {
            let size = size.map(|size| text::size(size, self.exact_bytes)).unwrap_or_default();
            self.write(&format!("{label:>12} {size:>12}  {}", printable(path())));
        }
    }

    pub fn error(&self, message: &str) {
        self.write(message);
    }

    pub fn count(&self, row: Row, column: Column, bytes: u64) {
        self.summary.add(row, column, 1);
        self.summary.add(Row::Bytes, column, bytes);
    }

    pub fn found(&self, files: usize) {
        self.files_found.fetch_add(files as u64, Relaxed);
    }

    pub fn expect_bytes(&self, bytes: u64) {
        self.bytes_expected.fetch_add(bytes, Relaxed);
    }

    pub fn transferred(&self, bytes: u64) {
        self.bytes_transferred.fetch_add(bytes, Relaxed);
    }

    /// Writes the lines that wait, and redraws the bar.
    pub fn refresh(&self) {
        self.flush(&mut self.output());
        let columns = [Column::Copied, Column::Skipped, Column::Failed];
        let done: u64 = columns.map(|column| self.summary.get(Row::Files, column)).iter().sum();
        let found = self.files_found.load(Relaxed).max(done);
        let transferred = self.bytes_transferred.load(Relaxed);
        let expected = self.bytes_expected.load(Relaxed).max(transferred);
        self.bar.set_length(expected.saturating_add(found * FILE_COST));
        self.bar.set_position(transferred + done * FILE_COST);
        let rate = HumanBytes(self.bytes_per_second());
        self.bar.set_message(format!("{done} of {found} files, {rate}/s"));
    }

    /// Returns the exit bits.
    pub fn finish(&self, options: &Options) -> u8 {
        self.bar.finish_and_clear();
        if !options.no_summary {
            self.write(&format!(
                "{RULE}\n{}\n   Times : {:.3} s\n   Speed : {} Bytes/sec.\n   Ended : {}",
                self.summary.table(self.exact_bytes),
                self.started.elapsed().as_secs_f64(),
                self.bytes_per_second(),
                local_time(),
            ));
        }
        let mut output = self.output();
        self.flush(&mut output);
        let Some(error) = &output.failure else { return self.summary.exit_bits() };
        let _ = writeln!(io::stderr(), "unspool-copy: the report is not complete: {error}");
        self.summary.exit_bits() | FAILURES
    }

    fn bytes_per_second(&self) -> u64 {
        (self.bytes_transferred.load(Relaxed) as f64 / self.started.elapsed().as_secs_f64()) as u64
    }

    fn output(&self) -> MutexGuard<'_, Output> {
        self.output.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self, line: &str) {
        let mut output = self.output();
        output.pending.extend([line, "\n"]);
        if output.pending.len() > LONGEST_PENDING {
            self.flush(&mut output);
        }
    }

    /// The copy goes on without its report, and a reader that has left is no failure.
    fn flush(&self, output: &mut Output) {
        let Output { pending, to_console, log, failure } = output;
        if pending.is_empty() {
            return;
        }
        let bytes = pending.as_bytes();
        let outcomes = [
            to_console.then(|| self.bar.suspend(|| io::stdout().write_all(bytes))),
            log.as_mut().map(|log| log.write_all(bytes)),
        ];
        for error in outcomes.into_iter().flatten().filter_map(Result::err) {
            if error.kind() != io::ErrorKind::BrokenPipe {
                *failure = Some(error);
            }
        }
        pending.clear();
    }
}

fn local_time() -> String {
    Zoned::now().strftime("%F %T %:z").to_string()
}
