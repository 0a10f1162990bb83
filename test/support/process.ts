import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";

const folders = [];
afterAll(() => {
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true });
});

/** A fresh folder that is removed when the test file ends. */
export function tempDir() {
  folders.push(mkdtempSync(join(tmpdir(), "ssh-drop-test-")));
  return folders.at(-1);
}

/** Runs a program to its end, with no agent of the user's. `stdout` is bytes and `stderr` text. */
export async function run(command, args, { input, env, cwd, timeout = 50_000 } = {}) {
  const child = spawn(command, args, {
    cwd,
    timeout,
    killSignal: "SIGKILL",
    env: { ...process.env, SSH_AUTH_SOCK: undefined, NODE_EXTRA_CA_CERTS: undefined, ...env },
  });
  const [stdout, stderr] = [[], []];
  child.stdout.on("data", (chunk) => stdout.push(chunk));
  child.stderr.on("data", (chunk) => stderr.push(chunk));
  child.stdin.on("error", () => {});
  child.stdin.end(input);
  const [code, signal] = await once(child, "close");
  return { code, signal, stdout: Buffer.concat(stdout), stderr: Buffer.concat(stderr).toString() };
}

/** A loopback port that was free a moment ago. */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Polls until `condition` gives a true value, and returns it. */
export async function until(condition, what = String(condition), timeout = 30_000) {
  for (const deadline = Date.now() + timeout; Date.now() < deadline; ) {
    const value = await condition();
    if (value) return value;
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  throw new Error(`timed out waiting for ${what}`);
}
