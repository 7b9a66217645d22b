"""Real file systems that a test can mount, fill, unplug and mount again. Each needs root, or is skipped."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest

from tests.support.needs import need

SFTP_SERVER = "/usr/lib/openssh/sftp-server"


class Disk:
    def __init__(self, path, *command):
        self.path, self._command = path, [*map(str, command), str(path)]
        path.mkdir(parents=True, exist_ok=True)

    def plug(self):
        subprocess.run(self._command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def unplug(self, *flags):
        subprocess.run(["umount", *flags, self.path], check=not flags, capture_output=True)

    def make_read_only(self):
        subprocess.run(["mount", "-o", "remount,bind,ro", self.path], check=True)

    def fill(self, leaving=0):
        with (self.path / "filler").open("wb") as filler:
            os.posix_fallocate(filler.fileno(), 0, shutil.disk_usage(self.path).free - leaving)

    def free(self):
        (self.path / "filler").unlink()

    def __enter__(self):
        try:
            self.plug()
        except subprocess.CalledProcessError:
            pytest.skip(f"this user cannot mount with {self._command[0]}")
        return self

    def __exit__(self, *_):
        self.unplug("--lazy")


def in_memory(path, size):
    return Disk(path, "mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs")


def bound(path):
    """A second mount of the test's own file system. Its files outlast unplugging."""
    (source := path.with_name(path.name + ".files")).mkdir(parents=True)
    return Disk(path, "mount", "--bind", source)


@contextmanager
def exfat(path):
    need(shutil.which("mount.exfat-fuse") and shutil.which("mkfs.exfat"), "exfat-fuse")
    with (image := path.with_name(path.name + ".image")).open("wb") as file:
        file.truncate(128 << 20)
    subprocess.run(["mkfs.exfat", image], check=True, capture_output=True)
    loop = subprocess.run(["losetup", "--find", "--show", image], capture_output=True, text=True)
    if loop.returncode:
        pytest.skip("this user cannot have a loop device")
    try:
        with Disk(path, "mount.exfat-fuse", loop.stdout.strip()) as disk:
            yield disk
    finally:
        subprocess.run(["losetup", "--detach", loop.stdout.strip()], check=True)


def sshfs(path):
    """It talks to an SFTP server over a pipe, with no network."""
    need(shutil.which("sshfs") and os.path.exists(SFTP_SERVER), "sshfs")
    (source := path.with_name(path.name + ".files")).mkdir(parents=True)
    (ssh := path.with_name(path.name + ".ssh")).write_text(f"#!/bin/sh\nexec {SFTP_SERVER}\n")
    ssh.chmod(0o755)
    return Disk(path, "sshfs", "-o", f"ssh_command={ssh}", f"localhost:{source}")


def mergerfs(path, *branches):
    """New files go to the first branch that has their folder, and no link crosses branches."""
    need(shutil.which("mergerfs"), "mergerfs")
    return Disk(path, "mergerfs", "-o", "category.create=epff,minfreespace=0", ":".join(map(str, branches)))
