import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

/** Where `.ci/peers` puts what Debian does not package: Bun, Node 24 and OpenSSH 10. */
export const PEERS_DIR = process.env.SSH_DROP_PEERS ?? "/var/cache/ssh-drop-peers";

const SEARCH_PATH = [
  ...(process.env.PATH ?? "").split(delimiter),
  "/usr/sbin",
  "/usr/lib/openssh",
  join(PEERS_DIR, "bin"),
];

/** Reports a peer that is absent: a failure in CI, a named skip elsewhere. */
export function missingPeer(name, howToGet) {
  const message = `${name} is missing; get it with: ${howToGet}`;
  if (process.env.CI) throw new Error(message);
  process.stderr.write(`SKIPPED: ${message}\n`);
  return undefined;
}

/** The path of a program that we did not write, or undefined: use it with `describe.skipIf(!path)`. */
export function peer(name, howToGet = "sudo .ci/peers") {
  return SEARCH_PATH.map((dir) => join(dir, name)).find(existsSync) ?? missingPeer(name, howToGet);
}

/** The runtimes that the built command is run under, as `[name, path]`. */
export function runtimes() {
  return [
    ["node", process.execPath],
    ["bun", peer("bun")],
  ].filter(([, path]) => path);
}
