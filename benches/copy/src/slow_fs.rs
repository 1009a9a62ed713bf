//! A FUSE file system that answers each call after a delay. It has the calls that a copy into it
//! needs, and the kernel stops asking for the others after one refusal.

use crate::delay::DelayLine;
use crate::tree::Tree;
use fuser::consts::FUSE_PARALLEL_DIROPS;
use fuser::{
    FileType, Filesystem, KernelConfig, ReplyAttr, ReplyCreate, ReplyDirectory, ReplyEmpty,
    ReplyEntry, ReplyOpen, ReplyWrite, Request, TimeOrNow,
};
use rustix::io::Errno;
use std::ffi::OsStr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, SystemTime};

/// How long the kernel may keep names and attributes, which is libfuse's default.
const CACHED: Duration = Duration::from_secs(1);

pub struct SlowFs {
    pub tree: Arc<Mutex<Tree>>,
    pub line: DelayLine,
}

impl SlowFs {
    fn tree(&self) -> MutexGuard<'_, Tree> {
        self.tree.lock().unwrap()
    }
}

impl Filesystem for SlowFs {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> Result<(), i32> {
        // Closing a file is a background call, of which the default allows only a few at once.
        let _ = config.set_max_background(1024);
        config.add_capabilities(FUSE_PARALLEL_DIROPS).map_err(|_| Errno::NOSYS.raw_os_error())
    }

    fn lookup(&mut self, _: &Request, parent: u64, name: &OsStr, reply: ReplyEntry) {
        let found = self.tree().find(parent, name);
        self.line.send(move || match found {
            Ok(attributes) => reply.entry(&CACHED, &attributes, 0),
            Err(errno) => reply.error(errno.raw_os_error()),
        });
    }

    fn getattr(&mut self, _: &Request, inode: u64, _: Option<u64>, reply: ReplyAttr) {
        let attributes = self.tree().node(inode).attributes;
        self.line.send(move || reply.attr(&CACHED, &attributes));
    }

    fn setattr(
        &mut self,
        _: &Request,
        inode: u64,
        mode: Option<u32>,
        _uid: Option<u32>,
        _gid: Option<u32>,
        size: Option<u64>,
        _accessed: Option<TimeOrNow>,
        modified: Option<TimeOrNow>,
        _changed: Option<SystemTime>,
        _handle: Option<u64>,
        _created: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _flags: Option<u32>,
        reply: ReplyAttr,
    ) {
        let mut tree = self.tree();
        let node = tree.node(inode);
        if let Some(mode) = mode {
            node.attributes.perm = (mode & 0o7777) as u16;
        }
        if let Some(size) = size {
            node.resize(size as usize);
        }
        if let Some(TimeOrNow::SpecificTime(time)) = modified {
            node.attributes.mtime = time;
        }
        let attributes = node.attributes;
        self.line.send(move || reply.attr(&CACHED, &attributes));
    }

    fn mkdir(&mut self, _: &Request, at: u64, name: &OsStr, mode: u32, _: u32, reply: ReplyEntry) {
        let attributes = self.tree().make(at, name, FileType::Directory, mode);
        self.line.send(move || reply.entry(&CACHED, &attributes, 0));
    }

    fn create(
        &mut self,
        _: &Request,
        parent: u64,
        name: &OsStr,
        mode: u32,
        _umask: u32,
        _flags: i32,
        reply: ReplyCreate,
    ) {
        let attributes = self.tree().make(parent, name, FileType::RegularFile, mode);
        self.line.send(move || reply.created(&CACHED, &attributes, 0, 0, 0));
    }

    fn rename(
        &mut self,
        _: &Request,
        parent: u64,
        name: &OsStr,
        new_parent: u64,
        new_name: &OsStr,
        _flags: u32,
        reply: ReplyEmpty,
    ) {
        let mut tree = self.tree();
        if let Some(inode) = tree.node(parent).children.remove(name) {
            tree.node(new_parent).children.insert(new_name.into(), inode);
        }
        self.line.send(move || reply.ok());
    }

    fn unlink(&mut self, _: &Request, parent: u64, name: &OsStr, reply: ReplyEmpty) {
        self.tree().node(parent).children.remove(name);
        self.line.send(move || reply.ok());
    }

    fn write(
        &mut self,
        _: &Request,
        inode: u64,
        _handle: u64,
        offset: i64,
        data: &[u8],
        _write_flags: u32,
        _flags: i32,
        _lock_owner: Option<u64>,
        reply: ReplyWrite,
    ) {
        let mut tree = self.tree();
        let (node, range) = (tree.node(inode), offset as usize..offset as usize + data.len());
        node.resize(range.end.max(node.data.len()));
        node.data[range].copy_from_slice(data);
        let written = data.len() as u32;
        self.line.send(move || reply.written(written));
    }

    fn readdir(&mut self, _: &Request, inode: u64, _: u64, from: i64, mut reply: ReplyDirectory) {
        let mut tree = self.tree();
        let children = tree.node(inode).children.clone();
        for (next, (name, child)) in (1..).zip(children).skip(from as usize) {
            if reply.add(child, next, tree.node(child).attributes.kind, name) {
                break;
            }
        }
        self.line.send(move || reply.ok());
    }

    fn open(&mut self, _: &Request, _: u64, _: i32, reply: ReplyOpen) {
        self.line.send(move || reply.opened(0, 0));
    }

    fn opendir(&mut self, _: &Request, _: u64, _: i32, reply: ReplyOpen) {
        self.line.send(move || reply.opened(0, 0));
    }

    fn flush(&mut self, _: &Request, _: u64, _: u64, _: u64, reply: ReplyEmpty) {
        self.line.send(move || reply.ok());
    }

    fn fsync(&mut self, _: &Request, _: u64, _: u64, _: bool, reply: ReplyEmpty) {
        self.line.send(move || reply.ok());
    }

    fn release(
        &mut self,
        _: &Request,
        _inode: u64,
        _handle: u64,
        _flags: i32,
        _lock_owner: Option<u64>,
        _flush: bool,
        reply: ReplyEmpty,
    ) {
        self.line.send(move || reply.ok());
    }

    fn releasedir(&mut self, _: &Request, _: u64, _: u64, _: i32, reply: ReplyEmpty) {
        self.line.send(move || reply.ok());
    }
}
