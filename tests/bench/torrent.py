"""libtorrent as a baseline: one seed and one downloader, each a process, on loopback alone."""

import sys
import time

import libtorrent as lt

from tests.bench import running


def make_torrent(content, torrent):
    files = lt.file_storage()
    lt.add_files(files, str(content))
    creator = lt.create_torrent(files, 0, lt.create_torrent.v2_only)
    lt.set_piece_hashes(creator, str(content.parent))
    torrent.write_bytes(lt.bencode(creator.generate()))


def seconds_to_download(torrent, source, target):
    with running(sys.executable, "-W", "ignore", "-m", __name__, torrent, source) as seed:
        port = seed.stdout.readline().strip()
        with running(sys.executable, "-W", "ignore", "-m", __name__, torrent, target, port) as downloader:
            return float(downloader.stdout.readline())


def _main(torrent, folder, port=None):
    settings = lt.high_performance_seed() | {
        "listen_interfaces": "127.0.0.1:0",
        "outgoing_interfaces": "127.0.0.1",
        "in_enc_policy": int(lt.enc_policy.forced),
        "out_enc_policy": int(lt.enc_policy.forced),
        "allowed_enc_level": int(lt.enc_level.rc4),
        "dht_bootstrap_nodes": "",
    }
    off = (
        "enable_dht",
        "enable_lsd",
        "enable_upnp",
        "enable_natpmp",
        "enable_incoming_utp",
        "enable_outgoing_utp",
    )
    session = lt.session(settings | dict.fromkeys(off, False))
    parameters = lt.load_torrent_file(torrent)
    parameters.save_path = folder
    parameters.flags &= ~(lt.torrent_flags.paused | lt.torrent_flags.auto_managed)
    handle = session.add_torrent(parameters)

    def wait_for(state):
        until = time.monotonic() + 300
        while handle.status().state != state:
            assert time.monotonic() < until
            time.sleep(0.005)

    wait_for(lt.torrent_status.downloading if port else lt.torrent_status.seeding)
    if port is None:
        print(session.listen_port(), flush=True)
    else:
        handle.connect_peer(("127.0.0.1", int(port)))
        while not handle.status().total_payload_download:  # it dials on a timer, which is not counted
            time.sleep(0.002)
        began = time.perf_counter()
        wait_for(lt.torrent_status.seeding)
        print(time.perf_counter() - began, flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    _main(*sys.argv[1:])
