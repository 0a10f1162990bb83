// A real sshd on loopback as the judge of a key and an authorized_keys line. It opens no session.
import { spawn, spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { afterAll, beforeAll } from "vitest";
import { makeKey, saved } from "../support/keygen.ts";
import { freePort, run, until } from "../support/process.ts";

export const USER = userInfo().username;

const options = (settings) => Object.entries(settings).flatMap(([name, value]) => ["-o", `${name}=${value}`]);

/** The arguments with which stock ssh offers only `key` to a loopback port. */
function sshArguments(key, port, hostKeyLine) {
  const settings = {
    BatchMode: "yes",
    IdentitiesOnly: "yes",
    KexAlgorithms: "curve25519-sha256",
    UserKnownHostsFile: saved(`[127.0.0.1]:${port} ${hostKeyLine}\n`),
    GlobalKnownHostsFile: "/dev/null",
  };
  return [
    "-F",
    "/dev/null",
    "-T",
    "-i",
    key.path,
    "-p",
    String(port),
    ...options(settings),
    `${USER}@127.0.0.1`,
  ];
}

/** Runs sshd for the enclosing suite. Gives a function that tells whether it lets a key in. */
export function useSshd(path) {
  const state = { log: "" };
  beforeAll(async () => {
    Object.assign(state, { port: await freePort(), hostKey: makeKey(), file: saved("") });
    const settings = {
      ListenAddress: `127.0.0.1:${state.port}`,
      HostKey: state.hostKey.path,
      AuthorizedKeysFile: state.file,
      AuthenticationMethods: "publickey",
      StrictModes: "no",
      PidFile: "none",
      MaxSessions: 0,
      DisableForwarding: "yes",
    };
    const args = ["-f", "/dev/null", ...options(settings)];
    // From 9.8 on, sshd shuts out an address that has failed a few times.
    const lenient = options({ PerSourcePenalties: "no" });
    if (spawnSync(path, ["-t", ...args, ...lenient]).status === 0) args.push(...lenient);
    state.child = spawn(path, ["-D", "-e", ...args], { stdio: ["ignore", "ignore", "pipe"] });
    state.child.stderr.on("data", (chunk) => {
      state.log += chunk;
    });
    await until(() => state.log.includes("Server listening") || state.child.exitCode !== null);
    if (state.child.exitCode !== null) throw new Error(`sshd did not start: ${state.log}`);
  });
  afterAll(() => state.child?.kill());

  return async (authorizedKeys, key, { flags = [], env = {} } = {}) => {
    writeFileSync(state.file, `${authorizedKeys}\n`);
    const { stderr } = await run(
      "ssh",
      ["-v", ...flags, ...sshArguments(key, state.port, state.hostKey.line)],
      {
        env,
      },
    );
    // Otherwise every refusal would look like a decision on the key.
    if (state.log.includes("not allowed because")) throw new Error(`sshd refuses this account: ${state.log}`);
    if (/Authenticated to 127/.test(stderr)) return true;
    if (stderr.includes("Permission denied (publickey)") && !stderr.includes("signing failed")) return false;
    throw new Error(`sshd gave no decision: ${stderr}`);
  };
}
