import os
import shutil
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from statistics import median

from tests.bench import running, timed, torrent
from tests.support.processes import Processes, memory_of
from tests.support.waiting import wait_until

GIB, ROUNDS = 1 << 30, 5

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
        provider = processes.peer()
        with (draft := folder / "large.bin").open("wb") as file:
            file.writelines(os.urandom(GIB >> 6) for _ in range(64))
        os.utime(draft, (0, 0))
        draft.rename(source := provider.share / "large.bin")
        provider.await_files(1)
        torrent.make_torrent(source, folder / "large.torrent")
        user = processes.peer("--downloads", out := folder / "out", join=provider)
        seconds, latencies = {"peerd": [], "libtorrent": [], "nginx": []}, []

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

        with nginx(folder, provider.share) as url:
            for _ in range(ROUNDS):
                for name, work in (("peerd", by_peerd), ("nginx", by_curl)):
                    emptied(out)
                    seconds[name].append(timed(work))
                seconds["libtorrent"].append(
                    torrent.seconds_to_download(folder / "large.torrent", provider.share, emptied(out))
                )
        rates = {name: GIB / 1e6 / median(each) for name, each in seconds.items()}
        for name, each in seconds.items():
            yield f"{name}: {rates[name]:.0f} MB/s ({GIB / 1e6 / max(each):.0f}..{GIB / 1e6 / min(each):.0f})"
        yield (
            f"{rates['peerd'] / rates['libtorrent']:.2f} x libtorrent, "
            f"{rates['peerd'] / rates['nginx']:.2f} x nginx, curl and SHA-256"
        )
        peaks = [memory_of(each.process.pid, "VmHWM") / 1e6 for each in (provider, user)]
        yield f"peak memory: provider {peaks[0]:.0f} MB, downloader {peaks[1]:.0f} MB"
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


def many_small_files(folder):
    files = {f"small/{number}.bin": os.urandom(10_000) for number in range(1000)}
    with Processes(folder) as processes, ThreadPoolExecutor(8) as pool:
        provider = processes.peer(files=files)
        user = processes.peer(join=provider)
        os.sync()
        ours = timed(lambda: list(pool.map(lambda number: user.get(name=f"{number}.bin"), range(1000))))
        assert len(list((user.home / "downloads").iterdir())) == 1000
        torrent.make_torrent(provider.share / "small", folder / "small.torrent")
        theirs = torrent.seconds_to_download(
            folder / "small.torrent", provider.share, emptied(folder / "out")
        )
    yield f"1,000 files of 10 kB, each searched for and synced to disk: {1000 / ours:.0f} files/s"
    yield f"libtorrent, as one torrent: {1000 / theirs:.0f} files/s; peerd is {theirs / ours:.2f} x"
