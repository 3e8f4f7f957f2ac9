"""The CPU time of a command together with that of its R processes.

The system's account of a command's children, which `harness.command` reads, leaves R out.
"""

import contextlib
import subprocess
import sys
import time
from pathlib import Path

import psutil


def cpu_with_r(*arguments: str | Path) -> float:
    """Run `simstudy`. Each of its processes is read ten times a second until it ends."""
    words = [sys.executable, "-Pm", "simstudy", *map(str, arguments)]
    command = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    parent, seconds = psutil.Process(command.pid), {}
    while command.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            for process in (parent, *parent.children(recursive=True)):
                times = process.cpu_times()
                seconds[process.pid] = times.user + times.system
        time.sleep(0.1)
    if command.returncode:
        raise RuntimeError(f"{words} failed")
    return sum(seconds.values())
