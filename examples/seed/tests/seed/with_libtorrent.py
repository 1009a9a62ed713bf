"""Makes and downloads torrents with libtorrent, on loopback and without any discovery.

make FLAVOUR SOURCE OUTPUT    writes a torrent, and prints a magnet link for each of its hashes
get LINK FOLDER [HOST PORT]   downloads a torrent file or a magnet link
"""

import os
import sys
import time

import libtorrent as lt


def make(flavour, source, output):
    flags = {
        "padded": lt.create_torrent.v1_only | lt.create_torrent.canonical_files,
        "hybrid": 0,
        "v2": lt.create_torrent.v2_only,
    }[flavour]
    files = lt.file_storage()
    lt.add_files(files, source)
    torrent = lt.create_torrent(files, 32 * 1024, flags)
    lt.set_piece_hashes(torrent, os.path.dirname(source))
    with open(output, "wb") as file:
        file.write(lt.bencode(torrent.generate()))
    hashes = lt.torrent_info(output).info_hashes()
    if hashes.has_v1():
        print(f"magnet:?xt=urn:btih:{hashes.v1}")
    if hashes.has_v2():
        print(f"magnet:?xt=urn:btmh:1220{hashes.v2}")


def get(link, folder, host=None, port=None):
    settings = {
        "listen_interfaces": "[::1]:0" if host == "::1" else "127.0.0.1:0",
        "enable_dht": False,
        "dht_bootstrap_nodes": "",
        "enable_lsd": False,
        "enable_upnp": False,
        "enable_natpmp": False,
        "enable_outgoing_utp": False,
        "min_reconnect_time": 1,
        "alert_mask": lt.alert_category.error | lt.alert_category.connect,
    }
    session = lt.session(settings)
    if link.startswith("magnet:"):
        params = lt.parse_magnet_uri(link)
    else:
        params = lt.add_torrent_params()
        params.ti = lt.torrent_info(link)
    params.save_path = folder
    params.flags &= ~(lt.torrent_flags.auto_managed | lt.torrent_flags.paused)
    params.flags |= lt.torrent_flags.disable_pex
    if host:
        params.peers = [(host, int(port))]
    handle = session.add_torrent(params)
    deadline = time.monotonic() + 30
    while not handle.status().is_seeding:
        session.wait_for_alert(50)
        for alert in session.pop_alerts():
            print(alert.message())
        if time.monotonic() > deadline:
            sys.exit(f"stuck at {handle.status().progress:.0%}")
    sys.exit("a piece failed its hash" if handle.status().total_failed_bytes else 0)


{"make": make, "get": get}[sys.argv[1]](*sys.argv[2:])
