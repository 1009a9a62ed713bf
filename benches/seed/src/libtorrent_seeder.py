"""Seeds one torrent on loopback until standard input closes. Arguments: TORRENT DATA PROFILE."""

import sys
import time

import libtorrent as lt

torrent, data, profile = sys.argv[1:]
settings =  lt.high_performance_seed()
if profile.startswith("disk-"):
    settings["aio_threads"] = int(profile.removeprefix("disk-"))
settings.update(
    listen_interfaces="127.0.0.1:0",
    enable_dht=False,
    dht_bootstrap_nodes="",
    enable_lsd=False,
    enable_upnp=False,
    enable_natpmp=False,
    enable_incoming_utp=False,
    enable_outgoing_utp=False,
    alert_mask=0,
    # Every peer is on one address, and none is to be choked or dropped.
    allow_multiple_connections_per_ip=True,
    connections_limit=16000,
    max_peerlist_size=0,
    listen_queue_size=4096,
    unchoke_slots_limit=-1,
    inactivity_timeout=3600,
    peer_timeout=3600,
)
session = lt.session(settings, 0)  # No plug-ins, and so no peer exchange.
# Or peers on a local network could fill only two thirds of the limit on connections.
local = session.get_peer_class(lt.session.local_peer_class_id)
session.set_peer_class(lt.session.local_peer_class_id, {**local, "connection_limit_factor": 100})

params = lt.add_torrent_params()
params.ti = lt.torrent_info(torrent)
params.save_path = data
params.flags &= ~(lt.torrent_flags.auto_managed | lt.torrent_flags.paused)
# As after a restart: it neither checks now, nor hashes while it serves, as its seed mode would.
params.have_pieces = [True] * params.ti.num_pieces()
handle = session.add_torrent(params)
while not handle.status().is_seeding:
    time.sleep(0.02)
print(f"listening on 127.0.0.1:{session.listen_port()}, libtorrent {lt.__version__}")
print("ready", flush=True)
sys.stdin.read()
