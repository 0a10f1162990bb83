import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { startTestServer } from "../../src/testing/index.ts";
import { open, output, refusal, tcpServer } from "../client/support.ts";
import { makeKey } from "../support/keygen.ts";
import { peer } from "../support/peers.ts";
import { run, tempDir, until } from "../support/process.ts";

async function start(options = undefined) {
  const server = await startTestServer(options);
  onTestFinished(() => server.close());
  return server;
}

/** Runs one of OpenSSH's programs with the server's own key and known_hosts. */
function stock(server, program, args, { input = undefined, answer = server.password } = {}) {
  const cwd = tempDir();
  writeFileSync(join(cwd, "key"), server.privateKey, { mode: 0o600 });
  writeFileSync(join(cwd, "known"), server.knownHosts);
  writeFileSync(join(cwd, "ask"), '#!/bin/sh\necho "$ANSWER"\n', { mode: 0o700 });
  const settings = [`Port=${server.port}`, `User=${server.username}`, "UserKnownHostsFile=known"];
  settings.push("StrictHostKeyChecking=yes", "NumberOfPasswordPrompts=1");
  const env = { SSH_ASKPASS: join(cwd, "ask"), SSH_ASKPASS_REQUIRE: "force", ANSWER: answer };
  const flags = ["-F", "none", "-i", "key", ...settings.flatMap((setting) => ["-o", setting])];
  return run(peer(program), [...flags, ...args], { cwd, env, input });
}

describe.skipIf(!peer("ssh"))("with stock OpenSSH", () => {
  test.each(["publickey", "password", "keyboard-interactive"])("%s login", async (method) => {
    const server = await start({ methods: [method], commands: { hello: "world\n" } });
    expect(await stock(server, "ssh", [server.host, "hello"])).toMatchObject({
      code: 0,
      stdout: Buffer.from("world\n"),
    });
    await until(() => server.events.length === 3);
    expect(server.events).toEqual([
      { type: "login", method, username: "test", accepted: true },
      { type: "exec", command: "hello" },
      { type: "close" },
    ]);
    const stranger = { ...server, privateKey: makeKey().text };
    expect((await stock(stranger, "ssh", [server.host, "hello"], { answer: "wrong" })).code).toBe(255);
    expect(server.events[3]).toEqual({ type: "login", method, username: "test", accepted: false });
  });

  test("sftp works in the folder, which goes with the server", async () => {
    const server = await start();
    const input = "put known /copy\n";
    expect((await stock(server, "sftp", ["-b", "-", server.host], { input })).code).toBe(0);
    expect(readFileSync(join(server.folder, "copy"), "utf8")).toBe(server.knownHosts);
    await server.close();
    expect(existsSync(server.folder)).toBe(false);
  });

  test("other keys, names and questions", async () => {
    const key = makeKey();
    const server = await start({ username: "ada", authorizedKeys: [key.line], questions: { "PIN?": "1" } });
    const { password, privateKey, ...address } = server.connectOptions;
    await open({ ...address, privateKey: key.text });
    await open({
      ...address,
      keyboardInteractive: ({ prompts }) => prompts.map(({ prompt }) => (prompt === "PIN?" ? "1" : "")),
    });
    expect((await refusal({ ...server.connectOptions, username: "test" })).code).toBe("LOGIN_FAILED");
  });
});

test("commands, the shell, and the events of a session", async () => {
  const server = await start({
    commands: { fail: { stderr: "no", exitCode: 2 } },
    shell: async ({ stdin, stdout, env }) => void stdout.write(env.get("A") + (await text(stdin))),
  });
  const ssh = await open(server.connectOptions);
  const shell = await ssh.shell({ env: { A: "b" }, pty: true });
  shell.resize({ columns: 1, rows: 2 });
  shell.kill("INT");
  await until(() => server.events.length === 6);
  shell.stdin.end("c");
  expect(await text(shell.stdout)).toBe("bc");
  expect(server.events.slice(1)).toEqual([
    { type: "env", name: "A", value: "b" },
    { type: "pty", columns: 80, rows: 24 },
    { type: "shell" },
    { type: "resize", columns: 1, rows: 2 },
    { type: "signal", name: "INT" },
  ]);
  expect(await ssh.exec("fail")).toMatchObject({ stderr: Buffer.from("no"), exitCode: 2 });
  expect((await ssh.exec("constructor")).exitCode).toBe(127);
});

test("forwards only on loopback, and not at all if told so", async () => {
  const { address } = await tcpServer((socket) => socket.end("hello"));
  const server = await start();
  const ssh = await open(server.connectOptions);
  expect(await text(await ssh.dial(address))).toBe("hello");
  const { host, port } = await ssh.forwardRemote({ port: 0 }, address);
  expect(await text(connect(port, host))).toBe("hello");
  // Another spelling of the test's own server, which only the guard keeps out of reach.
  await expect(ssh.dial({ ...address, host: "::ffff:127.0.0.1" })).rejects.toThrow("not permitted");
  expect(server.events.slice(1).map(({ type, accepted }) => `${type} ${accepted}`)).toEqual([
    "forward-local true",
    "forward-remote true",
    "forward-local false",
  ]);
  const closed = await open((await start({ forwarding: false })).connectOptions);
  await expect(closed.dial(address)).rejects.toMatchObject({ code: "REFUSED" });
  await expect(closed.forwardRemote({ port: 0 }, address)).rejects.toMatchObject({ code: "REFUSED" });
});

test("disconnect drops clients but not the server, and close reports a handler's failure", async () => {
  const server = await start({ commands: { ok: "ok" }, exec: () => Promise.reject(new Error("unexpected")) });
  const first = await open(server.connectOptions);
  server.disconnect();
  await first.closed;
  const second = await open(server.connectOptions);
  expect([await output(second, "ok"), (await second.exec("other")).exitCode]).toEqual(["ok", 1]);
  await expect(server.close()).rejects.toThrow("unexpected");
});
