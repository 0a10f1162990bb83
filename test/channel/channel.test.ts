import { once } from "node:events";
import { buffer, text } from "node:stream/consumers";
import { describe, expect, test, vi } from "vitest";
import { Multiplexer } from "../../src/channel/multiplexer.ts";
import { splice } from "../../src/channel/splice.ts";
import { duplexOf, readableOf, writableOf } from "../../src/channel/streams.ts";
import { memoryPair, settle } from "../support/memory-pair.ts";
import { packet, parse } from "../support/raw-peer.ts";

const EMPTY = Buffer.alloc(0);

/** A multiplexer on a carrier that only records. The peer calls its channels 7, and we count from 0. */
function rig(options) {
  const [sent, opened] = [[], []];
  const carrier = { writable: true, send: (...parts) => sent.push(Buffer.concat(parts)), close: vi.fn() };
  const channels = new Multiplexer(carrier, {
    windowSize: 100_000,
    maxChannels: 2,
    onOpen: () => (channel) => opened.push(channel),
    onRequest: () => undefined,
    ...options,
  });
  const receive = (...message) => channels.handle(packet(...message));
  const open = (window = 1000, maxPacket = 1000) => {
    receive(90, "session", 7, window, maxPacket);
    sent.length = 0;
    return opened.at(-1);
  };
  return { carrier, channels, sent, opened, receive, open };
}

function deferred() {
  const result = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}

describe("a peer's faults end the connection", () => {
  const full = [94, 0, Buffer.alloc(32_768)];
  test.each([
    ["exceeds the window", [full, full, full, [95, 0, 1, Buffer.alloc(1697)]]],
    ["exceeds the maximum packet size", [[94, 0, Buffer.alloc(32_769)]]],
    ["came after EOF", [[96, 0], full]],
    ["window overflowed", [[93, 0, 2 ** 32 - 1000]]],
    ["names no open channel", [[94, 1, "x"]]],
    [
      "names no open channel",
      [
        [97, 0],
        [97, 0],
      ],
    ],
    ["matches no request", [[99, 0]]],
    ["matches no request", [[82]]],
    ["matches no channel", [[91, 0, 1, 1, 1]]],
    ["maximum packet size is zero", [[90, "session", 8, 1, 0]]],
    ["unexpected bytes", [[96, 0, 0]]],
    ["runs past the end", [[94, 0, 2 ** 32 - 1]]],
  ])("%s (%#)", (message, messages) => {
    const { open, receive } = rig();
    open();
    for (const earlier of messages.slice(0, -1)) receive(...earlier);
    expect(() => receive(...messages.at(-1))).toThrow(message);
  });

  test("an open that cannot be served never reaches the handler, which might dial for it", () => {
    const onOpen = vi.fn(async () => () => {});
    expect(() => rig({ onOpen }).open(1, 0)).toThrow("maximum packet size is zero");
    expect(onOpen).not.toHaveBeenCalled();
  });

  test("a confirmation with a maximum packet size of zero", () => {
    const { channels, receive } = rig();
    channels.open("session", EMPTY, duplexOf);
    expect(() => receive(91, 0, 7, 1, 0)).toThrow("maximum packet size is zero");
  });
});

describe("opening", () => {
  test("maxChannels counts opens that are being decided, and a close frees a place", async () => {
    const { receive, sent } = rig({ onOpen: async () => () => {} });
    for (const id of [1, 2, 3]) receive(90, "session", id, 1, 1);
    await settle();
    receive(97, 0);
    receive(90, "session", 4, 1, 1);
    await settle();
    const summary = sent.map((payload) => [payload[0], ...parse(payload, payload[0] === 97 ? "u" : "uu")]);
    expect(summary).toEqual([
      [92, 3, 4],
      [91, 1, 0],
      [91, 2, 1],
      [97, 1],
      [91, 4, 2],
    ]);
  });

  test("a handler's rejection ends the connection", async () => {
    const { open, carrier } = rig({ onOpen: () => Promise.reject(new Error("no")) });
    open();
    await settle();
    expect(carrier.close.mock.calls[0][0].message).toBe("no");
  });

  test("a channel that is granted after the connection ended is adopted closed", async () => {
    const [answer, adopt] = [deferred(), vi.fn()];
    const { open, channels } = rig({ onOpen: () => answer.promise });
    open();
    channels.finish(new Error("gone"));
    answer.resolve((channel) => channel.onClose(adopt));
    await settle();
    expect(adopt.mock.calls[0][0].message).toBe("gone");
  });

  test("our opens are answered in any order, and a refusal's text is escaped", async () => {
    const { channels, receive } = rig();
    const [first, second] = [0, 1].map((n) => channels.open("session", EMPTY, () => n));
    receive(91, 1, 7, 1, 1);
    receive(92, 0, 1, "no\n", "");
    await expect(first).rejects.toMatchObject({
      code: "REFUSED",
      message: expect.stringContaining("no\\u{a}"),
    });
    expect(await second).toBe(1);
  });

  test("when the connection drops, every pending and later call rejects", async () => {
    const { channels, open } = rig();
    const channel = open(0);
    const calls = () => [
      channels.open("session", EMPTY, duplexOf),
      channels.request("ping"),
      channel.request("ping"),
      new Promise((_, reject) => channel.write(Buffer.of(1), false, reject)),
    ];
    const [pending, error] = [calls(), new Error("gone")];
    channels.finish(error);
    channel.finish(new Error("again"));
    const results = await Promise.allSettled([...pending, ...calls()]);
    expect(results.map(({ reason }) => reason)).toEqual(Array(8).fill(error));
  });
});

describe("requests", () => {
  test("replies keep their order behind a slow handler, and only those that are wanted are sent", async () => {
    const slow = deferred();
    const answers = { slow: slow.promise, yes: Buffer.of(2) };
    const { receive, sent } = rig({ onRequest: (name) => answers[name] });
    receive(80, "slow", true);
    receive(80, "yes", false);
    receive(80, "no", true);
    receive(80, "yes", true);
    expect(sent).toEqual([]);
    slow.resolve(Buffer.of(1));
    await settle();
    expect(sent).toEqual([Buffer.of(81, 1), Buffer.of(82), Buffer.of(81, 2)]);
  });

  test("ours pair with replies by order", async () => {
    const { channels, open, receive } = rig();
    const channel = open();
    const replies = [
      channels.request("a"),
      channel.request("b"),
      channels.request("c"),
      channel.request("d"),
    ];
    for (const reply of [[100, 0], [81, [Buffer.of(9)]], [82], [99, 0]]) receive(...reply);
    expect(await Promise.all(replies)).toEqual([Buffer.of(9), false, undefined, true]);
  });

  test("a channel refuses by default, answers while its data waits, and starts work after its reply", () => {
    const { open, receive, sent } = rig();
    const channel = open(0);
    channel.write(Buffer.of(1), false, () => {});
    channel.notify("last", EMPTY, "after-data");
    receive(98, 0, "keepalive", true);
    receive(98, 0, "keepalive", false);
    channel.onRequest = () => () => channel.notify("started", EMPTY);
    receive(98, 0, "exec", true);
    receive(93, 0, 1);
    expect(sent).toEqual([
      packet(100, 7),
      packet(99, 7),
      packet(98, 7, "started", false),
      packet(94, 7, Buffer.of(1)),
      packet(98, 7, "last", false),
    ]);
  });

  test("a handler's rejection ends the connection", async () => {
    const { open, receive, carrier } = rig({ onRequest: () => Promise.reject("global") });
    open().onRequest = () => Promise.reject("channel");
    receive(80, "a", true);
    receive(98, 0, "a", true);
    await settle();
    expect(carrier.close.mock.calls.map(([error]) => error.message)).toEqual(["global", "channel"]);
  });

  test("MAX_WAITING_BYTES bounds what waits behind a slow handler", () => {
    const { receive } = rig({ onRequest: () => deferred().promise });
    for (let count = 0; count < 1000; count++) receive(80, "a", true);
    expect(() => receive(80, "a", true, Buffer.alloc(6000))).toThrow("too many requests are waiting");
  });

  test("when closes cross, late messages are tolerated and nothing follows our close", async () => {
    const { open, receive, sent } = rig();
    const channel = open();
    channel.data.discard();
    channel.close();
    for (const late of [
      [94, 0, Buffer.alloc(30_000)],
      [98, 0, "a", true],
      [93, 0, 5],
      [96, 0],
    ])
      receive(...late);
    channel.notify("late", EMPTY);
    await expect(channel.request("late")).rejects.toThrow("the channel is closed");
    expect(channel.closed).toBe(false);
    receive(97, 0);
    expect([channel.closed, sent]).toEqual([true, [packet(97, 7)]]);
  });
});

describe("data", () => {
  test("a full uint32 window is used, in packets of at most 32 KiB", () => {
    const { open, sent } = rig();
    open(2 ** 32 - 1, 2 ** 32 - 1).write(Buffer.alloc(40_000), false, () => {});
    expect(sent.map((payload) => payload.length - 9)).toEqual([32_768, 7232]);
  });

  test("a busy channel does not starve another", () => {
    const { open, carrier, channels, sent } = rig();
    const pair = [open(1000, 1), open(1000, 1)];
    carrier.writable = false;
    carrier.send = (_, data) => {
      sent.push(`${data}`);
      carrier.writable = false;
    };
    pair[0].write(Buffer.from("aaa"), false, () => {});
    pair[1].write(Buffer.from("bbb"), false, () => {});
    for (let turn = 0; turn < 6; turn++) {
      carrier.writable = true;
      channels.drain();
    }
    expect(sent.join("")).toBe("ababab");
  });

  test("unknown extended data and a destroyed reader keep the window open", async () => {
    const { open, receive, sent } = rig();
    readableOf(open().data).destroy();
    receive(95, 0, 2, Buffer.alloc(20_000));
    receive(94, 0, Buffer.alloc(30_000));
    expect(sent).toEqual([packet(93, 7, 20_000), packet(93, 7, 30_000)]);
  });

  test("a reader that attaches late loses nothing, and stderr may follow EOF", async () => {
    const { open, receive } = rig();
    const channel = open();
    for (const message of [
      [94, 0, "a"],
      [94, 0, "b"],
      [96, 0],
      [95, 0, 1, "c"],
      [97, 0],
    ])
      receive(...message);
    expect([await text(readableOf(channel.data)), await text(readableOf(channel.stderr))]).toEqual([
      "ab",
      "c",
    ]);
  });

  test("what came before the connection dropped is read before the error", async () => {
    const { open, receive, channels } = rig();
    const [stream, chunks] = [readableOf(open().data), []];
    const reading = (async () => {
      for await (const chunk of stream) chunks.push(`${chunk}`, await settle());
    })();
    await settle();
    receive(94, 0, "a");
    receive(94, 0, "b");
    channels.finish(new Error("gone"));
    await expect(reading).rejects.toThrow("gone");
    expect(chunks.join("")).toBe("ab");
  });

  test("a reader with an encoding goes on after a packet that holds only part of a character", async () => {
    const { open, receive } = rig();
    const result = vi.fn();
    text(readableOf(open().data).setEncoding("utf8")).then(result);
    for (const byte of Buffer.from("€")) {
      await settle();
      receive(94, 0, Buffer.of(byte));
    }
    receive(96, 0);
    await settle();
    expect(result).toHaveBeenCalledWith("€");
  });

  test("a reader that has paused stops the window from reopening", async () => {
    const { open, receive, sent } = rig();
    const stream = readableOf(open().data);
    stream.on("data", () => stream.pause());
    await settle();
    for (let count = 0; count < 5; count++) receive(94, 0, Buffer.alloc(20_000));
    await settle();
    expect(sent.length).toBeLessThanOrEqual(2);
  });

  test("ending a writable sends EOF only if it is told to", async () => {
    const { open, sent } = rig();
    const channel = open();
    await once(writableOf(channel, { stderr: true }).end("a"), "finish");
    await once(writableOf(channel, { sendsEof: true }).end("b"), "finish");
    expect(sent).toEqual([packet(95, 7, 1, "a"), packet(94, 7, "b"), packet(96, 7)]);
  });
});

describe("splice", () => {
  function spliced() {
    const setup = rig();
    const [near, far] = memoryPair();
    splice(duplexOf(setup.open()), near);
    return { ...setup, near, far };
  }

  test("each direction ends alone, and then the channel closes", async () => {
    const { receive, far, near, sent } = spliced();
    receive(94, 0, "question");
    receive(96, 0);
    await settle();
    expect(`${far.read()}`).toBe("question");
    far.end("answer");
    await settle();
    expect(sent).toEqual([packet(94, 7, "answer"), packet(96, 7), packet(97, 7)]);
    expect(near.destroyed).toBe(true);
  });

  test("data that came before the close reaches a slow socket", async () => {
    const { receive, far, near } = spliced();
    near.stall();
    receive(94, 0, "last words");
    receive(97, 0);
    await settle();
    near.flow();
    expect(`${await buffer(far)}`).toBe("last words");
  });

  test("a close after EOF ends a socket that is still open", async () => {
    const { receive, near } = spliced();
    receive(96, 0);
    await settle();
    receive(97, 0);
    await settle();
    expect(near.destroyed).toBe(true);
  });

  test("a failure on either side ends both", async () => {
    const first = spliced();
    first.near.destroy(new Error("reset"));
    const second = spliced();
    second.channels.finish(new Error("gone"));
    const [dead, other] = [memoryPair()[0].destroy(), memoryPair()[0]];
    await settle();
    splice(dead, other);
    expect([first.sent, second.near.destroyed, other.destroyed]).toEqual([[packet(97, 7)], true, true]);
  });
});
