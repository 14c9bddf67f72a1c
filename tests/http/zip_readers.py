"""Readers that see an archive only once, from its start. Each gives the sizes by name."""

import atexit
import shutil
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryFile, mkdtemp

import pytest
from stream_unzip import stream_unzip


def with_stream_unzip(chunks):
    return {name.decode(): sum(map(len, data)) for name, _, data in stream_unzip(chunks)}


@cache
def compiled_java_reader():
    if not shutil.which("javac"):
        pytest.skip("no JDK is installed")
    directory = mkdtemp()
    atexit.register(shutil.rmtree, directory)
    subprocess.run(["javac", "-d", directory, Path(__file__).with_name("ListZip.java")], check=True)
    return directory


def with_java(chunks):
    command = ["java", "-cp", compiled_java_reader(), "ListZip"]
    with TemporaryFile() as output:
        options = {"stdin": subprocess.PIPE, "stdout": output, "stderr": subprocess.STDOUT}
        with suppress(BrokenPipeError), subprocess.Popen(command, **options) as java:
            java.stdin.writelines(chunks)
        output.seek(0)
        lines = output.read().decode().splitlines()
    if java.wait():
        raise ValueError(lines[-10:])
    return {name: int(size) for size, name in (line.split(" ", 1) for line in lines)}
