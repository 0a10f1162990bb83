import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect as connectTcp } from "node:net";
import { PassThrough, Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { beforeAll, describe, expect, test } from "vitest";
import { peer } from "../support/peers.ts";
import { freePort, until } from "../support/process.ts";
import { startSshd } from "../support/sshd.ts";
import { open, output, refusal, relayTo, tcpServer } from "./support.ts";

/** Sends `data` and EOF, and gives the answer. */
function exchange(stream, data) {
  return buffer(stream.end(data));
}

/** Answers only after the EOF, so a forward that cannot half-close gets nothing. */
function echoAfterEof(stream) {
  const chunks = [];
  stream.on("data", (chunk) => chunks.push(chunk)).on("end", () => stream.end(Buffer.concat(chunks)));
}

describe.each([
  ["sshd", undefined],
  ["sshd10", 10],
])("against %s", (program, version) => {
  if (!peer(program)) return void test.skip("the server is missing");
  let sshd = {};
  beforeAll(async () => {
    sshd = await startSshd({ version, config: ["AcceptEnv GREETING", "Subsystem echo /bin/cat"] });
  });

  test("exec gives bytes and the status", async () => {
    const ssh = await open(sshd.options);
    expect(await ssh.exec("printf '\\0\\377\\r\\n'; echo oops >&2; exit 3")).toEqual({
      stdout: Buffer.from([0, 255, 13, 10]),
      stderr: Buffer.from("oops\n"),
      exitCode: 3,
      signal: null,
    });
    expect(await ssh.exec("kill -KILL $$")).toMatchObject({ exitCode: null, signal: "KILL" });
    expect(ssh.serverVersion).toMatch(/^SSH-2.0-OpenSSH/);
    expect(ssh.hostKey.fingerprint).toBe(sshd.hostKeys[0].fingerprint);
    if (version === 10) expect(ssh.algorithms.kex).toBe("mlkem768x25519-sha256");
  });

  test("exec drains more than a window of both streams, and bounds them", async () => {
    const ssh = await open(sshd.options);
    const both = await ssh.exec("head -c 18000000 /dev/zero >&2; head -c 18000000 /dev/zero");
    expect([both.stdout.length, both.stderr.length]).toEqual([18e6, 18e6]);
    expect(await output(ssh, "printf 12345", { maxOutput: 5 })).toBe("12345");
    await expect(ssh.exec("yes", { maxOutput: 5 })).rejects.toMatchObject({ code: "LIMIT_EXCEEDED" });
    expect(await output(ssh, "echo on")).toBe("on\n");
  });

  test("input arrives whole across rekeys, and may be ignored", async () => {
    const ssh = await open({ ...sshd.options, rekeyBytes: 300_000 });
    const input = randomBytes(3_000_000);
    expect((await ssh.exec("cat", { input })).stdout.equals(input)).toBe(true);
    expect(await output(ssh, "cat", { input: Readable.from(["a", Uint8Array.of(98)]) })).toBe("ab");
    expect(await ssh.exec("exit 4", { input })).toMatchObject({ exitCode: 4 });
    async function* broken() {
      yield "part";
      throw new Error("the source broke");
    }
    await expect(ssh.exec("cat", { input: broken() })).rejects.toThrow("the source broke");
  });

  test("a reader that attaches after the exit, and after the close, loses nothing", async () => {
    const ssh = await open(sshd.options);
    const session = await ssh.spawn("head -c 1000000 /dev/zero; echo late >&2");
    expect(await session.exit).toEqual({ exitCode: 0, signal: null });
    await session.close();
    await ssh.close();
    expect((await buffer(session.stdout)).length).toBe(1e6);
    expect(await text(session.stderr)).toBe("late\n");
  });

  test("sessions overlap, and a refused one leaves the rest alone", async () => {
    const ssh = await open(sshd.options);
    const numbers = ["1", "2", "3", "4", "5", "6"];
    const results = Promise.all(numbers.map((number) => output(ssh, `printf ${number}`)));
    await expect(ssh.subsystem("absent")).rejects.toThrow('refused the subsystem "absent"');
    expect(await results).toEqual(numbers);
  });

  test("shell, subsystem and environment", async () => {
    const ssh = await open(sshd.options);
    const shell = await ssh.shell({ env: { GREETING: "grüß dich" } });
    shell.stdin.end('echo "<$GREETING>"; exit 7\n');
    expect(await text(shell.stdout)).toContain("<grüß dich>");
    expect((await shell.exit).exitCode).toBe(7);
    const echo = await ssh.subsystem("echo");
    echo.stdin.end("ping");
    expect(await text(echo.stdout)).toBe("ping");
    await expect(ssh.exec("true", { env: { OTHER: "x" } })).rejects.toThrow('refused the variable "OTHER"');
  });

  test("a terminal has its size, and is resized", async () => {
    const ssh = await open(sshd.options);
    const pty = { term: "vt100", columns: 100, rows: 30 };
    const session = await ssh.spawn("echo $TERM; stty size; read line; stty size", { pty });
    let seen = "";
    session.stdout.on("data", (chunk) => (seen += chunk));
    await until(() => seen.includes("vt100\r\n30 100"));
    session.resize({ columns: 132, rows: 43 });
    session.stdin.write("\n");
    await until(() => seen.includes("43 132"));
  });

  test("kill signals the program, and close does not wait for it", async () => {
    const ssh = await open(sshd.options);
    const session = await ssh.spawn("echo up; exec cat");
    await once(session.stdout, "data");
    session.kill("SIGINT");
    // OpenSSH 9.2 takes the request for root, but says that it will not act on it.
    if (version !== 10 && sshd.address.username === "root") {
      await until(() => sshd.log().includes("session signalling requires privilege separation"));
    } else expect(await session.exit).toEqual({ exitCode: null, signal: "INT" });
    const other = await ssh.spawn("cat");
    await other.close();
    expect(await other.exit).toEqual({ exitCode: null, signal: null });
  });

  test("cancelling exec leaves the connection usable", async () => {
    const ssh = await open(sshd.options);
    await expect(ssh.exec("cat", { signal: AbortSignal.abort("early") })).rejects.toBe("early");
    const signal = AbortSignal.timeout(100);
    await expect(ssh.exec("cat", { input: new PassThrough(), signal })).rejects.toMatchObject({
      name: "TimeoutError",
    });
    expect(await output(ssh, "echo on")).toBe("on\n");
  });

  test("when the connection drops, every pending and later call rejects", async () => {
    const relay = await relayTo(sshd.port);
    const ssh = await open({ ...sshd.options, ...relay.address });
    const session = await ssh.spawn("cat");
    relay.freeze();
    const pending = [session.exit, text(session.stdout), ssh.exec("true"), ssh.dial(relay.address)];
    pending.push(ssh.forwardRemote({ port: 0 }, relay.address));
    const settled = Promise.allSettled(pending);
    relay.cut();
    expect(await ssh.closed).toMatchObject({ code: "CLOSED" });
    const later = await Promise.allSettled([ssh.shell(), ssh.forwardLocal({ port: 0 }, relay.address)]);
    expect([...(await settled), ...later].map(({ reason }) => reason?.code)).toEqual(Array(7).fill("CLOSED"));
  });

  test("keepalives are answered, and end a connection that has gone silent", async () => {
    const relay = await relayTo(sshd.port);
    const ssh = await open({
      ...sshd.options,
      ...relay.address,
      keepaliveInterval: 10,
      keepaliveCountMax: 100,
    });
    let probes = 0;
    relay.sockets[0].on("data", () => probes++);
    await until(() => probes > 5);
    expect(await output(ssh, "echo on")).toBe("on\n");
    relay.freeze();
    expect(await ssh.closed).toMatchObject({ code: "TIMEOUT" });
  });

  test("forwards a stream and a local port", async () => {
    const ssh = await open(sshd.options);
    const { address } = await tcpServer(echoAfterEof);
    const data = randomBytes(1_000_000);
    expect((await exchange(await ssh.dial(address), data)).equals(data)).toBe(true);
    await expect(ssh.dial({ ...address, port: await freePort() })).rejects.toMatchObject({ code: "REFUSED" });

    const port = await ssh.forwardLocal({ port: 0 }, address);
    expect(port.host).toBe("127.0.0.1");
    expect((await exchange(connectTcp(port.port, port.host), data)).equals(data)).toBe(true);
    await expect(ssh.forwardLocal(port, address)).rejects.toMatchObject({ code: "EADDRINUSE" });
    await ssh.close();
    await expect(exchange(connectTcp(port.port, port.host), "")).rejects.toMatchObject({
      code: "ECONNREFUSED",
    });
  });

  test("forwards remote ports to an address and to a function", async () => {
    const ssh = await open(sshd.options);
    const { address } = await tcpServer(echoAfterEof);
    const first = await ssh.forwardRemote({ port: 0 }, address);
    const second = await ssh.forwardRemote({ port: await freePort() }, (stream, from) =>
      stream.end(from.host),
    );
    const ask = async ({ host, port }) => String(await exchange(connectTcp(port, host), "ping"));
    expect([await ask(first), await ask(second)]).toEqual(["ping", "127.0.0.1"]);
    await expect(ssh.forwardRemote(address, address)).rejects.toMatchObject({ code: "REFUSED" });
    await first.close();
    await expect(ask(first)).rejects.toMatchObject({ code: "ECONNREFUSED" });
  });

  test("runs over a given stream, and through jump hosts", async () => {
    const outer = await open(sshd.options);
    const { host, port, ...rest } = sshd.options;
    expect(await output(await open({ ...rest, stream: await outer.dial({ host, port }) }), "echo in")).toBe(
      "in\n",
    );
    const relay = await relayTo(port);
    const ssh = await open({
      ...sshd.options,
      jump: { ...sshd.options, jump: { ...sshd.options, ...relay.address } },
    });
    expect(await output(ssh, "echo far")).toBe("far\n");
    await ssh.close();
    await until(() => relay.sockets[0].readableEnded || relay.sockets[0].destroyed);
  });

  test("the noble back end, and a policy that the server cannot meet", async () => {
    const strict = { ...sshd.options, crypto: "noble", algorithms: "post-quantum" };
    if (version !== 10) expect(await refusal(strict)).toMatchObject({ code: "NEGOTIATION_FAILED" });
    const ssh = await open({ ...strict, algorithms: version === 10 ? "post-quantum" : "modern" });
    expect(await output(ssh, "echo on")).toBe("on\n");
  });
});

describe("reaching a host", () => {
  const trust = { verifyHostKey: () => true, username: "u", password: "p" };

  test("a closed port, a silent server and cancellation", async () => {
    const closed = { host: "127.0.0.1", port: await freePort() };
    expect(await refusal({ ...trust, ...closed })).toMatchObject({ code: "ECONNREFUSED" });
    const silent = await tcpServer((socket) => socket.resume());
    expect(await refusal({ ...trust, ...silent.address, timeout: 50 })).toMatchObject({ code: "TIMEOUT" });
    const abort = new AbortController();
    const aborting = await tcpServer((socket) => socket.once("data", () => abort.abort("enough")));
    expect(await refusal({ ...trust, ...aborting.address, signal: abort.signal })).toBe("enough");
    await until(() =>
      [...silent.sockets, ...aborting.sockets].every((one) => one.readableEnded || one.destroyed),
    );
  });

  test.each([
    [{ host: undefined }, "host must be"],
    [{ host: "me@127.0.0.1" }, "host must be"],
    [{ host: "a,*" }, "host must be"],
    [{ port: "22" }, "port must be"],
    [{ timeout: 2 ** 31 }, "timeout must be"],
    [{ hostKeyFingerprint: "" }, "fingerprint is"],
    [{ hostKeyFingerprint: [] }, "fingerprint is"],
    [{ hostKeyFingerprint: "MD5:00:11" }, "fingerprint is"],
    [{ privateKey: "~/.ssh/id_ed25519" }, "not a private key"],
    [{ identityFile: "/nonexistent/key" }, "cannot read /nonexistent/key"],
  ])("refuses %j before it connects", async (bad, message) => {
    const server = await tcpServer(() => {});
    expect((await refusal({ ...trust, ...server.address, ...bad })).message).toContain(message);
    expect(server.sockets).toEqual([]);
  });
});
