// node typescript_client.js sdk|client URL, or node typescript_client.js sdk|client COMMAND...
const [kind, ...target] = process.argv.slice(2);
const load = (path) => import(`@modelcontextprotocol/${kind === "sdk" ? `sdk/client/${path}.js` : path === "stdio" ? "client/stdio" : "client"}`);

const transport = target[0].startsWith("http")
  ? new (await load("streamableHttp")).StreamableHTTPClientTransport(new URL(target[0]))
  : new (await load("stdio")).StdioClientTransport({ command: target[0], args: target.slice(1), env: process.env });
const options = kind === "sdk" ? {} : { versionNegotiation: { mode: "auto" } };
const client = new (await load("index")).Client({ name: "typescript", version: "1" }, options);

await client.connect(transport);
await client.listTools();
console.log(JSON.stringify(await client.callTool({ name: "search", arguments: { query: ["a", "b"] } })));
await client.close();
