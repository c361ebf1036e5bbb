import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import simselect
from tests.dashboard.site import Site
from tests.support.server import Server
from tests.support.tools import need

_QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
_PATIENCE_MS = 90_000


@pytest.fixture(scope="session")
def _web_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("dashboard") / "studies.db", "--http-port", 0) as server:
        yield server


@pytest.fixture
def site(_web_server):
    """A server with a dashboard and no studies. It is shared: do not stop it."""
    for name in simselect.list_studies(_web_server.storage):
        simselect.delete_study(name, _web_server.storage)
    return Site(_web_server)


# Not for the session: while Playwright runs, no other test in the process can start an event loop.
@pytest.fixture(scope="module")
def _browser():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    need(found, "Chromium, as `chromium` on the PATH")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=_QUIET)


@pytest.fixture
def page(_browser):
    """A tab. The test fails on a request to elsewhere, or on whatever is left in `complaints`."""
    context = _browser.new_context()
    context.set_default_timeout(_PATIENCE_MS)
    page = context.new_page()
    page.complaints, page.requested = [], []
    page.on("console", lambda message: page.complaints.append(message.text))
    page.on("pageerror", lambda error: page.complaints.append(str(error)))
    page.on("request", lambda request: page.requested.append(request.url))
    yield page
    context.close()
    assert page.complaints == []
    assert page.requested
    assert [
        url for url in page.requested if not url.startswith(("http://127.0.0.1:", "file:"))
    ] == []
