"""The progress bar in a real Jupyter kernel."""

from jupyter_client.manager import KernelManager

CELL = """
import sys, time, simselect
sys.modules["ipywidgets"] = None
study = simselect.create_study("<s>", ["a", "b"], budget=20, storage=":memory:")
result = study.optimize(lambda run: time.sleep(0.03) or run.seed % 7{})
"""


def test_a_bar_shows_by_itself_and_is_redrawn_in_place(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    kernel = KernelManager(connection_file=str(tmp_path / "kernel.json"))
    kernel.start_kernel()
    client = kernel.client()

    def shown(cell):
        messages = []
        reply = client.execute_interactive(cell, output_hook=messages.append, timeout=120)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [each for each in messages if each["msg_type"] not in ("status", "execute_input")]

    try:
        client.start_channels()
        client.wait_for_ready(120)
        first, *updates = shown(CELL.format(""))
        assert shown(CELL.format(", progress=False")) == []
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert first["msg_type"] == "display_data"
    assert len(updates) > 1
    for update in updates:
        assert update["msg_type"] == "update_display_data"
        assert update["content"]["transient"] == first["content"]["transient"]
    last = updates[-1]["content"]["data"]["text/html"]
    assert '<progress value="20" max="20"' in last
    assert "&lt;s&gt;: 20 of 20 runs" in last
