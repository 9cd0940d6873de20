"""Median uncached browse, against duckduckgo-mcp-server's `fetch_content` on the same pages."""

from mcp import Client, StdioServerParameters

from benchmarks.common import ONLY_LOOPBACK, median_milliseconds, read_jsonl, report, run
from benchmarks.main_text import serve_pages
from tests.support import spawn


async def main(folder, rival):
    flags = ["--allow-private-urls", "--cache-ttl", "0", "--fetch-rpm", "1000"]
    with serve_pages(folder) as site:
        urls = [f"{site.url}/{row['file']}" for row in read_jsonl(folder / "pages.jsonl")]
        async with (
            spawn("serve", *ONLY_LOOPBACK, "--no-cache", "--budget", "off") as ours,
            Client(StdioServerParameters(command=str(rival), args=flags)) as theirs,
        ):

            def reader(client, tool):
                async def read(number):
                    result = await client.call_tool(tool, {"url": urls[number % len(urls)]})
                    assert not result.is_error and not result.content[0].text.startswith("Error")

                return read

            contenders = {"browse": reader(ours, "browse"), "fetch_content": reader(theirs, "fetch_content")}
            browse, fetch_content = await median_milliseconds(contenders, 3 * len(urls))
    report("ratio", browse / fetch_content, at_most=0.3)


if __name__ == "__main__":
    run(main, data="the data folder", rival="the duckduckgo-mcp-server executable")
