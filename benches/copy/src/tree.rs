//! The files behind the mount, which are kept in memory so that only the delay is measured.

use fuser::{FUSE_ROOT_ID, FileAttr, FileType};
use rustix::io::Errno;
use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::time::SystemTime;

pub struct Node {
    pub attributes: FileAttr,
    pub data: Vec<u8>,
    pub children: BTreeMap<OsString, u64>,
}

impl Node {
    pub fn resize(&mut self, size: usize) {
        self.data.resize(size, 0);
        self.attributes.size = size as u64;
        self.attributes.blocks = self.attributes.size.div_ceil(512);
    }
}

/// A node is never freed, since a mount lasts for one copy.
pub struct Tree(Vec<Node>);

impl Tree {
    pub fn new() -> Self {
        let mut tree = Self(Vec::new());
        tree.add(FileType::Directory, 0o755);
        tree
    }

    pub fn node(&mut self, inode: u64) -> &mut Node {
        &mut self.0[(inode - FUSE_ROOT_ID) as usize]
    }

    pub fn find(&mut self, parent: u64, name: &OsStr) -> Result<FileAttr, Errno> {
        let inode = *self.node(parent).children.get(name).ok_or(Errno::NOENT)?;
        Ok(self.node(inode).attributes)
    }

    /// The kernel has checked that the name is free.
    pub fn make(&mut self, parent: u64, name: &OsStr, kind: FileType, mode: u32) -> FileAttr {
        let attributes = self.add(kind, mode);
        self.node(parent).children.insert(name.into(), attributes.ino);
        attributes
    }

    /// How many files have a name, and their bytes.
    pub fn totals(&self) -> (usize, usize) {
        let named = self.0.iter().flat_map(|node| node.children.values());
        named
            .map(|inode| &self.0[(inode - FUSE_ROOT_ID) as usize])
            .filter(|node| node.attributes.kind == FileType::RegularFile)
            .fold((0, 0), |(files, bytes), node| (files + 1, bytes + node.data.len()))
    }

    fn add(&mut self, kind: FileType, mode: u32) -> FileAttr {
        let now = SystemTime::now();
        let attributes = FileAttr {
            ino: FUSE_ROOT_ID + self.0.len() as u64,
            size: 0,
            blocks: 0,
            atime: now,
            mtime: now,
            ctime: now,
            crtime: now,
            kind,
            perm: (mode & 0o7777) as u16,
            nlink: 1,
            uid: rustix::process::getuid().as_raw(),
            gid: rustix::process::getgid().as_raw(),
            rdev: 0,
            blksize: 4096,
            flags: 0,
        };
        self.0.push(Node { attributes, data: Vec::new(), children: BTreeMap::new() });
        attributes
    }
}
