"""The command in a process of its own, under a fault that comes from outside the product."""

import ctypes
import itertools
import multiprocessing
import os
import resource
import signal
import sqlite3
import sys

from portopt.cli import main
from portopt.report.figures import style

# Children of one server that has the imports done start in a fraction of the time.
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["portopt.config", "portopt.cli.rebalance", "portopt.report.pages.rebalance"])

_PATIENCE_SECONDS = 300


def start(arguments, fault=None, *details):
    process = CONTEXT.Process(target=_command, args=([*arguments, "--quiet"], fault, details))
    process.start()
    return process


def exit_code(process):
    process.join(_PATIENCE_SECONDS)
    process.kill()
    return process.exitcode


def _command(arguments, fault, details):
    style.png = lambda figure: bytes(24)  # Drawing is slow, and no fault depends on it.
    if fault:
        fault(*details)
    main(arguments)


def wait_for_the_others(barrier):
    barrier.wait(_PATIENCE_SECONDS)


def kill_before_step(step, folder):
    """A step creates, moves or removes a file in `folder`, or begins or commits a write to a database."""
    steps, connect = itertools.count(), sqlite3.connect

    def count():
        if next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    def on_file(event, details):
        if event in ("open", "os.rename", "os.remove") and str(details[0]).startswith(str(folder)):
            creates = event == "open" and details[2] & os.O_CREAT
            if creates or (event != "open" and os.path.lexists(details[0])):
                count()

    def traced(address, *arguments, **options):
        database = connect(address, *arguments, **options)
        if address != ":memory:":
            database.set_trace_callback(lambda sql: sql in ("BEGIN IMMEDIATE", "COMMIT") and count())
        return database

    sys.addaudithook(on_file)
    sqlite3.connect = traced


def fill_the_disk_at(size, fatal):
    """No file can grow beyond `size`. If `fatal`, the process dies in the middle of that write."""
    sys.dont_write_bytecode = True
    sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL if fatal else signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def fill_the_disk_on_opening(name, fatal):
    def on_file(event, details):
        if event == "open" and name in str(details[0]) and details[2] & os.O_CREAT:
            fill_the_disk_at(100, fatal)

    sys.addaudithook(on_file)


def print_to_a_full_disk(*descriptors):
    for descriptor in descriptors:
        os.dup2(os.open("/dev/full", os.O_WRONLY), descriptor)


def obey_permissions():
    """Root may write anywhere, so it gives up its capabilities."""
    if os.geteuid() == 0:
        header, none = (ctypes.c_uint32 * 2)(0x20080522, 0), (ctypes.c_uint32 * 6)()
        assert ctypes.CDLL(None).capset(header, none) == 0
