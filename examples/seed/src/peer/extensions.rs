//! The extension protocol (BEP 10), for sending the metadata (BEP 9) and withdrawing pieces.

use super::wire::{self, id};
use crate::bencode::Value;
use crate::metainfo::{BLOCK, Metainfo};
use crate::seeder::CLIENT;
use std::io;

const HANDSHAKE: u8 = 0;
/// Our number for `ut_metadata`.
const METADATA: u8 = 1;
/// How many requests peers are told that they may queue. Several times as many are tolerated.
const ADVERTISED_QUEUE: usize = 500;
/// How many times over one connection may fetch the metadata.
const MAX_METADATA_COPIES: usize = 4;

/// The peer's numbers for the extensions that we use, each 0 if it has none.
#[derive(Default)]
pub(super) struct Extensions {
    metadata: u8,
    dont_have: u8,
    metadata_blocks_sent: u32,
}

/// A private torrent's metadata is for its tracker to give out.
pub(super) fn put_handshake(output: &mut Vec<u8>, metainfo: &Metainfo) {
    let metadata = match metainfo.is_private {
        true => "e".into(),
        false => format!("11:ut_metadatai{METADATA}ee13:metadata_sizei{}e", metainfo.info.len()),
    };
    // We only send `lt_donthave`. What a peer has is of no use to a seeder.
    let names = format!("1:md11:lt_donthavei2e{metadata}");
    let handshake = format!("d{names}4:reqqi{ADVERTISED_QUEUE}e1:v{}:{CLIENT}e", CLIENT.len());
    wire::put(output, id::EXTENDED, &[&[HANDSHAKE], handshake.as_bytes()]);
}

impl Extensions {
    /// Takes in a message. Returns the block of the metadata that it asks for, if any.
    pub(super) fn receive(&mut self, extension: u8, payload: &[u8]) -> io::Result<Option<u64>> {
        match extension {
            HANDSHAKE => {
                // A later handshake has only what has changed.
                let handshake = Value::parse(payload)?;
                let number = |name| handshake.get("m")?.get(name)?.number()?.try_into().ok();
                self.metadata = number("ut_metadata").unwrap_or(self.metadata);
                self.dont_have = number("lt_donthave").unwrap_or(self.dont_have);
                Ok(None)
            }
            METADATA => {
                let message = Value::parse(payload)?;
                let is_request = message.get("msg_type").and_then(Value::number) == Some(0);
                is_request.then(|| message.require("piece", Value::number)).transpose()
            }
            _ => Ok(None),
        }
    }

    /// Appends a block of the metadata, or a rejection.
    pub(super) fn put_metadata(&mut self, output: &mut Vec<u8>, metainfo: &Metainfo, index: u64) {
        if self.metadata == 0 {
            return;
        }
        let mut blocks = metainfo.info.chunks(BLOCK as usize);
        let has_had_enough =
            self.metadata_blocks_sent as usize >= MAX_METADATA_COPIES * blocks.len();
        let block = blocks.nth(index as usize).filter(|_| !metainfo.is_private && !has_had_enough);
        let head = match block {
            Some(_) => {
                format!("d8:msg_typei1e5:piecei{index}e10:total_sizei{}ee", metainfo.info.len())
            }
            None => format!("d8:msg_typei2e5:piecei{index}ee"),
        };
        self.metadata_blocks_sent += u32::from(block.is_some());
        let parts = [&[self.metadata], head.as_bytes(), block.unwrap_or_default()];
        wire::put(output, id::EXTENDED, &parts);
    }

    /// Tells the peer that a piece is no longer offered, if it can be told.
    pub(super) fn put_dont_have(&self, output: &mut Vec<u8>, piece: u32) {
        if self.dont_have != 0 {
            wire::put(output, id::EXTENDED, &[&[self.dont_have], &piece.to_be_bytes()]);
        }
    }
}
