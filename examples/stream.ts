// Pipes stdin through a remote command to stdout, in constant memory.
// Usage: stream.ts HOST COMMAND
import { pipeline } from "node:stream/promises";
import { connect } from "ssh-drop/client";

const [host, command = "gzip"] = process.argv.slice(2);

await using ssh = await connect({ host, config: true });
const session = await ssh.spawn(command);
process.stdin.pipe(session.stdin);
await Promise.all([
  pipeline(session.stdout, process.stdout, { end: false }),
  pipeline(session.stderr, process.stderr, { end: false }),
]);
process.exitCode = (await session.exit).exitCode ?? 255;
