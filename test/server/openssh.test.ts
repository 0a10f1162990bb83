// The public server API, as stock `ssh` sees it.
import { randomBytes } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { afterEach, describe, expect, test, vi } from "vitest";
import { formatPrivateKey, generateKey } from "../../src/keys/index.ts";
import { listen } from "../../src/server/index.ts";
import { CIPHERS, MACS } from "../../src/transport/ciphers.ts";
import { hostKey } from "../support/memory-stack.ts";
import { peer } from "../support/peers.ts";
import { freePort, run, tempDir } from "../support/process.ts";

const ssh = peer("ssh");
const folder = tempDir();
const userKey = await generateKey();
writeFileSync(join(folder, "key"), await formatPrivateKey(userKey), { mode: 0o600 });

const servers = [];
afterEach(() => Promise.all(servers.splice(0).map((server) => server.close())));

/** Starts a server, and returns a function that runs `ssh` against it. */
async function serve(options) {
  const login = { publicKey: ({ key }) => key.equals(userKey.publicKey) };
  const server = await listen({ port: 0, hostKeys: [hostKey], login, ...options });
  servers.push(server);
  const knownHosts = join(folder, `hosts-${server.port}`);
  writeFileSync(knownHosts, `[127.0.0.1]:${server.port} ${hostKey.publicKey}\n`);
  const common = ["-F/dev/null", `-p${server.port}`, `-i${join(folder, "key")}`, "-oBatchMode=yes"];
  const trust = [`-oUserKnownHostsFile=${knownHosts}`, "-oGlobalKnownHostsFile=/dev/null"];
  const client = (flags, command = [], input = "") =>
    run(ssh, [...common, ...trust, ...flags, "alice@127.0.0.1", ...command], {
      input,
      env: { HOME: folder },
    });
  return Object.assign(client, { knownHosts });
}

const echo = { shell: ({ stdin, stdout }) => pipeline(stdin, stdout) };

describe.skipIf(!ssh)("stock ssh", () => {
  test("runs a command with a banner, a pty, a variable, stderr and an exit code", async () => {
    const exec = ({ stdout, stderr, env, pty }, command) => {
      stdout.write(`${command} ${env.get("A")} ${pty.term}\n`);
      stderr.write("warning");
      return 7;
    };
    const client = await serve({ banner: "Notice\n", session: { exec, env: () => true, pty: () => true } });
    const { code, stdout, stderr } = await client(["-tt", "-oSetEnv=A=b TERM=vt100"], ["hello"]);
    expect([code, `${stdout}`]).toEqual([7, "hello b vt100\n"]);
    expect(stderr).toMatch(/Notice.*warning/s);
  });

  test("runs a subsystem", async () => {
    const client = await serve({ session: { subsystems: { echo: echo.shell } } });
    expect(`${(await client(["-s"], ["echo"], "hello")).stdout}`).toBe("hello");
  });

  test.each([
    ...[...CIPHERS.keys()].map((cipher) => [`-c${cipher}`]),
    ...[...MACS.keys()].map((mac) => ["-caes128-ctr", `-m${mac}`]),
    ...[256, 384, 521].map((bits) => [`-oKexAlgorithms=ecdh-sha2-nistp${bits}`]),
  ])("echoes through rekeys that either side starts: %s %s", async (...flags) => {
    const client = await serve({ session: echo, rekeyBytes: 150_000 });
    const data = randomBytes(600_000);
    const { code, stdout, stderr } = await client(["-v", "-oRekeyLimit=200K", ...flags], [], data);
    expect([code, stdout.equals(data)]).toEqual([0, true]);
    expect(stderr.match(/NEWKEYS received/g).length).toBeGreaterThan(2);
  });

  test("forwards with -W and -R", async () => {
    const port = await freePort();
    const local = vi.fn(() => new PassThrough());
    const exec = async ({ stdout }) => void stdout.write(await text(connect(port, "127.0.0.1").end("\n")));
    const client = await serve({ forwarding: { local, remote: () => true }, session: { exec } });
    expect(`${(await client(["-Wvirtual:7"], [], "hello")).stdout}`).toBe("hello");
    expect(local.mock.calls[0][1]).toEqual({ host: "virtual", port: 7 });
    const back = await client(
      [`-R${port}:127.0.0.1:${servers[0].port}`, "-oExitOnForwardFailure=yes"],
      ["x"],
    );
    expect(`${back.stdout}`).toBe("SSH-2.0-sshdrop\r\n");
  });

  test("learns a new host key", async () => {
    const next = await generateKey("ecdsa");
    const client = await serve({ hostKeys: [hostKey, next], session: { exec() {} } });
    await client(["-oUpdateHostKeys=yes"], ["x"]);
    expect(readFileSync(client.knownHosts, "utf8")).toContain(`${next.publicKey}`);
  });

  test.each([
    [[], [], /shell request failed/],
    [[], ["ls"], /exec request failed/],
    [["-s"], ["sftp"], /subsystem request failed/],
    [["-tt"], [], /PTY allocation request failed/],
    [["-Wvirtual:7"], [], /administratively prohibited/],
    [["-N", "-R0:virtual:7", "-oExitOnForwardFailure=yes"], [], /remote port forwarding failed/],
  ])("is refused what has no handler: %j %j", async (flags, command, message) => {
    const { code, stderr } = await (await serve({ session: {} }))(flags, command);
    expect(code).toBe(255);
    expect(stderr).toMatch(message);
  });
});
