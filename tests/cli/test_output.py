"""What the program writes: to pipes, devices and links, in any encoding, and when it is stopped."""

import io
import os
import signal
import subprocess
import sys

import pytest

from fastpa._cli.main import main
from fastpa._util import atomic_write

posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes, links and signals")


@posix
def test_a_fifo_gets_the_bytes_and_stays_a_fifo(tmp_path):
    pipe, link = tmp_path / "pipe.csv", tmp_path / "link.csv"
    os.mkfifo(pipe)
    link.symlink_to(pipe)
    for name in pipe, link:
        with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
            atomic_write.write_text(name, "a,b\n")
            assert reader.read() == "a,b\n"
    assert (pipe.is_fifo(), link.is_symlink(), len(list(tmp_path.iterdir()))) == (True, True, 2)


@posix
def test_a_terminal_stays_a_device():
    ours, theirs = os.openpty()
    try:
        atomic_write.write_text(os.ttyname(theirs), "a,b")
        assert os.read(ours, 10) == b"a,b"
    finally:
        os.close(ours)
        os.close(theirs)


@posix
def test_a_link_stays_a_link(tmp_path):
    link, loop = tmp_path / "link", tmp_path / "loop"
    link.symlink_to("file")
    for text in "new", "replaced":
        atomic_write.write_text(link, text)
        assert (link.is_symlink(), (tmp_path / "file").read_text()) == (True, text)
    loop.symlink_to("loop")
    with pytest.raises(OSError, match="symbolic links"):
        atomic_write.write_text(loop, "text")
    assert loop.is_symlink()


@posix
def test_standard_output_is_written_in_turn_even_if_it_is_a_file(tmp_path):
    program = "from fastpa._util.atomic_write import write_text; print(1); write_text('/dev/stdout', '2\\n'); print(3)"
    log = tmp_path / "log"
    log.write_text("0\n")
    with log.open("a") as appended:
        subprocess.run([sys.executable, "-c", program], stdout=appended, check=True)
    assert log.read_text() == "0\n1\n2\n3\n"
    assert subprocess.check_output([sys.executable, "-c", program]) == b"1\n2\n3\n"


STALLED = """
import signal, sys, time, types
from fastpa import __main__
from fastpa._util import atomic_write

def main():
    with atomic_write.writing(sys.argv[1]) as draft:
        draft.write_text("half")
        print(flush=True)
        time.sleep(100)

signal.signal(signal.SIGHUP, signal.SIG_DFL)
sys.modules["fastpa._cli.main"] = types.SimpleNamespace(main=main)
__main__.console()
"""


@posix
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", -15), ("SIGHUP", -1)])
def test_a_stopped_write_leaves_only_the_old_file(tmp_path, name, status):
    file = tmp_path / "out.csv"
    file.write_text("old")
    with subprocess.Popen([sys.executable, "-c", STALLED, file], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        assert len(list(tmp_path.iterdir())) == 2
        process.send_signal(getattr(signal, name))
        assert process.wait(60) == status
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "old")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-8"])
def test_no_command_fails_on_its_own_output(tmp_path, monkeypatch, encoding):
    def run(*arguments):
        streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
        monkeypatch.setattr(sys, "stdout", streams[0])
        monkeypatch.setattr(sys, "stderr", streams[1])
        return main(arguments), "".join(each.buffer.getvalue().decode(encoding) for each in streams)

    trace = tmp_path / "trace.csv"
    trace.write_text("到着,service\n0,2\n1,2\n", encoding="utf-8")
    name = "到着" if encoding == "utf-8" else r"\u5230\u7740"
    status, text = run("replay", str(trace), "--arrival", "到着")
    assert (status, name in text) == (0, True)
    status, text = run("replay", str(trace), "--arrival", "時")
    assert (status, name in text) == (2, True)
    status, text = run("reproduce", "chan-schruben")
    assert (status, "+/-" in text, "±" in text) == (0, encoding == "ascii", encoding != "ascii")
