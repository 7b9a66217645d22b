import os
import random
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager
from functools import partial
from statistics import median

from tests.bench import running, timed, torrent
from tests.support.processes import Processes, memory_of
from tests.support.waiting import wait_until

GIB, ROUNDS = 1 << 30, 9

NGINX = """
daemon off; master_process off; pid {folder}/nginx.pid; error_log {folder}/nginx.log;
events {{}}
http {{ access_log off; server {{
  listen 127.0.0.1:{port} ssl; ssl_protocols TLSv1.3; root {root};
  ssl_certificate {folder}/cert.pem; ssl_certificate_key {folder}/key.pem;
}} }}
"""


@contextmanager
def nginx(folder, root):
    keys = ["-keyout", folder / "key.pem", "-out", folder / "cert.pem"]
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=x", *keys],
        check=True,
        capture_output=True,
    )
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (folder / "nginx.conf").write_text(NGINX.format(folder=folder, port=port, root=root))
    with running(shutil.which("nginx") or "/usr/sbin/nginx", "-c", folder / "nginx.conf"):
        wait_until((folder / "nginx.pid").exists)
        yield f"https://127.0.0.1:{port}"


def emptied(folder):
    """And with nothing left for the disk to write, so that no round pays for the one before."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    os.sync()
    return folder


def one_large_file(folder):
    with Processes(folder) as processes:
        (share := folder / "share").mkdir()
        with (source := share / "large.bin").open("wb") as file:
            file.writelines(os.urandom(GIB >> 6) for _ in range(64))
        os.utime(source, (0, 0))
        torrent.make_torrent(source, folder / "large.torrent")
        out = folder / "out"
        provider = processes.peer("--share", share)
        user = processes.peer("--downloads", out, join=provider)
        seconds, latencies = {name: [] for name in ("peerd", "libtorrent", "nginx")}, []

        def by_peerd():
            getting = threading.Thread(target=user.cli, args=("get", "large.bin"))
            getting.start()
            while getting.is_alive():
                latencies.append(timed(user.trust))
                getting.join(0.1)
            assert (out / "large.bin").stat().st_size == GIB

        def by_curl():
            subprocess.run(
                ["curl", "-sSfk", "--noproxy", "*", "-o", out / "large.bin", f"{url}/large.bin"], check=True
            )
            subprocess.run(["openssl", "sha256", out / "large.bin"], check=True, capture_output=True)

        ways = {"peerd": partial(timed, by_peerd), "nginx": partial(timed, by_curl)}
        ways["libtorrent"] = partial(torrent.seconds_to_download, folder / "large.torrent", share, out)
        with nginx(folder, share) as url:
            for _ in range(ROUNDS):
                for name in random.sample(list(ways), len(ways)):  # so that none always follows the same one
                    emptied(out)
                    seconds[name].append(ways[name]())
        rates = {name: GIB / 1e6 / median(each) for name, each in seconds.items()}
        for name, each in seconds.items():
            yield f"{name}: {rates[name]:.0f} MB/s ({GIB / 1e6 / max(each):.0f}..{GIB / 1e6 / min(each):.0f})"
        yield (
            f"{rates['peerd'] / rates['libtorrent']:.2f} x libtorrent, "
            f"{rates['peerd'] / rates['nginx']:.2f} x nginx, curl and SHA-256"
        )
        peaks = [memory_of(each.process.pid, "VmHWM") / 1e6 for each in (provider, user)]
        yield f"peak memory: provider {peaks[0]:.1f} MB, downloader {peaks[1]:.1f} MB"
        yield (
            f"trust queries meanwhile: median {1000 * median(latencies):.0f} ms, "
            f"slowest {1000 * max(latencies):.0f} ms"
        )


def four_providers(folder):
    files = {"file": os.urandom(128 << 20)}
    with Processes(folder) as processes:
        user = processes.peer()
        providers = [processes.peer("--upload-limit", "8MB", files=files, join=user) for _ in range(4)]
        user.await_peers(4)
        rates = []
        for wish in ({"from": providers[0].id}, {}):
            emptied(user.home / "downloads")
            rates.append(len(files["file"]) / 1e6 / timed(lambda: user.get(name="file", **wish)))
            assert (user.home / "downloads/file").read_bytes() == files["file"]
        yield (
            f"one provider limited to 8 MB/s: {rates[0]:.1f} MB/s; four: "
            f"{rates[1]:.1f} MB/s; {rates[1] / rates[0]:.2f} x"
        )
