"""The audit log's compressed files, with the zstd program as their judge."""

import subprocess

from .wait import TIMEOUT, wait_for


def unpack(file):
    return subprocess.check_output(["zstd", "-dcq", file], timeout=TIMEOUT)


def contents(directory):
    """Each file's bytes, by its plain name."""
    return ({file.stem: unpack(file) for file in directory.glob("*.jsonl.zst")}
            | {file.name: file.read_bytes() for file in directory.glob("*.jsonl")})


def wait_until_compressed(directory, chain):
    wait_for(lambda: len(list(directory.glob(f"{chain}.*.jsonl"))) == 1, "compression")


def compress(lab, chain):
    """Runs a server until it has compressed that chain's closed files."""
    lab.config.setdefault("audit", {})["compress"] = True
    server = lab.serve()
    wait_until_compressed(chain.directory, chain.name)
    server.stop()
