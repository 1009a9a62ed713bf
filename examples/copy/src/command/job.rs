//! Robocopy's job files: a switch or a name on each line, and comments after `::`.

use super::Command;
use super::switches::Switch;
use crate::decide::options::End;
use crate::destroy;
use crate::guard::about;
use crate::text::{self, BYTE_ORDER_MARK, printable};
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read, Write};
use std::net::Ipv6Addr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

const LONGEST_FILE: u64 = 16 << 20;
/// Ctrl-Z, with which `copy` on Windows ends the files that it joins.
const END_OF_FILE: char = '\x1a';

pub fn with_extension(name: &Path) -> PathBuf {
    match name.extension().is_some_and(|it| it.eq_ignore_ascii_case("rcj")) {
        true => name.into(),
        false => name.with_added_extension("RCJ"),
    }
}

/// Windows adds the extension, ignores case, and saves names in capitals.
pub fn find(name: &Path) -> PathBuf {
    let full = with_extension(name);
    let in_any_case = || {
        let folder = Path::new(".").join(full.parent()?);
        let mut paths = folder.read_dir().ok()?.flatten().map(|entry| entry.path());
        paths.find(|it| {
            it.file_name().zip(full.file_name()).is_some_and(|(a, b)| a.eq_ignore_ascii_case(b))
        })
    };
    let exact = full.is_file().then(|| full.clone());
    exact.or_else(in_any_case).unwrap_or_else(|| if name.exists() { name.into() } else { full })
}

/// A path of a job file has backslashes, unless something has that very name.
pub fn local_path(path: &OsStr) -> PathBuf {
    let is_literal = Path::new(path).exists() || path.as_bytes().starts_with(br"\\");
    let slashed = path.to_str().filter(|_| !is_literal).map(|path| path.replace('\\', "/"));
    slashed.map_or(path.into(), PathBuf::from)
}

pub fn read(path: &Path) -> Result<Vec<OsString>, String> {
    let mut bytes = Vec::new();
    let read = |file: File| file.take(LONGEST_FILE + 1).read_to_end(&mut bytes);
    if File::open(path).and_then(read).map_err(|error| error.to_string())? as u64 > LONGEST_FILE {
        return Err("a job file may have at most 16 MiB".into());
    }
    let mut words = Vec::new();
    let text = decode(&bytes)?;
    let text = text.trim_start_matches(BYTE_ORDER_MARK).trim_end_matches(END_OF_FILE);
    for (number, line) in (1..).zip(text.lines()) {
        let line = without_comment(line).trim();
        // An exclusion that is read in the wrong code page would protect nothing.
        if line.contains([char::REPLACEMENT_CHARACTER, '\0', '\r']) {
            return Err(format!(
                "line {number} is not UTF-8 or UTF-16; save the file as one of them"
            ));
        }
        words.extend(words_of(line).into_iter().map(OsString::from));
    }
    Ok(words)
}

/// The `::` of an IPv6 host, as in `[::1]:path`, starts no comment.
fn without_comment(line: &str) -> &str {
    let is_in_host = |at: usize| {
        let (Some(open), Some(close)) = (line[..at].rfind('['), line[at..].find("]:")) else {
            return false;
        };
        let address = line[open + 1..at + close].split('%').next().unwrap_or_default();
        open + address.len() > at && address.parse::<Ipv6Addr>().is_ok()
    };
    // A line has one host at most.
    let mut marks = line.match_indices("::").map(|(at, _)| at).peekable();
    marks.next_if(|&at| is_in_host(at));
    &line[..marks.next().unwrap_or(line.len())]
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => u16::from_be_bytes,
        _ => return Ok(String::from_utf8_lossy(bytes).into()),
    };
    let (pairs, []) = bytes.as_chunks() else { return Err("the file is cut short".into()) };
    Ok(String::from_utf16_lossy(&pairs.iter().map(|&pair| unit(pair)).collect::<Vec<_>>()))
}

/// Windows writes a name or a path with its spaces, and without quotes. People also write
/// several switches on a line, as they would type them.
fn words_of(line: &str) -> Vec<String> {
    let mut is_quoted = false;
    let parts = line.split(|letter: char| {
        is_quoted ^= letter == '"';
        letter.is_whitespace() && !is_quoted
    });
    let mut words: Vec<_> =
        parts.map(|it| it.replace('"', "")).filter(|it| !it.is_empty()).collect();
    let has_path = |word: &String| Switch::of(word.as_ref()).is_none_or(|it| it.takes_path());
    // Quotes further on in a transport's command are the command's own.
    let is_command = words.first().and_then(|it| Switch::of(it.as_ref())).is_some_and(|switch| {
        let first = line.split_whitespace().next().unwrap_or_default();
        switch.names_transport() && !first.contains('"')
    });
    let is_whole = (is_command || !line.contains('"'))
        && words.first().is_some_and(has_path)
        && !words[1..].iter().any(|word| Switch::is_known(word.as_ref()));
    if is_whole {
        return vec![line.into()];
    }
    // `/XD My Cache` may be two names or one, so all three are excluded.
    if let [switch, names @ ..] = &words[..]
        && ["/XD", "/XF"].iter().any(|it| switch.eq_ignore_ascii_case(it))
        && names.len() > 1
        && !line.contains('"')
        && !names.iter().any(|word| Switch::of(word.as_ref()).is_some())
    {
        let whole = line[switch.len()..].trim_start();
        words.push(whole.into());
    }
    words
}

/// Whether a line looks like a comment of another language. As a pattern it would match nothing,
/// and so the job would copy nothing.
pub fn is_foreign_comment(line: &OsStr) -> bool {
    let line = line.as_bytes().to_ascii_uppercase();
    ["REM ", "#", ";"].iter().any(|start| line.starts_with(start.as_bytes()))
}

pub fn save(command: &Command, path: &Path) -> io::Result<()> {
    let bytes = text::utf16(&format!("{BYTE_ORDER_MARK}{}", text(command)?.replace('\n', "\r\n")));
    destroy::open_output(path, false)
        .and_then(|mut file| file.write_all(&bytes))
        .map_err(about(path))
}

/// Paths are made absolute, since a job may be run from any folder.
pub fn text(command: &Command) -> io::Result<String> {
    let with_path = |switch: &str, path: &Path| {
        let mut word = OsString::from(switch);
        word.push(std::path::absolute(path)?);
        line(1, &word)
    };
    let mut text = String::from(":: Robocopy Job\n");
    for (end, side) in [(End::Source, "SD"), (End::Destination, "DD")] {
        text += &match &command.folders[end as usize] {
            Some(path) if command.is_far(end) => {
                line(1, &OsString::from_iter([format!("/{side}:").as_ref(), path.as_os_str()]))?
            }
            Some(path) => with_path(&format!("/{side}:"), path)?,
            None => format!("\t/NO{side}\n"),
        };
    }
    for (words, switch) in command.lists.iter().zip(["/IF", "/XF", "/XD"]) {
        text += &line(1, switch.as_ref())?;
        for word in words {
            text += &line(2, word)?;
            let path = PathBuf::from(word.to_string_lossy().replace('\\', "/"));
            if switch != "/IF"
                && path.is_relative()
                && word.as_bytes().iter().any(|it| b"/\\".contains(it))
            {
                // The last slash keeps a path of one part from being read as a switch.
                let absolute = std::path::absolute(path)?;
                let is_short = Switch::of(absolute.as_ref()).is_some();
                let absolute = if is_short { absolute.join("") } else { absolute };
                if !words.iter().any(|other| absolute == *other) {
                    text += &line(2, absolute.as_ref())?;
                }
            }
        }
    }
    for word in &command.switches {
        text += &line(1, word)?;
    }
    let options = &command.options;
    if let Some(log) = &options.log {
        let switch = [["/LOG:", "/LOG+:"], ["/UNILOG:", "/UNILOG+:"]];
        text += &with_path(
            switch[usize::from(options.utf16_log)][usize::from(options.append_log)],
            log,
        )?;
    }
    Ok(text)
}

/// Fails for a word that would be read back as something else.
fn line(depth: usize, word: &OsStr) -> io::Result<String> {
    let is_kept = |text: &&str| {
        let is_plain = without_comment(text) == *text && !text.contains(char::is_control);
        is_plain && words_of(text.trim()) == [*text]
    };
    match word.to_str().filter(is_kept) {
        Some(text) => Ok(format!("{}{text}\n", "\t".repeat(depth))),
        None => Err(io::Error::other(format!("{}: a job file cannot hold this", printable(word)))),
    }
}
