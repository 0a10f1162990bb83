// What waking a Node process costs on this machine, whatever it then does.
import { once } from "node:events";
import { connect } from "node:net";
import { interleave, printTable, ratio, spread } from "../figures.ts";
import { freePort, type Lab, program } from "../lab.ts";
import { warmUp } from "../load.ts";
import { launch, ours, ssh2, startAll } from "../servers.ts";

/** As many as stock `ssh` sends for one fetch, with about the time that it works between two. */
const [MESSAGES, THINKING_MS] = [11, 0.5];
const BATCH = 30;

async function converse(lab: Lab, port: number): Promise<void> {
  await lab.run(["sh", "-c", "exec ssh -V 2>&1"]);
  const socket = connect({ host: "127.0.0.1", port, noDelay: true });
  for (let count = 0; count < MESSAGES; count++) {
    socket.write(Buffer.alloc(64));
    await once(socket, "data");
    for (const until = performance.now() + THINKING_MS; performance.now() < until; );
  }
  await once(socket.end(), "close");
}

export async function echo(lab: Lab): Promise<void> {
  const port = await freePort();
  const bare = await launch(lab, "echo server", port, [process.execPath, program("echo-server"), `${port}`]);
  const servers = [...(await startAll(lab, [ssh2, ours])), bare];
  for (const server of servers) if (server !== bare) await warmUp(lab, server.port);
  const samples = await interleave(servers, 12, async (server) => {
    const before = server.cpu;
    for (let count = 0; count < BATCH; count++)
      await (server === bare ? converse(lab, port) : lab.fetch(server.port));
    return (server.cpu - before) / BATCH;
  });
  const steady = samples.map((each) => each.slice(5));
  printTable(
    "Milliseconds of CPU for each connection",
    ["server", "CPU", "to ssh2"],
    servers.map(({ name }, at) => [name, spread(steady[at]), ratio(steady[at], steady[0])]),
  );
}
