//! Two cases in which smoltcp 0.14 stops its retransmission timer too early, and stalls for good.

use super::Segment;
use smoltcp::wire::{TcpPacket, TcpSeqNumber};

#[derive(Default)]
pub(super) struct Repairs {
    /// Where our FIN is, once it is sent.
    fin: Option<TcpSeqNumber>,
    /// The peer's highest acknowledgement, and the window that came with it.
    offer: Option<(TcpSeqNumber, u16)>,
}

impl Repairs {
    pub(super) fn note_sent(&mut self, segment: &Segment) {
        if segment.is_fin {
            self.fin = Some(segment.seq + segment.payload_len);
        }
    }

    /// Whether this only repeats that all but our FIN has arrived. Three of those would trade the
    /// timer for a fast retransmission, which sends data and never a lone FIN.
    pub(super) fn would_strand_fin(&self, segment: &Segment, unacknowledged: usize) -> bool {
        unacknowledged == 0
            && segment.is_bare_ack()
            && self.fin.is_some()
            && segment.ack == self.fin
    }

    /// Keeps a late packet from closing a window that has since opened. A timeout would then find
    /// no room to send in, and start no probes either.
    pub(super) fn keep_window_open(&mut self, segment: &Segment, packet: &mut [u8]) {
        let Some(ack) = segment.ack.filter(|_| !segment.is_syn) else { return };
        match self.offer {
            Some((highest, _)) if ack < highest => {}
            Some((highest, window)) if ack == highest && segment.window == 0 => {
                TcpPacket::new_unchecked(&mut packet[segment.offset..]).set_window_len(window);
            }
            _ => self.offer = Some((ack, segment.window)),
        }
    }
}
