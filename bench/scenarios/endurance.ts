// Floods of idle and of broken connections. Each fails the run if its bound does not hold.
import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { generateKey } from "../../src/keys/index.ts";
import type { Visit } from "../cheap-client.ts";
import { figure, interleave, printTable, ratio, spread } from "../figures.ts";
import type { Lab } from "../lab.ts";
import { generateLoad } from "../load.ts";
import { ours, RUNTIMES } from "../servers.ts";

const IDLE_SOCKETS = 10_000;
const MAX_FLOODED_MB = 200;

export async function idleSockets(lab: Lab): Promise<void> {
  const rows: unknown[][] = [];
  for (const start of RUNTIMES) {
    const server = await start(lab);
    const times = async () => (await interleave([server], 21, ({ port }) => lab.fetch(port)))[0];
    const calm = await times();
    const open = () =>
      connect({ host: "127.0.0.1", port: server.port, localAddress: "127.0.0.2" }).on("error", () => {});
    const sockets: Socket[] = [];
    // In steps: a silent socket that overflows the listen queue, which is short on Bun, is never accepted.
    while (sockets.length < IDLE_SOCKETS) {
      const step = Array.from({ length: 100 }, open);
      sockets.push(...step);
      await Promise.all(step.map((socket) => once(socket, "data", { signal: AbortSignal.timeout(10_000) })));
    }
    const flooded = await times();
    const [held, peak] = [sockets.filter(({ destroyed }) => !destroyed).length, server.memory("VmHWM")];
    rows.push([server.name, held, spread(calm), spread(flooded), ratio(flooded, calm), figure(peak)]);
    if (peak > MAX_FLOODED_MB) process.exitCode = 1;
    await server.stop();
    for (const socket of sockets) socket.destroy();
  }
  printTable(
    `Milliseconds for stock ssh from 127.0.0.1, with ${IDLE_SOCKETS} idle sockets from 127.0.0.2`,
    ["server", "sockets held", "before", "during", "ratio", "peak MB"],
    rows,
  );
}

const [LAPS, LAP_SIZE] = [10, 10_000];

/** From the third lap, when the heap has found its size, to the last. */
const MAX_GROWTH = 1.25;

export async function soak(lab: Lab): Promise<void> {
  const stranger = await generateKey();
  const faults: Partial<Visit>[] = [
    { key: stranger },
    ...[20, 31, 6, 52, 91].flatMap((message) =>
      (["reset", "noise", "hang-up"] as const).map((by) => ({ breakAt: { message, by } })),
    ),
  ];
  // Every second client is good, and the broken ones come from 250 sources.
  const vary = (index: number) =>
    index % 2
      ? { ...faults[(index >> 1) % faults.length], localAddress: `127.0.1.${1 + ((index >> 1) % 250)}` }
      : {};
  const server = await ours(lab);
  const [memory, descriptors]: [number[], number[]] = [[], []];
  let served = 0;
  for (let lap = 0; lap < LAPS; lap++) {
    served += (await generateLoad(lab, server.port, { count: LAP_SIZE, parallel: 50, vary })).times.length;
    await sleep(200);
    memory.push(server.memory());
    descriptors.push(server.descriptors);
  }
  const isFlat =
    Number(memory.at(-1)) <= MAX_GROWTH * Number(memory[2]) &&
    Number(descriptors.at(-1)) <= Number(descriptors[0]);
  if (!isFlat || served !== (LAPS * LAP_SIZE) / 2) process.exitCode = 1;
  printTable(
    `${LAPS * LAP_SIZE} connections, half of them broken, sampled after each ${LAP_SIZE}`,
    ["server", "served", "MB", "descriptors", "flat"],
    [[server.name, served, memory.map(Math.round).join(" "), descriptors.join(" "), isFlat ? "yes" : "NO"]],
  );
}
