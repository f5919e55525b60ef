"""What the store needs to know of the file system under it."""

import fcntl
import os
import re
import subprocess
from contextlib import suppress
from pathlib import Path

_NETWORK_KINDS = re.compile(
    r"nfs4?|cifs|smb(3|fs)|afpfs|webdav|9p|afs|ceph|lustre|gpfs|beegfs|vboxsf"
    r"|(fuse\.)?(sshfs|glusterfs|rclone|s3fs|gcsfuse|ceph-fuse|vmhgfs-fuse)"
)
_LINUX_MOUNT = re.compile(r"^\S+ (\S+) (\S+) ", re.MULTILINE)
_BSD_MOUNT = re.compile(r"^.+? on (/.*) \((\w+)[,)]", re.MULTILINE)


def sync(path: Path) -> None:
    """Never give it the database itself: closing a file drops SQLite's locks on it."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
        if command := getattr(fcntl, "F_FULLFSYNC", None):  # macOS stops at the drive's cache.
            with suppress(OSError):
                fcntl.fcntl(descriptor, command)
    finally:
        os.close(descriptor)


def _mount_table() -> str:
    with suppress(OSError):
        return os.fsdecode(Path("/proc/self/mounts").read_bytes())
    with suppress(OSError, subprocess.SubprocessError):
        return os.fsdecode(subprocess.run(["/sbin/mount"], capture_output=True, timeout=5).stdout)
    return ""


def network_file_system(folder: Path) -> str | None:
    """Returns the kind of file system that the folder is on, if that is a network one."""
    table, folder, nearest, found = _mount_table(), folder.resolve(), Path(), ""
    for point, kind in _BSD_MOUNT.findall(table) or _LINUX_MOUNT.findall(table):
        place = Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), point))
        if folder.is_relative_to(place) and len(place.parts) >= len(nearest.parts):
            nearest, found = place, kind
    return found if _NETWORK_KINDS.fullmatch(found) else None
