//! `wait` and the other calls leave the process's record locks in place.

#![allow(unsafe_code)]

use crate::support::*;
use futures_util::future::{join, join_all};
use rustix::fs::{CWD, FlockOperation, Mode, fcntl_lock, mkfifoat};
use std::io::Write;
use std::os::fd::{AsFd, AsRawFd};
use unspool::fs::{File, OpenOptions};
use unspool::time::timeout;
use unspool::{Interest, wait};

fn lock(file: impl AsFd) {
    fcntl_lock(file, FlockOperation::NonBlockingLockShared).unwrap();
}

/// The process's own locks conflict with those of an open file description.
fn is_locked(file: impl AsFd) -> bool {
    // SAFETY: all zeros is a valid `flock`, and it outlives the call.
    unsafe {
        let mut query = libc::flock { l_type: libc::F_WRLCK as _, ..std::mem::zeroed() };
        assert_eq!(libc::fcntl(file.as_fd().as_raw_fd(), libc::F_OFD_GETLK, &raw mut query), 0);
        query.l_type != libc::F_UNLCK as libc::c_short
    }
}

#[test]
fn a_regular_file_stays_locked_when_it_is_waited_for_and_sent() {
    on_each_backend(|| async {
        let folder = folder();
        let options = OpenOptions::new().read(true).write(true).create(true);
        let mut file = options.open(folder.path().join("file")).await.unwrap();
        lock(file.descriptor().unwrap());
        file.write_all(b"x").await.unwrap();
        for interest in [Interest::Read, Interest::Write] {
            wait(file.descriptor().unwrap(), interest).await.unwrap();
        }
        let (_client, server) = connected().await;
        assert_eq!(server.send_file(&file, 0, 1).await.unwrap(), 1);
        assert!(is_locked(file.descriptor().unwrap()));
    });
}

#[test]
fn a_fifo_stays_locked_when_it_is_read_and_waited_for_twice_at_once() {
    on_each_backend(|| async {
        let folder = folder();
        let path = folder.path().join("fifo");
        mkfifoat(CWD, &path, Mode::RWXU).unwrap();
        let mut fifo = OpenOptions::new().read(true).write(true).open(&path).await.unwrap();
        lock(fifo.descriptor().unwrap());
        assert!(timeout(MS, fifo.read(&mut [0])).await.is_err());
        let descriptor = fifo.descriptor().unwrap();
        assert!(timeout(MS, wait(descriptor, Interest::Read)).await.is_err());
        let write = async {
            wait(descriptor, Interest::Write).await.unwrap();
            rustix::io::write(descriptor, b"x").unwrap();
        };
        let waits = join_all([(); 2].map(|()| wait(descriptor, Interest::Read)));
        join(waits, write).await.0.into_iter().for_each(Result::unwrap);
        assert_eq!(fifo.read(&mut [0]).await.unwrap(), 1);
        assert!(is_locked(fifo.descriptor().unwrap()));
    });
}

#[test]
fn a_directory_stays_locked_through_two_listings_at_once() {
    one_worker().run(async {
        let folder = folder();
        let names = Vec::from_iter((0..1000).map(|number| format!("{number:04}")));
        names.iter().for_each(|name| std::fs::write(folder.path().join(name), "").unwrap());
        let directory = File::open(folder.path()).await.unwrap();
        lock(directory.descriptor().unwrap());
        let list = async || {
            let (mut entries, mut found) = (directory.read_dir().await.unwrap(), Vec::new());
            while let Some(entry) = entries.next_entry().await.unwrap() {
                found.push(entry.file_name().to_str().unwrap().to_owned());
            }
            found.sort();
            found
        };
        assert!(join(list(), list()).await == (names.clone(), names));
        assert!(is_locked(directory.descriptor().unwrap()));
    });
}

#[test]
fn more_waits_than_epoll_can_nest_share_one_pipe() {
    in_own_process(|| {
        one_worker().run(async {
            let (reader, mut writer) = std::io::pipe().unwrap();
            let waits = join_all((0..600).map(|_| wait(&reader, Interest::Read)));
            let write = async {
                // All are registered by the end of one wait.
                unspool::time::sleep(MS).await;
                writer.write_all(b"x").unwrap();
            };
            join(waits, write).await.0.into_iter().for_each(Result::unwrap);
        });
    });
}
