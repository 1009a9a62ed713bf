//! All output: the header, a line for each file and folder, the progress bar and the summary.

use crate::decide::metadata::Metadata;
use crate::decide::options::{End, Options};
use crate::decide::rule::Keep;
use crate::destroy;
use crate::guard::{Roots, about};
use crate::stop::Stop;
use crate::summary::{Column, FAILURES, Row, Summary};
use crate::text::{self, printable};
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};
use jiff::{Timestamp, Zoned};
use std::fmt::Display;
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const RULE: &str = "------------------------------------------------------------------------------";
const LONGEST_PENDING: usize = 32 << 10;
/// On the far side: the most text that is sent at once, and the most that waits to be.
const LONGEST_NEWS: usize = 256 << 10;
const LONGEST_UNSENT: usize = 4 << 20;
const CATCH_UP_INTERVAL: Duration = Duration::from_millis(20);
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
    /// Those of them that did not cross the link.
    bytes_saved: AtomicU64,
    is_remote: bool,
    /// Whether this is the far side's, whose lines and counts are taken and sent.
    is_far: bool,
    lists_files: bool,
    lists_folders: bool,
    lists_skipped: bool,
    shows_classes: bool,
    shows_sizes: bool,
    shows_times: bool,
    exact_bytes: bool,
}

struct Output {
    pending: String,
    to_console: bool,
    log: Option<File>,
    is_utf16: bool,
    failure: Option<io::Error>,
}

impl Report {
    pub fn open(options: &Options) -> io::Result<Self> {
        let open = |path: &PathBuf| open_log(path, options).map_err(about(path));
        let log = options.log.as_ref().map(open).transpose()?;
        let template = "{wide_bar} {percent:>3}% {msg}, {eta} left";
        let bar = match options.no_progress || !io::stderr().is_terminal() {
            true => ProgressBar::hidden(),
            false => ProgressBar::no_length()
                .with_style(ProgressStyle::with_template(template).map_err(io::Error::other)?),
        };
        Ok(Self::new(options, log, bar))
    }

    pub fn for_far_side(options: &Options) -> Self {
        Self { is_far: true, ..Self::new(options, None, ProgressBar::hidden()) }
    }

    fn new(options: &Options, log: Option<File>, bar: ProgressBar) -> Self {
        let (pending, is_utf16) = (String::new(), options.utf16_log);
        let to_console = log.is_none() || options.tee;
        Self {
            output: Mutex::new(Output { pending, to_console, log, is_utf16, failure: None }),
            summary: Summary::default(),
            bar,
            started: Instant::now(),
            files_found: AtomicU64::new(0),
            bytes_expected: AtomicU64::new(0),
            bytes_transferred: AtomicU64::new(0),
            bytes_saved: AtomicU64::new(0),
            is_remote: !options.transport.is_empty(),
            is_far: false,
            lists_files: !options.no_file_list,
            lists_folders: !options.no_folder_list,
            lists_skipped: options.verbose,
            shows_classes: !options.no_classes,
            shows_sizes: !options.no_sizes,
            shows_times: options.show_times,
            exact_bytes: options.exact_bytes,
        }
    }

    pub fn header(&self, options: &Options, roots: &Roots) {
        if !options.no_header {
            self.write(&format!(
                "{RULE}\n Started : {}\n  Source : {}\n    Dest : {}\n Options : {}\n{RULE}",
                local_time(),
                printable(roots.shown(End::Source)),
                printable(roots.shown(End::Destination)),
                options.as_typed,
            ));
        }
    }

    fn lists(&self, row: Row) -> bool {
        if row == Row::Folders { self.lists_folders } else { self.lists_files }
    }

    pub fn line(
        &self,
        row: Row,
        label: &str,
        file: Option<&Metadata>,
        path: impl FnOnce() -> PathBuf,
    ) {
        if !self.lists(row) {
            return;
        }
        let label = if self.shows_classes { label } else { "" };
        let size =
            file.filter(|_| self.shows_sizes).map(|it| text::size(it.size, self.exact_bytes));
        let time = file.filter(|_| self.shows_times).and_then(|file| {
            Some(
                Timestamp::from_nanosecond(file.modified)
                    .ok()?
                    .strftime(" %Y/%m/%d %T")
                    .to_string(),
            )
        });
        let (size, time) = (size.unwrap_or_default(), time.unwrap_or_default());
        self.write(&format!("{label:>12} {size:>12}{time}  {}", printable(path())));
    }

    /// Lists and counts.
    pub fn entry(
        &self,
        row: Row,
        column: Column,
        label: &str,
        file: Option<&Metadata>,
        path: impl FnOnce() -> PathBuf,
    ) {
        self.line(row, label, file, path);
        self.count(row, column, file.map_or(0, |file| file.size));
    }

    /// Counts, and lists only with `/V`.
    pub fn skipped(
        &self,
        row: Row,
        label: impl FnOnce() -> String,
        file: Option<&Metadata>,
        path: impl FnOnce() -> PathBuf,
    ) {
        if self.lists_skipped {
            self.line(row, &label(), file, path);
        }
        self.count(row, Column::Skipped, file.map_or(0, |file| file.size));
    }

    /// Says why a purge left something.
    pub fn kept(&self, row: Row, path: &Path, keep: Keep) {
        if keep.is_failure() {
            self.error(path, &format_args!("it is kept: {keep}"));
            self.count(row, Column::Failed, 0);
        } else if self.lists(row) {
            self.write(&format!("KEPT {}: {keep}", printable(path)));
        }
    }

    pub fn lost_acl(&self, path: &Path) {
        let reason = "its ACL cannot be kept, so the copy's mode gives no more than it did";
        self.write(&format!("NOTE {}: {reason}", printable(path)));
    }

    pub fn too_open(&self, path: &Path) {
        let reason = "it is more open than the source's folder, so copies in it are private";
        self.write(&format!("NOTE {}: {reason}", printable(path)));
    }

    pub fn error(&self, path: &Path, reason: &dyn Display) {
        self.write(&format!("ERROR {}: {reason}", printable(path)));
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

    pub fn saved(&self, bytes: u64) {
        self.bytes_saved.fetch_add(bytes, Relaxed);
    }

    /// In the order of the protocol, each with whether it is of failures.
    fn counts(&self) -> impl Iterator<Item = (&AtomicU64, bool)> {
        let progress =
            [&self.files_found, &self.bytes_expected, &self.bytes_transferred, &self.bytes_saved];
        self.summary.counts().chain(progress.map(|count| (count, false)))
    }

    pub fn take_counts(&self) -> Vec<u64> {
        self.counts().map(|(count, _)| count.swap(0, Relaxed)).collect()
    }

    pub fn add_counts(&self, counts: &[u64], only_failures: bool) {
        for ((count, is_failure), &more) in self.counts().zip(counts) {
            if is_failure || !only_failures {
                let _ = count.fetch_update(Relaxed, Relaxed, |it| Some(it.saturating_add(more)));
            }
        }
    }

    /// Some whole lines, if any wait.
    pub fn take_lines(&self) -> String {
        let pending = &mut self.output().pending;
        let mut after = pending.bytes().skip(LONGEST_NEWS);
        let end =
            after.position(|it| it == b'\n').map_or(pending.len(), |it| LONGEST_NEWS + it + 1);
        pending.drain(..end).as_str().into()
    }

    /// On the far side, waits while the user's console or the link is behind.
    pub async fn keep_up(&self, stop: &Stop) {
        let is_behind = || self.is_far && self.output().pending.len() > LONGEST_UNSENT;
        while is_behind() && stop.sleep(CATCH_UP_INTERVAL).await {}
    }

    /// Writes the lines that wait, and redraws the bar.
    pub fn refresh(&self) {
        self.flush(&mut self.output());
        let columns = [Column::Copied, Column::Skipped, Column::Failed];
        let counts = columns.map(|column| self.summary.get(Row::Files, column));
        let done = counts.into_iter().fold(0, u64::saturating_add);
        let found = self.files_found.load(Relaxed).max(done);
        let transferred = self.bytes_transferred.load(Relaxed);
        let expected = self.bytes_expected.load(Relaxed).max(transferred);
        self.bar.set_length(expected.saturating_add(found.saturating_mul(FILE_COST)));
        self.bar.set_position(transferred.saturating_add(done.saturating_mul(FILE_COST)));
        let rate = HumanBytes(self.bytes_per_second());
        let saved = self
            .is_remote
            .then(|| format!(", {} saved", HumanBytes(self.bytes_saved.load(Relaxed))));
        let saved = saved.unwrap_or_default();
        self.bar.set_message(format!("{done} of {found} files, {rate}/s{saved}"));
    }

    /// Returns the exit bits.
    pub fn finish(&self, options: &Options) -> u8 {
        self.bar.finish_and_clear();
        if !options.no_summary {
            let saved = text::size(self.bytes_saved.load(Relaxed), self.exact_bytes);
            let saved =
                if self.is_remote { format!("\n   Saved : {saved}") } else { String::new() };
            self.write(&format!(
                "{RULE}\n{}{saved}\n   Times : {:.3} s\n   Speed : {} Bytes/sec.\n   Ended : {}",
                self.summary.table(self.exact_bytes),
                self.started.elapsed().as_secs_f64(),
                self.bytes_per_second(),
                local_time(),
            ));
        }
        let mut output = self.output();
        self.flush(&mut output);
        let bits = self.summary.exit_bits(options.move_files);
        let Some(error) = &output.failure else { return bits };
        let _ = writeln!(io::stderr(), "unspool-copy: the report is not complete: {error}");
        bits | FAILURES
    }

    fn bytes_per_second(&self) -> u64 {
        (self.bytes_transferred.load(Relaxed) as f64 / self.started.elapsed().as_secs_f64()) as u64
    }

    fn output(&self) -> MutexGuard<'_, Output> {
        self.output.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn write(&self, line: &str) {
        let mut output = self.output();
        output.pending.extend([line, "\n"]);
        if output.pending.len() > LONGEST_PENDING && !self.is_far {
            self.flush(&mut output);
        }
    }

    /// The copy goes on without its report, and a reader that has left is no failure.
    fn flush(&self, output: &mut Output) {
        let Output { pending, to_console, log, is_utf16, failure } = output;
        if pending.is_empty() {
            return;
        }
        let bytes = pending.as_bytes();
        let outcomes = [
            to_console.then(|| self.bar.suspend(|| io::stdout().write_all(bytes))),
            log.as_mut().map(|log| match is_utf16 {
                true => log.write_all(&text::utf16(&pending.replace('\n', "\r\n"))),
                false => log.write_all(bytes),
            }),
        ];
        for error in outcomes.into_iter().flatten().filter_map(Result::err) {
            if error.kind() != io::ErrorKind::BrokenPipe {
                *failure = Some(error);
            }
        }
        pending.clear();
    }
}

fn open_log(path: &Path, options: &Options) -> io::Result<File> {
    let mut log = destroy::open_output(path, options.append_log)?;
    if options.utf16_log && log.metadata()?.len() == 0 {
        log.write_all(&text::utf16(text::BYTE_ORDER_MARK))?;
    }
    Ok(log)
}

fn local_time() -> String {
    Zoned::now().strftime("%F %T %:z").to_string()
}
