//! A line for each request, in the combined log format. Serving never waits for it.

use crate::date;
use crate::error_log::ErrorLog;
use crate::status::Status;
use crate::syntax::{skip_empty_lines, split_once};
use std::fmt;
use std::io::Write;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use unspool::time::{sleep, system_time};
use unspool::trace::Tag;
use unspool::{blio, fork, this_thread};

/// How many bytes of lines may wait. Further lines are dropped, and counted.
const MAX_WAITING: usize = 2 << 20;
/// How many bytes are kept of each text of a client's.
const MAX_TEXT: usize = 2048;
/// How long lines are gathered for one write.
const GATHERING: Duration = Duration::from_millis(20);

type Sink = Box<dyn Write + Send>;

/// Whose requests a thread records. As a tag, it costs a connection nothing when there is no log.
#[derive(Clone)]
pub(crate) struct Client(pub(crate) IpAddr);

impl Tag for Client {}

pub(crate) struct AccessLog {
    waiting: Mutex<Waiting>,
    sink: Arc<unspool::sync::Mutex<Sink>>,
    error_log: Arc<ErrorLog>,
}

#[derive(Default)]
struct Waiting {
    lines: Vec<u8>,
    dropped: usize,
    /// A thread is on its way to take them.
    has_writer: bool,
}

impl AccessLog {
    pub(crate) fn new(sink: Sink, error_log: Arc<ErrorLog>) -> Self {
        Self {
            waiting: Mutex::default(),
            sink: Arc::new(unspool::sync::Mutex::new(sink)),
            error_log,
        }
    }

    /// `request` is as it came, and need not be valid.
    pub(crate) async fn record(self: &Arc<Self>, request: &[u8], status: Status, sent: u64) {
        let Some(Client(client)) = this_thread::tag() else { return };
        if self.enqueue(&line(client, request, status, sent)) {
            let log = Arc::clone(self);
            fork(async move {
                sleep(GATHERING).await;
                log.flush().await;
            })
            .await;
        }
    }

    /// Writes what is waiting, after any write that is under way.
    pub(crate) async fn flush(&self) {
        let mut sink = Arc::clone(&self.sink).lock_owned().await;
        let Waiting { mut lines, dropped, .. } = std::mem::take(&mut *self.waiting());
        let count = dropped + lines.iter().filter(|&&byte| byte == b'\n').count();
        if dropped > 0 {
            let _ = writeln!(lines, "# lines dropped: {dropped}");
        }
        if let Err(error) = blio(move || sink.write_all(&lines).and_then(|()| sink.flush())).await {
            self.waiting().dropped += count;
            self.error_log.report(format!("cannot write the access log: {error}")).await;
        }
    }

    /// Returns whether a writer is needed.
    fn enqueue(&self, line: &[u8]) -> bool {
        let mut waiting = self.waiting();
        if waiting.lines.len() + line.len() <= MAX_WAITING {
            waiting.lines.extend_from_slice(line);
        } else {
            waiting.dropped += 1;
        }
        !std::mem::replace(&mut waiting.has_writer, true)
    }

    fn waiting(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for AccessLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AccessLog").finish_non_exhaustive()
    }
}

fn line(client: IpAddr, request: &[u8], status: Status, sent: u64) -> Vec<u8> {
    let lines = skip_empty_lines(request).split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end);
    let mut head = lines.take_while(|line| !line.is_empty());
    let request_line = head.next();
    let field = |wanted: &[u8]| {
        let mut fields = head.clone().filter_map(|line| split_once(line, b':'));
        fields.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|it| it.1.trim_ascii())
    };
    // As in `Sun, 06 Nov 1994 08:49:37 GMT`.
    let date = date::nearest(system_time()).to_string();
    let (day, month, year, time) = (&date[5..7], &date[8..11], &date[12..16], &date[17..25]);

    let mut line = Vec::with_capacity(256);
    let _ = write!(line, "{} - - [{day}/{month}/{year}:{time} +0000]", client.to_canonical());
    push_quoted(&mut line, request_line);
    let _ = write!(line, " {} {sent}", status.code());
    push_quoted(&mut line, field(b"referer"));
    push_quoted(&mut line, field(b"user-agent"));
    line.push(b'\n');
    line
}

/// Escapes all that could end the field or the line, or speak to a terminal.
fn push_quoted(line: &mut Vec<u8>, text: Option<&[u8]>) {
    line.extend_from_slice(b" \"");
    for &byte in text.unwrap_or(b"-").iter().take(MAX_TEXT) {
        if matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'\\') {
            line.push(byte);
        } else {
            let _ = write!(line, "\\x{byte:02X}");
        }
    }
    line.push(b'"');
}
