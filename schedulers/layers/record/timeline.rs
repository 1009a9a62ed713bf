//! A recording in the Trace Event Format, which is JSON.

use super::Recording;
use std::collections::BTreeSet;
use std::fmt::{self, Write as _};
use std::io::{self, BufWriter, Write};
use std::time::Duration;

impl Recording {
    /// Writes a timeline that Perfetto and `chrome://tracing` open.
    ///
    /// Each worker is a track, and each step a slice with its thread's name, its calls and the node that it
    /// ended in. An arrow leads from each fork to the child's first step.
    pub fn write_timeline(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        write!(out, r#"{{"displayTimeUnit":"ns","traceEvents":["#)?;
        write!(out, r#"{{"ph":"M","pid":1,"name":"process_name","args":{{"name":"unspool"}}}}"#)?;
        let (mut workers, mut unstarted) = (BTreeSet::new(), BTreeSet::new());
        for entry in &self.entries {
            let (thread, node, worker) = (entry.thread, entry.node, entry.worker);
            // Track 0 is the kernel's idle task to Perfetto.
            let track = format!(r#""pid":1,"tid":{}"#, worker + 1);
            if workers.insert(worker) {
                let name = format!(r#""name":"thread_name","args":{{"name":"worker {worker}"}}"#);
                write!(out, ",\n{{\"ph\":\"M\",{track},{name}}}")?;
            }
            let place = format!(r#"{track},"ts":{}"#, Micros(entry.start));
            let (name, duration) = (Quoted(entry.label()), Micros(entry.end - entry.start));
            write!(out, ",\n{{\"ph\":\"X\",{place},\"dur\":{duration},\"name\":{name},")?;
            write!(out, r#""cat":"{node}","args":{{"thread":{thread},"node":"{node}""#)?;
            if !entry.calls.is_empty() {
                write!(out, r#","calls":{}"#, Quoted(&entry.calls.join("; ")))?;
            }
            write!(out, "}}}}")?;
            let arrow = r#""cat":"fork","name":"fork""#;
            if unstarted.remove(&thread) {
                write!(out, ",\n{{\"ph\":\"f\",\"bp\":\"e\",{place},{arrow},\"id\":{thread}}}")?;
            }
            if let Some(child) = entry.child {
                unstarted.insert(child);
                write!(out, ",\n{{\"ph\":\"s\",{place},{arrow},\"id\":{child}}}")?;
            }
        }
        writeln!(out, "]}}")?;
        out.flush()
    }
}

struct Micros(Duration);

impl fmt::Display for Micros {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:03}", self.0.as_micros(), self.0.subsec_nanos() % 1000)
    }
}

struct Quoted<'a>(&'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for character in self.0.chars() {
            match character {
                '"' | '\\' | '\0'..' ' => write!(f, "\\u{:04x}", u32::from(character))?,
                other => f.write_char(other)?,
            }
        }
        f.write_char('"')
    }
}
