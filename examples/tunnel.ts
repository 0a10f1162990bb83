// Fetches a page from a web server that listens only on the remote host's loopback.
// Usage: tunnel.ts HOST PORT
import { connect } from "ssh-drop/client";

const [host, port = "80"] = process.argv.slice(2);

await using ssh = await connect({ host, config: true });
await using tunnel = await ssh.forwardLocal({ port: 0 }, { host: "127.0.0.1", port: Number(port) });
const response = await fetch(`http://${tunnel.host}:${tunnel.port}/`);
console.log(await response.text());
