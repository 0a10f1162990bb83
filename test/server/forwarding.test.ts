import { once } from "node:events";
import { connect, createServer } from "node:net";
import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { afterAll, afterEach, describe, expect, test, vi } from "vitest";
import { settle } from "../support/memory-pair.ts";
import { memoryServer } from "../support/memory-stack.ts";
import { freePort, until } from "../support/process.ts";
import { packet, parse } from "../support/raw-peer.ts";

/** Answers once its input has ended, so it works only if each direction can close alone. */
const target = createServer({ allowHalfOpen: true }, (socket) => {
  const chunks = [];
  socket.on("data", (chunk) => chunks.push(chunk)).on("error", () => {});
  socket.on("end", () => socket.end(`got ${chunks.join("")}`));
}).listen(0, "127.0.0.1");
await once(target, "listening");
const { port } = target.address();
afterAll(() => target.close());

const servers = [];
afterEach(() => Promise.all(servers.splice(0).map((server) => server.close())));

async function start(forwarding) {
  const setup = await memoryServer({ forwarding });
  servers.push(setup.server);
  const peer = await setup.logIn();
  const open = (host, to) => peer.openChannel({ type: "direct-tcpip", data: [host, to, "origin", 9] });
  const ask = (name, ...values) => {
    peer.send(80, name, true, ...values);
    return peer.next(81, 82);
  };
  return { ...setup, peer, open, ask };
}

const REFUSALS = [undefined, () => false, () => 1, () => "", () => ({}), () => JSON.parse("{")];

describe("local", () => {
  test("true connects by TCP, and each direction ends alone", async () => {
    const local = vi.fn(() => true);
    const { peer, open } = await start({ local });
    const id = await open("127.0.0.1", port);
    peer.send(94, id, "this");
    peer.send(96, id);
    await peer.next(97);
    expect(`${peer.data()}`).toBe("got this");
    expect(local.mock.calls[0].slice(1)).toEqual([
      { host: "127.0.0.1", port },
      { host: "origin", port: 9 },
    ]);
  });

  test("a stream takes the socket's place, and is destroyed when the client leaves", async () => {
    const stream = new PassThrough();
    const { peer, open } = await start({ local: async () => stream });
    peer.send(94, await open("virtual", 1), "echo");
    expect(await peer.next(94)).toEqual(packet(94, 0, "echo"));
    peer.stream.destroy();
    await settle();
    expect(stream.destroyed).toBe(true);
  });

  test("a stream that has stalled is destroyed too", async () => {
    const stream = new PassThrough();
    stream._write = () => {};
    const { peer, open } = await start({ local: () => stream });
    const id = await open("virtual", 1);
    for (let count = 0; count < 8; count++) peer.send(94, id, Buffer.alloc(32_768));
    await settle();
    peer.stream.destroy();
    await settle();
    expect(stream.destroyed).toBe(true);
  });

  test.each(REFUSALS)("anything else refuses (%#)", async (local) => {
    await expect((await start({ local })).open("127.0.0.1", port)).rejects.toThrow("reason 1");
  });

  test("a target that does not answer is a failure to connect", async () => {
    const { open } = await start({ local: () => true });
    await expect(open("127.0.0.1", await freePort())).rejects.toThrow("reason 2");
  });

  test.each([
    ["a NUL, where the resolver would stop reading", "127.0.0.1\0.example.com", port],
    ["no host, which Node takes for localhost", "", port],
    ["a port past 65535", "127.0.0.1", port + 65_536],
  ])("a target with %s is refused, though the handler would allow it", async (_, host, to) => {
    await expect((await start({ local: () => true })).open(host, to)).rejects.toThrow("reason 1");
  });
});

describe("remote", () => {
  test("true listens on loopback, offers each connection, and stops on cancel", async () => {
    const { peer, ask } = await start({ remote: () => true });
    const [bound] = parse(await ask("tcpip-forward", "any.example", 0), "u");
    const socket = connect({ port: bound, host: "127.0.0.1", allowHalfOpen: true });
    const [type, id, , , ...where] = parse(await peer.next(90), "tuuututu");
    expect([type, ...where]).toEqual([
      "forwarded-tcpip",
      "any.example",
      bound,
      "127.0.0.1",
      socket.localPort,
    ]);
    expect(await ask("cancel-tcpip-forward", "any.example", bound)).toEqual(packet(81));
    expect(await ask("cancel-tcpip-forward", "any.example", bound)).toEqual(packet(82));
    peer.send(91, id, 5, 1000, 1000);
    peer.send(94, id, "still open");
    peer.send(96, id);
    expect(await text(socket)).toBe("still open");
  });

  test("a connection that the client refuses is closed, and the port is freed when it leaves", async () => {
    const { peer, ask } = await start({ remote: () => "127.0.0.1" });
    const bound = await freePort();
    expect(await ask("tcpip-forward", "", bound)).toEqual(packet(81));
    const socket = connect(bound, "127.0.0.1").resume();
    peer.send(92, parse(await peer.next(90), "tu")[1], 2, "", "");
    await once(socket, "close");
    peer.stream.destroy();
    await settle();
    const again = createServer().listen(bound, "127.0.0.1");
    await once(again, "listening");
    again.close();
  });

  test.each(REFUSALS)("anything else refuses (%#)", async (remote) => {
    expect(await (await start({ remote })).ask("tcpip-forward", "", 0)).toEqual(packet(82));
  });

  test("a port in use, and an unknown request, are refused", async () => {
    const { ask } = await start({ remote: () => true });
    expect([await ask("tcpip-forward", "", port), await ask("other")]).toEqual([packet(82), packet(82)]);
  });

  test("MAX_PORTS", async () => {
    const { ask } = await start({ remote: () => true });
    const replies = [];
    for (let count = 0; count < 65; count++) replies.push((await ask("tcpip-forward", "", 0))[0]);
    expect(replies).toEqual([...Array(64).fill(81), 82]);
  });

  test("MAX_CONNECTIONS_PER_PORT", async () => {
    const { ask, peer } = await start({ remote: () => true });
    const [bound] = parse(await ask("tcpip-forward", "", 0), "u");
    const sockets = Array.from({ length: 257 }, () =>
      connect(bound, "127.0.0.1")
        .on("error", () => {})
        .resume(),
    );
    await until(() => sockets.some((socket) => socket.destroyed));
    await settle();
    expect(peer.received.filter(([number]) => number === 90)).toHaveLength(256);
    for (const socket of sockets) socket.destroy();
  });
});
