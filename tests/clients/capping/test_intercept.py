"""Where the requests of a run end up, and the proxy that catches those that no variable reaches."""

import json
import re
import ssl
import sys
import textwrap
import threading

import pytest
from genai_prices.data_snapshot import get_snapshot

from bats_server.gateway.intercept.authority import Authority
from bats_server.gateway.intercept.hosts import KNOWN_HOSTS, Host
from tests.fakes.dialects import Said
from tests.fakes.internet import internet
from tests.fakes.loopback import Response
from tests.fakes.provider import Provider
from tests.server.gateway.test_interruptions import pausing
from tests.support import cli, costs, logged

OPENAI, DEEPSEEK, COMPANY = "api.openai.com", "api.deepseek.com", "llm.example.org"
BEDROCK, AZURE = "bedrock-runtime.us-east-1.amazonaws.com", "team.openai.azure.com"
NAMES = (OPENAI, DEEPSEEK, COMPANY, BEDROCK, AZURE, "api.anthropic.com", "openrouter.ai", "pages.example.org")
PRELUDE = """
import os, httpx
def ask(url, model="gpt-5.5", key="own", **fields):
    body = {"model": model, "max_tokens": 500, "messages": [{"role": "user", "content": "Hello."}], **fields}
    return httpx.post(url, json=body, headers={"authorization": f"Bearer {key}"}, timeout=60)
def as_the_sdk_does():
    base = os.environ.get("OPENAI_BASE_URL", "https://api.openai.com/v1")
    return ask(base + "/chat/completions", key=os.environ.get("OPENAI_API_KEY", "from-a-keychain"))
"""
LOADS_DOT_ENV = "import dotenv; dotenv.load_dotenv('.env'); print(as_the_sdk_does().status_code)"


@pytest.fixture
def world(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    with internet(tmp_path / "roots.pem", NAMES) as (provider, variables):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        yield provider


def run(code, *flags):
    return cli("run", *flags, "--", sys.executable, "-c", PRELUDE + textwrap.dedent(code), cwd=".")


def reached(provider):
    return [(each.headers["host"], each.path) for each in provider.requests]


@pytest.mark.parametrize(
    "host, path, model, priced_by",
    [
        (OPENAI, "/v1/chat/completions", "gpt-5.5", "gpt-5.5"),
        (DEEPSEEK, "/beta/chat/completions", "deepseek-chat", "deepseek-chat"),
        (
            "openrouter.ai",
            "/api/v1/chat/completions",
            "anthropic/claude-sonnet-4.6",
            "anthropic/claude-sonnet-4.6",
        ),
        (DEEPSEEK, "/anthropic/v1/messages", "deepseek-chat", "deepseek-chat"),
        (AZURE, "/openai/deployments/gpt-4.1/chat/completions", None, "gpt-4.1"),
    ],
)
def test_a_request_to_a_known_host_is_metered_there_and_priced_by_it(host, path, model, priced_by, world):
    done = run(f"print(ask('https://{host}{path}?api-version=1', {model!r}).status_code)")
    assert (done.stdout, reached(world)) == ("200\n", [(host, path)]), done.stderr
    [request], [entry] = world.requests, logged()
    assert (request.headers["authorization"], request.params) == ("Bearer own", {"api-version": "1"})
    assert "proxy-authorization" not in request.headers and "Basic bWU6c2VjcmV0" in world.tunnels[0]
    assert entry.usage.output == 400 and entry.detail["priced_by"].endswith(f" {priced_by}")


def test_every_host_of_the_price_table_is_opened_or_warned_of():
    unmetered = (BEDROCK, "api.cursor.com", "api.elevenlabs.io", "api.typesafe.ai")
    assert all(Host(name).unmetered_service for name in unmetered)
    paths = ("/", "/client/v4/accounts/1/ai/", "/serving-endpoints/")
    urls = [
        f"https://{prefix}{name}{path}"
        for name in (*KNOWN_HOSTS, *unmetered)
        for prefix in ("", "api.")
        for path in paths
    ]
    patterns = (
        vendor.api_pattern for vendor in get_snapshot().providers if not vendor.id.startswith("huggingface")
    )
    assert [pattern for pattern in patterns if not any(re.match(pattern, url) for url in urls)] == []


def test_other_hosts_and_free_paths_pass_as_they_are_and_streams_are_not_held(world, tmp_path, monkeypatch):
    has_read_the_first = threading.Event()

    def in_two_parts():
        yield b"first"
        assert has_read_the_first.wait(30)
        yield b"second"

    world.routes |= {
        "/page": "A page.",
        "/api/event_logging/batch": lambda request: Response(request.body),
        "/api/feed": lambda request: Response(in_two_parts()),
        "/api/seen": lambda request: has_read_the_first.set() or "",
    }
    monkeypatch.setenv("OWN_ROOTS", str(tmp_path / "roots.pem"))
    done = run("""
        import ssl
        without_ours = ssl.create_default_context(cafile=os.environ["OWN_ROOTS"])
        print(httpx.get("https://pages.example.org/page", verify=without_ours).text)
        print(httpx.post("https://api.anthropic.com/api/event_logging/batch", json={"events": [1]}).text)
        print(httpx.put("https://api.anthropic.com/api/event_logging/batch", content=iter([b"a", b"b"])).text)
        with httpx.stream("GET", "https://api.anthropic.com/api/feed") as feed:
            for chunk in feed.iter_text():
                print(chunk, httpx.get("https://api.anthropic.com/api/seen").status_code)
    """)
    assert done.stdout == 'A page.\n{"events":[1]}\nab\nfirst 200\nsecond 200\n', done.stderr
    assert logged() == [] and "also reached, unread: pages.example.org." in done.stderr


def test_what_cannot_be_metered_is_warned_of_at_once_and_named_beside_what_was(world):
    done = run(f"""
        import sys
        ask("https://{OPENAI}/v1/chat/completions")
        ask("https://{BEDROCK}/model/m/converse")
        ask("https://{DEEPSEEK}/beta/completions")
        print("The agent goes on.", file=sys.stderr)
        print(ask("https://{OPENAI}/v1/images/generations").status_code)
    """)
    during, _, after = done.stderr.partition("The agent goes on.")
    for host in (BEDROCK, DEEPSEEK):
        assert f"requests to {host} are NOT capped" in during and f"what was spent at {host}" in after
    assert done.stdout == "402\n" and [host for host, _ in reached(world)] == [OPENAI, BEDROCK, DEEPSEEK]


def test_a_stream_through_the_proxy_is_not_buffered_and_a_hang_up_stops_it(world):
    has_stopped = threading.Event()
    world.deliver = pausing(world, has_stopped)
    done = run("""
        body = {"model": "claude-opus-5-5", "max_tokens": 9000, "stream": True, "messages": []}
        with httpx.stream("POST", "https://api.anthropic.com/v1/messages", json=body, timeout=30) as reply:
            print(next(reply.iter_lines()))
    """)
    [entry] = logged()
    assert (
        done.stdout == "event: message_start\n" and has_stopped.wait(30) and entry.detail["estimate"] < 3000
    )


def test_a_host_is_opened_only_when_it_is_named(world):
    code = f"ask('https://{COMPANY}/gateway/chat/completions')"
    assert "NOTHING WAS CAPPED" in run(code).stderr and logged() == []
    run(code, "--model-host", COMPANY, "--model-host", "another.example.org")
    assert len(logged()) == 1 and len(world.requests) == 2


def test_only_addresses_of_models_are_opened_and_each_is_named(world, tmp_path, monkeypatch):
    monkeypatch.setenv("JIRA_BASE_URL", "https://jira.example.org")
    settings = {
        "env": {"WIKI_BASE_URL": "https://wiki.example.org", "ANTHROPIC_BASE_URL": f"https://{COMPANY}"}
    }
    (tmp_path / ".claude").mkdir()
    (tmp_path / ".claude/settings.json").write_text(json.dumps(settings), encoding="utf-16")
    said = run(f"ask('https://{COMPANY}/v1/messages', 'claude-opus-5-5')").stderr
    assert f"that it knows, and {COMPANY}\n" in said and len(logged()) == 1


def test_the_proxy_needs_the_runs_token(world):
    done = run(f"""
        address = os.environ["HTTPS_PROXY"].split("@")[1]
        for credentials in ("", "bats:wrong@"):
            try:
                httpx.get("https://{OPENAI}/", proxy=f"http://{{credentials}}{{address}}")
            except httpx.ProxyError as error:
                print(str(error)[:3])
    """)
    assert (done.stdout, world.tunnels) == ("407\n407\n", [])


def test_the_real_hosts_certificate_is_verified(world):
    done = run(
        "reply = ask('https://api.groq.com/openai/v1/chat/completions'); print(reply.status_code, reply.text)"
    )
    assert done.stdout.startswith("502") and "CERTIFICATE_VERIFY_FAILED" in done.stdout
    assert (world.requests, costs()["held_usd"]) == ([], 0)


def test_a_client_that_rejects_our_certificate_is_told_why_at_once(world, tmp_path):
    done = run(f"""
        import ssl, sys, time
        pinned = ssl.create_default_context(cafile={str(tmp_path / "roots.pem")!r})
        try:
            httpx.get("https://{OPENAI}/", verify=pinned)
        except httpx.ConnectError:
            time.sleep(1)
            print("The agent ends.", file=sys.stderr)
    """)
    during, _, after = done.stderr.partition("The agent ends.")
    assert f"our certificate for {OPENAI}" in during and "--intercept off" in during and after


def test_the_authority_vouches_only_for_the_opened_names_and_keeps_no_key_on_disk(world):
    authority = Authority([OPENAI])
    trusting = ssl.create_default_context(cadata=authority.certificate.decode())
    trusting.verify_flags |= ssl.VERIFY_X509_STRICT

    def shake_hands(name):
        to_server, to_client = ssl.MemoryBIO(), ssl.MemoryBIO()
        client = trusting.wrap_bio(to_client, to_server, server_hostname=name)
        server = authority.server_context(name).wrap_bio(to_server, to_client, server_side=True)
        for end in (client, server):
            with pytest.raises(ssl.SSLWantReadError):
                end.do_handshake()
        client.do_handshake()

    shake_hands(OPENAI)
    for name in ("bank.example.org", "127.0.0.1"):
        with pytest.raises(ssl.SSLCertVerificationError, match="subtree violation"):
            shake_hands(name)
    files = run("""
        import json, pathlib
        folder = pathlib.Path(os.environ["BATS_RUN"]).parent
        print(json.dumps([file.read_text() for file in folder.iterdir()]))
    """).stdout
    certificates = [text.count("BEGIN CERTIFICATE") for text in json.loads(files)]
    assert "PRIVATE KEY" not in files and 2 in certificates  # The user's own root, and ours.


def test_no_proxy_holds_and_is_warned_of_and_off_means_off(world, monkeypatch):
    show = "print(os.environ['NO_PROXY'], os.environ['HTTPS_PROXY'].startswith('http://bats:'))"
    monkeypatch.setenv("NO_PROXY", f".corp.example.org,{DEEPSEEK}")
    done = run(show)
    assert done.stdout.startswith(f".corp.example.org,{DEEPSEEK},127.0.0.1") and "True" in done.stdout
    assert (
        f"NO_PROXY keeps {DEEPSEEK} off" in done.stderr and "False" in run(show, "--intercept", "off").stdout
    )


@pytest.mark.parametrize("flags", [(), ("--intercept", "off")])
def test_an_address_and_a_key_in_dot_env_stay_together(flags, world, tmp_path):
    (tmp_path / "work/.env").write_text(f"OPENAI_BASE_URL=https://{COMPANY}/v1\nOPENAI_API_KEY=theirs\n")
    done = run(LOADS_DOT_ENV, *flags)
    assert reached(world) == [(COMPANY, "/v1/chat/completions")] and len(logged()) == 1
    assert f"requests go on to {COMPANY}, as .env says" in done.stderr
    # A program that has not read the file has a key from elsewhere, which that address must not get.
    assert f"--model-host {COMPANY}" in run("print(as_the_sdk_does().text)", *flags).stdout
    assert len(world.requests) == 1


@pytest.mark.parametrize("code, host", [(LOADS_DOT_ENV, COMPANY), ("as_the_sdk_does()", OPENAI)])
def test_where_only_the_agent_knows_whether_it_reads_dot_env_it_chooses(
    code, host, world, tmp_path, monkeypatch
):
    monkeypatch.setenv("OPENAI_API_KEY", "the-shells")
    (tmp_path / "work/.env").write_text(f'export OPENAI_BASE_URL="https://{COMPANY}/v1"\n')
    run(code)
    assert reached(world) == [(host, "/v1/chat/completions")] and len(logged()) == 1
    assert "its requests are NOT capped" in run("pass", "--intercept", "off").stderr


def test_a_plain_http_address_in_dot_env_is_metered_and_other_plain_http_passes(
    world, site, tmp_path, monkeypatch
):
    monkeypatch.setenv("OPENAI_API_KEY", "the-shells")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1,localhost")
    site.routes["/a b"] = site.routes["/a%20b"] = "A page."
    with Provider() as local:
        (tmp_path / "work/.env").write_text(f"OPENAI_BASE_URL={local.url}/v1\n")
        done = run(f"{LOADS_DOT_ENV}; print(httpx.get('{site.url}/a%20b?q=1').text)")
    assert (done.stdout, len(local.seen), len(logged())) == ("200\nA page.\n", 1, 1), done.stderr
    assert site.requests[0].target == "/a%20b?q=1" and "proxy-authorization" not in site.requests[0].headers


def test_another_programs_dot_env_does_not_get_in_an_agents_way(world, tmp_path):
    (tmp_path / ".other").mkdir()
    (tmp_path / ".other/.env").write_text(f"OPENAI_BASE_URL=https://{COMPANY}/v1\nOPENAI_API_KEY=theirs\n")
    run("as_the_sdk_does()")
    assert reached(world) == [(OPENAI, "/v1/chat/completions")] and len(logged()) == 1


def test_each_variable_keeps_its_own_address(world, monkeypatch):
    monkeypatch.setenv("OPENAI_API_BASE", f"https://{COMPANY}/v1")
    run("ask(os.environ['OPENAI_API_BASE'] + '/chat/completions'); as_the_sdk_does()")
    assert [host for host, _ in reached(world)] == [COMPANY, OPENAI] and len(logged()) == 2


@pytest.mark.parametrize("address", ["", f"https://{COMPANY}", f"https://{COMPANY}/v1"])
def test_anthropics_paths_work_with_and_without_their_version(address, world, monkeypatch):
    monkeypatch.setenv("ANTHROPIC_BASE_URL", address)
    run(
        """
        for path in ("/messages", "/v1/messages"):
            ask(os.environ["ANTHROPIC_BASE_URL"] + path, "claude-opus-5-5")
    """
    )
    assert [path for _, path in reached(world)] == ["/v1/messages"] * 2 and len(logged()) == 2


def test_a_lost_cache_is_told_and_the_remedy_brings_it_back(world, monkeypatch):
    def caches_only_what_is_marked(seen):
        seen.asked.marks = None if "cache_control" in seen.body else []
        return Said("Nile")

    world.policy = caches_only_what_is_marked
    monkeypatch.setenv("OPENAI_BASE_URL", known := "https://openrouter.ai/api/v1")
    agent = f"""
        base = os.environ["OPENAI_BASE_URL"]
        mark = {{"cache_control": {{"type": "ephemeral"}}}} if base == {known!r} else {{}}
        messages = [{{"role": "user", "content": [{{"type": "text", "text": "A line. " * 4000, **mark}}]}}]
        for turn in range(5):
            ask(base + "/chat/completions", "anthropic/claude-sonnet-4.6", messages=messages)
            messages += [dict(role="assistant", content="Nile"), dict(role="user", content=f"And {{turn}}?")]
    """
    remedy = re.search(r"not being cached.*`(--model-host \S+)`", run(agent).stderr)[1]
    assert costs()["tokens"]["cached"] == 0
    assert (
        "not being cached" not in run(agent, *remedy.split()).stderr and costs()["tokens"]["cached"] > 30_000
    )
