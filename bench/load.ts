// Many cheap clients, from this process.
import { loadCrypto } from "../src/crypto/index.ts";
import { parsePrivateKey } from "../src/keys/index.ts";
import { type Visit, visitOnce } from "./cheap-client.ts";
import { type Lab, SECRET, USER } from "./lab.ts";

export interface LoadResult {
  /** Milliseconds for each client that got the right bytes. */
  readonly times: number[];
  /** This process's own CPU for each client, in milliseconds. */
  readonly ownCpu: number;
}

/** Runs `count` clients, `parallel` at a time. `vary` can change each one. */
export async function generateLoad(
  lab: Lab,
  port: number,
  { count, parallel, vary }: { count: number; parallel: number; vary?: (index: number) => Partial<Visit> },
): Promise<LoadResult> {
  const visit = {
    port,
    user: USER,
    key: await parsePrivateKey(lab.read("client_key")),
    crypto: await loadCrypto(),
  };
  const times: number[] = [];
  const before = process.cpuUsage();
  let next = 0;
  const worker = async (): Promise<void> => {
    while (next < count) {
      const [index, start] = [next++, performance.now()];
      const output = await visitOnce({ ...visit, ...vary?.(index) });
      if (output === SECRET) times.push(performance.now() - start);
    }
  };
  await Promise.all(Array.from({ length: parallel }, worker));
  const { user, system } = process.cpuUsage(before);
  return { times, ownCpu: (user + system) / 1000 / count };
}

/** Brings a server's compilers to rest. */
export async function warmUp(lab: Lab, port: number, count = 3000): Promise<void> {
  const { times } = await generateLoad(lab, port, { count, parallel: 8 });
  if (times.length < count) throw new Error(`port ${port} served only ${times.length} of ${count}`);
}
