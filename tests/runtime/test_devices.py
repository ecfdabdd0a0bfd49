import socket
import subprocess
import sys

import pytest

from tests.support import ROOT


def run_together(*argument_lists):
    command = [sys.executable, "-m", "tests.runtime.on_devices"]
    options = {"cwd": ROOT, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    processes = [subprocess.Popen([*command, *more], **options) for more in argument_lists]
    try:
        for process in processes:
            output = process.communicate(timeout=600)[0]
            assert process.returncode == 0, output
    finally:
        for process in processes:
            process.kill()
            process.communicate()


@pytest.mark.slow
def test_one_two_and_three_devices_agree():
    run_together([])


@pytest.mark.slow
def test_two_processes_with_their_own_columns_agree_and_fail_together():
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    run_together([address, "0"], [address, "1"])
