//! Counting connections, in all and from each address.

use crate::{Limits, lock};
use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex};

#[derive(Default)]
pub(crate) struct Admission(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    total: usize,
    by_origin: HashMap<IpAddr, u32>,
}

/// One connection's place in the counts, until it is dropped.
pub(crate) struct Permit {
    admission: Arc<Admission>,
    pub(crate) address: IpAddr,
}

impl Admission {
    /// The error is the option whose limit has been reached.
    pub(crate) fn admit(
        self: &Arc<Self>,
        address: IpAddr,
        limits: &Limits,
    ) -> Result<Permit, &'static str> {
        let address = address.to_canonical();
        let Counts { total, by_origin } = &mut *lock(&self.0);
        if *total >= limits.peers {
            return Err("--max-peers");
        }
        let count = by_origin.entry(origin(address)).or_default();
        if *count as usize >= limits.peers_per_address {
            return Err("--max-peers-per-address");
        }
        *count += 1;
        *total += 1;
        Ok(Permit { admission: Arc::clone(self), address })
    }

    pub(crate) fn count(&self) -> usize {
        lock(&self.0).total
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let Counts { total, by_origin } = &mut *lock(&self.admission.0);
        *total -= 1;
        match by_origin.get_mut(&origin(self.address)) {
            Some(count @ 2..) => *count -= 1,
            _ => _ = by_origin.remove(&origin(self.address)),
        }
    }
}

/// One IPv6 host can use any address of its network.
fn origin(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(it) => Ipv6Addr::from_bits(it.to_bits() >> 64 << 64).into(),
    }
}
