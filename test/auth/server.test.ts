import { describe, expect, test, vi } from "vitest";
import { settle } from "../support/memory-pair.ts";
import { memoryServer, PASSWORD } from "../support/memory-stack.ts";
import { fields, packet, parse, rawKey } from "../support/raw-peer.ts";

const key = rawKey();
const NOT_UTF8 = Buffer.of(0xff);

async function start(login, options) {
  const setup = await memoryServer({ ...(login && { login }), ...options });
  const peer = await setup.dial().startLogin();
  /** Sends a request as alice, and returns what comes back. */
  const attempt = async (...values) => {
    peer.sendLogin("alice", ...values);
    return replies();
  };
  const replies = () => settle().then(() => peer.take());
  return { ...setup, peer, attempt, replies };
}

const failure = (methods, partial = false) => [packet(51, methods, partial)];
const loggedIn = (peer) => peer.received.some(([number]) => number === 52);

describe("methods", () => {
  test("whatever has no handler is refused, and none is never listed", async () => {
    const { attempt, peer, replies } = await start({ none: () => false });
    for (const request of [
      ["none"],
      ["password", false, ""],
      ["keyboard-interactive", "", ""],
      ["constructor"],
    ]) {
      expect(await attempt(...request)).toEqual(failure(""));
    }
    peer.sendKeyLogin("alice", key);
    expect(await replies()).toEqual(failure(""));
  });

  test.each([1, "true", {}, undefined, null])("the verdict %j refuses", async (verdict) => {
    const { attempt } = await start({ password: () => verdict });
    expect(await attempt("password", false, "x")).toEqual(failure("password"));
  });

  test("none can log in", async () => {
    const { attempt } = await start({ none: ({ username }) => username === "alice" });
    expect((await attempt("none"))[0]).toEqual(packet(52));
  });

  test("`methods` enforces an order: a method out of turn never reaches its handler", async () => {
    const [password, onLogin] = [vi.fn(() => true), vi.fn()];
    const methods = ({ passed }) => (passed.length > 0 ? ["password"] : ["publickey"]);
    const { attempt, peer, replies } = await start(
      { methods, password, publicKey: () => "partial" },
      { onLogin },
    );
    expect(await attempt("password", false, "x")).toEqual(failure("publickey"));
    expect(password).not.toHaveBeenCalled();
    peer.sendKeyLogin("alice", key);
    expect(await replies()).toEqual(failure("password", true));
    await attempt("password", false, "x");
    expect(password.mock.calls[0][0].passed.map((step) => step.method)).toEqual(["publickey"]);
    expect(onLogin.mock.calls[0][0]).toMatchObject({ username: "alice", key: { blob: key.blob } });
  });

  test("a `methods` that throws allows nothing", async () => {
    const { attempt, errors } = await start({ methods: () => JSON.parse("{"), password: () => true });
    expect(await attempt("password", false, "x")).toEqual(failure(""));
    expect(errors[0]).toBeInstanceOf(SyntaxError);
  });

  test("a change of password, or one that is not UTF-8, is refused unseen", async () => {
    const { attempt } = await start({ password: () => true });
    expect(await attempt("password", true, "old", "new")).toEqual(failure("password"));
    expect(await attempt("password", false, NOT_UTF8)).toEqual(failure("password"));
  });

  test.each(["Welcome\r\n", ({ address }) => `Welcome\r\n${address.slice(9)}`])(
    "a banner comes once",
    async (banner) => {
      const { attempt } = await start(undefined, { banner });
      expect(await attempt("none")).toEqual([packet(53, "Welcome\r\n", ""), ...failure("password")]);
      expect(await attempt("none")).toEqual(failure("password"));
    },
  );

  const request = (...values) => packet(50, "alice", "ssh-connection", ...values);
  test.each([
    ["another service", packet(5, "ssh-connection"), 7],
    ["login to another service", packet(50, "alice", "ssh-other", "none"), 2],
    ["a user name that is not UTF-8", packet(50, NOT_UTF8, "ssh-connection", "none"), 2],
    ["MAX_USERNAME", packet(50, "a".repeat(257), "ssh-connection", "none"), 11],
    ["bytes after none", request("none", 0), 2],
    ["bytes after a password", request("password", false, "x", 0), 2],
    ["bytes after a key", request("publickey", false, key.algorithm, key.blob, 0), 2],
    ["a missing signature", request("publickey", true, key.algorithm, key.blob), 2],
    ["a short keyboard-interactive request", request("keyboard-interactive", ""), 2],
  ])("%s ends the connection", async (_, payload, reason) => {
    const yes = () => true;
    const { peer } = await start({ none: yes, password: yes, publicKey: yes, keyboardInteractive: yes });
    peer.sendPayload(payload);
    await settle();
    expect([peer.disconnect.reason, loggedIn(peer)]).toEqual([reason, false]);
  });
});

describe("keys", () => {
  test("server-sig-algs and host-bound login are announced", async () => {
    const { peer } = await start();
    const [, name, algorithms, ...bound] = parse(
      peer.received.find(([number]) => number === 7),
      "utttt",
    );
    expect([name, ...bound]).toEqual(["server-sig-algs", "publickey-hostbound@openssh.com", "0"]);
    expect(algorithms.split(",")).toContain("rsa-sha2-256");
    expect(algorithms.split(",")).not.toContain("ssh-rsa");
  });

  test("a host-bound login must name our host key", async () => {
    for (const ours of [true, false]) {
      const { peer } = await start({ publicKey: () => true });
      peer.sendKeyLogin("alice", key, { boundTo: ours ? peer.hostKeyBlob : rawKey().blob });
      await settle();
      expect([loggedIn(peer), peer.ended]).toEqual([ours, !ours]);
    }
  });

  test.each([false, "partial"])("offeredKey's answer %j turns a key away, signed or not", async (answer) => {
    const { attempt, peer, replies } = await start({ publicKey: () => true, offeredKey: () => answer });
    expect(await attempt("publickey", false, key.algorithm, key.blob)).toEqual(failure("publickey"));
    peer.sendKeyLogin("alice", key);
    expect(await replies()).toEqual(failure("publickey"));
  });

  test("an unknown key type is a plain failure", async () => {
    const { attempt } = await start({ publicKey: () => true });
    expect(await attempt("publickey", false, "ssh-new", fields("ssh-new", "x"))).toEqual(
      failure("publickey"),
    );
  });
});

describe("budgets", () => {
  test.each([
    [undefined, 6],
    [2, 2],
  ])("maxLoginAttempts %s: no new name or service request resets it", async (maxLoginAttempts, limit) => {
    const password = vi.fn((attempt) => attempt.password === PASSWORD);
    const { peer } = await start({ password }, { maxLoginAttempts });
    for (let count = 0; count < limit; count++) {
      peer.send(5, "ssh-userauth");
      peer.sendLogin(`user${count}`, "password", false, "wrong");
    }
    peer.sendLogin("alice", "password", false, PASSWORD);
    await settle();
    expect([password.mock.calls.length, peer.disconnect.reason]).toEqual([limit, 14]);
  });

  test("MAX_QUERIES: an agent may offer 100 keys", async () => {
    const { peer, attempt } = await start({ publicKey: () => true, offeredKey: () => false });
    for (let count = 1; count < 100; count++)
      peer.sendLogin("alice", "publickey", false, key.algorithm, key.blob);
    expect(await attempt("none")).toHaveLength(100);
    expect(peer.ended).toBe(false);
    await attempt("none");
    expect(peer.disconnect.reason).toBe(14);
  });

  test.each([
    ["without offeredKey, a signature that we invited is no attempt", undefined, true, false],
    ["with offeredKey it is one", () => true, true, true],
    ["and so is one that we did not invite", undefined, false, true],
  ])("%s", async (_, offeredKey, asks, ended) => {
    const { peer } = await start({ publicKey: () => false, offeredKey });
    for (let count = 0; count < 6; count++) {
      if (asks) peer.sendLogin("alice", "publickey", false, key.algorithm, key.blob);
      peer.sendKeyLogin("alice", key);
    }
    await settle();
    expect(peer.ended).toBe(ended);
  });
});

describe("keyboard-interactive", () => {
  const BEGIN = ["keyboard-interactive", "", ""];
  const one = { prompts: [{ prompt: "Code:" }] };

  test("asks any number of rounds", async () => {
    const keyboardInteractive = async ({ ask }) => {
      const first = await ask({
        name: "n",
        instruction: "i",
        prompts: [{ prompt: "a", echo: true }, { prompt: "b" }],
      });
      return `${first}|${await ask({ prompts: [] })}` === "1,é|";
    };
    const { attempt, peer, replies } = await start({ keyboardInteractive });
    expect(await attempt(...BEGIN)).toEqual([packet(60, "n", "i", "", 2, "a", true, "b", false)]);
    peer.send(61, 2, "1", "é");
    expect(await replies()).toEqual([packet(60, "", "", "", 0)]);
    peer.send(61, 0);
    expect((await replies())[0]).toEqual(packet(52));
  });

  const careless = ({ ask }) =>
    ask(one).then(
      () => true,
      () => true,
    );
  const plain = ({ ask }) => ask(one).then(() => true);

  test.each([[[0]], [[2, "a", "b"]], [[1, NOT_UTF8]]])(
    "answers that do not fit (%#) fail whatever the handler says, and are not reported as its fault",
    async (answers) => {
      for (const keyboardInteractive of [plain, careless]) {
        const { attempt, peer, replies, errors } = await start({ keyboardInteractive });
        await attempt(...BEGIN);
        peer.send(61, ...answers);
        expect([await replies(), errors]).toEqual([failure("keyboard-interactive"), []]);
      }
    },
  );

  test.each([[[1]], [[101, ...Array(101).fill("")]]])(
    "malformed answers (%#) end the connection",
    async (answers) => {
      const { attempt, peer } = await start({ keyboardInteractive: careless });
      await attempt(...BEGIN);
      peer.send(61, ...answers);
      await settle();
      expect([peer.disconnect.reason, loggedIn(peer)]).toEqual([2, false]);
    },
  );

  test("a new request abandons the challenge, which gets no answer and cannot succeed", async () => {
    const keyboardInteractive = (attempt) => plain(attempt).catch(() => careless(attempt));
    const { attempt } = await start({ keyboardInteractive });
    await attempt(...BEGIN);
    expect(await attempt("none")).toEqual(failure("keyboard-interactive"));
  });

  test("a handler that does not wait for its answers ends the connection", async () => {
    const { attempt, peer, errors } = await start({ keyboardInteractive: (attempt) => !!careless(attempt) });
    await attempt(...BEGIN);
    expect([peer.ended, loggedIn(peer)]).toEqual([true, false]);
    expect(errors[0].message).toMatch(/did not wait/);
  });

  test("ask() cannot be used once its attempt is over", async () => {
    const keyboardInteractive = vi.fn(() => false);
    const { attempt, replies } = await start({ keyboardInteractive });
    await attempt(...BEGIN);
    await expect(keyboardInteractive.mock.calls[0][0].ask(one)).rejects.toThrow("out of turn");
    expect(await replies()).toEqual([]);
  });
});
