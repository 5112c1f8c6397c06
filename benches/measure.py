"""Wall time and peak memory of a command together with all that it starts. Linux only."""

import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

SAMPLE_SECONDS = 0.05


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_bytes: int
    stdout: str


def resident_bytes(root: int, strangers: set[int]) -> int:
    """The resident memory of a process and its descendants. A page that two of them share counts twice.

    Other processes go into `strangers` and are not read again, which would take a twentieth of a core from the run.
    """
    children: dict[int, list[int]] = {}
    pages: dict[int, int] = {}
    running = set(map(int, filter(str.isdigit, os.listdir("/proc"))))
    strangers &= running
    for pid in running - strangers:
        try:
            # The name before the last parenthesis may hold anything. See proc_pid_stat(5) for the fields.
            fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        except OSError:  # It has ended since the listing.
            continue
        if fields:
            children.setdefault(int(fields[1]), []).append(pid)
            pages[pid] = int(fields[21])
    tree = [root]
    for pid in tree:
        tree.extend(children.pop(pid, []))
    strangers |= pages.keys() - tree
    return sum(pages.get(pid, 0) for pid in tree) * os.sysconf("SC_PAGE_SIZE")


def measure(command: list[str]) -> Measured:
    """Runs a command that must succeed, once the disk has taken what earlier ones wrote."""
    os.sync()
    samples = [0]
    ended = threading.Event()

    def sample(pid: int) -> None:
        strangers: set[int] = set()
        while not ended.wait(SAMPLE_SECONDS):
            samples.append(resident_bytes(pid, strangers))

    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=stdout, stderr=stderr)
        threading.Thread(target=sample, args=[process.pid], daemon=True).start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        ended.set()
        process.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        if process.returncode:
            sys.exit(f"{stderr.read()}\n`{' '.join(command)}` failed with status {process.returncode}")
        # The kernel knows the largest single process exactly, where sampling may miss a short peak. But a child
        # starts with its parent's figure.
        if usage.ru_maxrss > resource.getrusage(resource.RUSAGE_SELF).ru_maxrss:
            samples.append(usage.ru_maxrss * 1024)
        return Measured(seconds, max(samples), stdout.read())
