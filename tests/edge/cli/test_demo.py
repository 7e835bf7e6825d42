import os
import pty
import subprocess

from tests.support.commands import COMMAND


def test_a_terminal_gets_a_legend_and_nothing_is_left_behind(tmp_path):
    screen, terminal = pty.openpty()
    (scratch := tmp_path / "scratch").mkdir()
    command = [*COMMAND, "demo", "--minutes", "2", "--speed", "1e4", "--port", "0"]
    environment = {**os.environ, "TMPDIR": str(scratch), "PYTHONIOENCODING": "utf-8"}
    subprocess.run(command, stdout=terminal, env=environment, check=True)
    os.write(terminal, b"end")
    text = b""
    while not text.endswith(b"end"):
        text += os.read(screen, 4096)
    for descriptor in (screen, terminal):
        os.close(descriptor)
    *legend, heading, first, _, _ = text.decode().splitlines()
    assert "█ is a clear sky" in " ".join(legend)
    assert set(first[heading.index("+1 ") : heading.index("+15") + 3]) <= set("▁▂▃▄▅▆▇█")
    assert first[heading.index("warning") :].startswith(("drop in", "warming_up"))
    assert not list(scratch.iterdir())
