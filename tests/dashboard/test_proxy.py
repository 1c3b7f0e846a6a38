import asyncio
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.async_api import expect

from harness.servers import free_port, listens, need, wait_until
from harness.traffic import Remote
from tests.dashboard.pages import drop, expect_state, plotted, record, table

NGINX = """
daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
http {{
    access_log off;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
    server {{
        listen 127.0.0.1:{port};
        location /plant/lagwatch/ {{
            proxy_pass {upstream}/;
            proxy_http_version 1.1;
            proxy_set_header Host $http_host;
            proxy_set_header Upgrade $http_upgrade;
            proxy_set_header Connection $http_connection;
        }}
    }}
}}
"""


@contextmanager
def proxied(service, tmp_path):
    port = free_port()
    (tmp_path / "nginx.conf").write_text(NGINX.format(port=port, upstream=service.url))
    with subprocess.Popen([need("nginx"), "-p", tmp_path, "-c", "nginx.conf"]) as nginx:
        try:
            wait_until(lambda: listens(port), "nginx")
            yield f"http://127.0.0.1:{port}/plant/lagwatch/"
        finally:
            nginx.terminate()


@pytest.fixture
def prefixed_url(service, tmp_path):
    with proxied(service, tmp_path) as url:
        yield url


@pytest.mark.slow
@pytest.mark.asyncio(loop_scope="session")
async def test_it_works_behind_a_path_prefix(page, prefixed_url, name):
    await page.goto(f"{prefixed_url}#/start")
    await expect(page.locator("#start-commands")).to_contain_text(f"{prefixed_url}v1/sessions/")
    await drop(page, f"{name}.csv", table("u,y", *record(600)))
    await expect_state(page, "Converged")
    await expect(page.locator("#connection")).to_have_text("Live")
    await page.locator(".other summary").click()
    assert (await plotted(page, "step"))["Step response"][-1] == pytest.approx(1.75, abs=0.02)


@pytest.mark.slow
@pytest.mark.asyncio(loop_scope="session")
async def test_the_page_and_the_manuals_example_resume_after_a_502(browser, start_service, tmp_path, name):
    service, (u, y) = start_service("--fsync", "no"), record(600)
    Remote(service, name).send(u, y)
    example = re.search(r"```js\n(.*?)```", (Path(__file__).parents[2] / "docs/events.md").read_text(), re.S)[1]
    page = await browser.new_page()  # a browser logs each refused request, so this page's console isn't judged
    with proxied(service, tmp_path) as url:
        await page.goto(f"{url}#{name}")
        await page.evaluate(
            f"() => {{ {example}; window.heard = []; listen('v1/sessions/{name}/events', (e) => heard.push(e.type)); }}"
        )
        await page.wait_for_function("() => heard.length")
        async with page.expect_response(lambda response: response.status == 502 and "/events" in response.url):
            await asyncio.to_thread(service.stop)
        await asyncio.to_thread(service.start)
        Remote(service, name, None).post("/reset", json={"replay": True}).raise_for_status()
        await expect(page.locator(".events li strong")).to_have_text(["Converged", "Reset", "Converged"])
        await page.wait_for_function("() => heard.length >= 3")
        assert await page.evaluate("() => heard") == ["converged", "reset", "converged"]
    await page.close()
