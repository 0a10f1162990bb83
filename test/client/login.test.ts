import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import fc from "fast-check";
import { afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { parseAgentKeys } from "../../src/client/agent.ts";
import { LoginError, SshError } from "../../src/client/index.ts";
import { generateKey, parsePrivateKey, parsePublicKey } from "../../src/keys/index.ts";
import { listen } from "../../src/server/index.ts";
import { buildAuthenticator, FIDO_TYPES } from "../support/authenticator.ts";
import { certify, makeKey } from "../support/keygen.ts";
import { peer } from "../support/peers.ts";
import { tempDir, until } from "../support/process.ts";
import { homeWith, startAgent, startSshd } from "../support/sshd.ts";
import { asyncsshPython, PASSWORD, startAsyncssh } from "./servers.ts";
import { open, output, refusal } from "./support.ts";

afterEach(() => vi.unstubAllEnvs());

const uint32 = (value) => Buffer.from(Uint32Array.of(value).buffer).reverse();
const strings = (...values) =>
  Buffer.concat(values.flatMap((value) => [uint32(Buffer.byteLength(value)), Buffer.from(value)]));

/** An agent whose every reply is what `answer` makes of the request. */
async function mockAgent(answer) {
  const path = join(tempDir(), "agent");
  const server = createServer((socket) =>
    socket.on("error", () => {}).on("data", (request) => socket.write(answer(request.subarray(4)))),
  );
  await once(server.listen(path), "listening");
  onTestFinished(() => void server.close());
  return path;
}

const authenticator = buildAuthenticator();

describe.skipIf(!peer("sshd"))("keys against sshd", () => {
  let [sshd, base, keys, locked, stranger, authority] = [];
  beforeAll(async () => {
    keys = ["ed25519", "ecdsa", "rsa"].map((type) => makeKey(type));
    [locked, stranger, authority] = [makeKey("ed25519", "-N", "sesame"), makeKey(), makeKey()];
    const banner = join(tempDir(), "banner");
    writeFileSync(banner, "Welcome\n");
    sshd = await startSshd({
      authorized: [...keys, locked].map(({ line }) => line),
      config: [`TrustedUserCAKeys ${authority.path}.pub`, `Banner ${banner}`, "LogLevel DEBUG1"],
    });
    base = { ...sshd.options, privateKey: undefined };
  });

  test("each type logs in, bound to the host, with the banner and the methods at hand", async () => {
    for (const { text } of keys) {
      const onBanner = vi.fn();
      const ssh = await open({ ...base, privateKey: [stranger.text, Buffer.from(text)], onBanner });
      expect([ssh.banner, ssh.loginMethods, onBanner.mock.calls]).toEqual([
        "Welcome\n",
        ["publickey"],
        [["Welcome\n"]],
      ]);
    }
    await until(() => sshd.log().includes("method publickey-hostbound-v00@openssh.com"));
  });

  test("a refusal tells what the server takes, and no password is asked for in vain", async () => {
    const password = vi.fn();
    const error = await refusal({ ...base, privateKey: stranger.text, password });
    expect(error).toBeInstanceOf(LoginError);
    expect(error).toMatchObject({ methods: ["publickey"], partialSuccess: false, banner: "Welcome\n" });
    expect(password).not.toHaveBeenCalled();
  });

  test("a passphrase is asked for only when the server wants that key", async () => {
    await open({ ...base, privateKey: locked.text, passphrase: "sesame" });
    await open({ ...base, privateKey: locked.text, passphrase: async () => "sesame" });
    expect((await refusal({ ...base, identityFile: locked.path })).code).toBe("PASSPHRASE_REQUIRED");
    expect((await refusal({ ...base, identityFile: locked.path, passphrase: "x" })).code).toBe(
      "WRONG_PASSPHRASE",
    );
    const unwanted = makeKey("ed25519", "-N", "other");
    const passphrase = vi.fn(() => "sesame");
    await open({ ...base, agent: false, identityFile: [unwanted.path, locked.path], passphrase });
    expect(passphrase.mock.calls).toEqual([[locked.path]]);
    const wrong = await refusal({ ...base, agent: false, identityFile: locked.path, passphrase: () => "x" });
    expect(wrong.message).toContain("the passphrase is wrong");
  });

  test.each(["ed25519", "rsa"])("an %s certificate: given, beside its key, and in an agent", async (type) => {
    const key = certify(authority, makeKey(type), "-n", base.username);
    const { certificate } = key;
    expect(await refusal({ ...base, privateKey: key.text })).toBeInstanceOf(LoginError);
    await open({ ...base, privateKey: key.text, certificate });
    const parsed = await parsePrivateKey(key.text);
    await open({ ...base, privateKey: parsed.withCertificate(parsePublicKey(certificate)) });
    await open({ ...base, identityFile: key.path });
    await open({ ...base, agent: await startAgent(key.path) });
    await open({ ...base, agent: await startAgent("-k", key.path), certificate });
    expect((await refusal({ ...base, privateKey: stranger.text, certificate })).code).toBe("MISMATCH");
  });

  test("the agent is used unasked only when nothing else is given", async () => {
    vi.stubEnv("HOME", homeWith());
    for (const key of keys) {
      vi.stubEnv("SSH_AUTH_SOCK", await startAgent(stranger.path, key.path));
      await open(base);
    }
    for (const other of [{ agent: false }, { privateKey: stranger.text }, { password: "x" }]) {
      expect(await refusal({ ...base, ...other })).toBeInstanceOf(LoginError);
    }
    await open({ ...base, identityFile: `${keys[2].path}.pub` });
    expect(await refusal({ ...base, identityFile: `${stranger.path}.pub` })).toBeInstanceOf(LoginError);
  });

  test.skipIf(!authenticator).each(FIDO_TYPES)("an %s key signs through the agent", async (type) => {
    const { provider } = authenticator;
    const key = certify(authority, makeKey(type, "-w", provider), "-n", base.username);
    const socket = await startAgent("-S", provider, key.path);
    await open({ ...base, agent: socket });
    vi.stubEnv("SSH_AUTH_SOCK", socket);
    await open({ ...base, identityFile: key.path });
    expect((await refusal({ ...base, identityFile: key.path, agent: false })).message).toContain("ssh-agent");
  });

  test("a faulty agent is named in the refusal, and stops no other key", async () => {
    const listed = strings(strings("future-type"), "", parsePublicKey(keys[0].line).blob, "");
    const list = Buffer.concat([Buffer.of(12), uint32(2), listed]);
    const faults = {
      ENOENT: join(tempDir(), "absent"),
      "too long": await mockAgent(() => uint32(2 ** 31)),
      "refused to sign": await mockAgent((request) => strings(request[0] === 11 ? list : "\x05")),
    };
    vi.stubEnv("HOME", homeWith({ id_rsa: keys[2].text }));
    for (const [fault, agent] of Object.entries(faults)) {
      expect((await refusal({ ...base, agent })).message).toContain(fault);
      await open({ ...base, agent, defaultKeys: true });
    }
    await open({ ...base, agent: await mockAgent(() => ""), defaultKeys: true, timeout: 3000 });
  });

  test("default keys that are locked or damaged are passed over, and named", async () => {
    vi.stubEnv("SSH_AUTH_SOCK", "");
    const unusable = { id_ed25519: locked.text, id_ecdsa: keys[1].text.slice(0, 200) };
    vi.stubEnv("HOME", homeWith(unusable));
    expect((await refusal(base)).message).toMatch(/id_ed25519: .*passphrase.*id_ecdsa: .*cut short/);
    await open({ ...base, passphrase: "sesame" });
    vi.stubEnv("HOME", homeWith({ ...unusable, id_rsa: readFileSync(keys[2].path) }));
    await open(base);
  });

  test("a chain of two keys, and a server with only rsa-sha2-256", async () => {
    const [first, , rsa] = keys;
    const config = [
      "AuthenticationMethods publickey,publickey",
      "PubkeyAcceptedAlgorithms ssh-ed25519,rsa-sha2-256",
    ];
    const { options } = await startSshd({ version: 10, config, authorized: [first.line, rsa.line] });
    await open({ ...options, privateKey: [stranger.text, first.text, rsa.text] });
    expect(await refusal({ ...options, privateKey: first.text })).toMatchObject({ partialSuccess: true });
  });
});

describe.skipIf(!asyncsshPython)("against AsyncSSH", () => {
  let server = {};
  beforeAll(async () => {
    server = await startAsyncssh();
  });
  const as = (username, rest) => ({ ...server.options, username, ...rest });

  test("none; and a missing status is not 0", async () => {
    const ssh = await open(as("guest"));
    expect(ssh.loginMethods).toEqual([]);
    expect(await ssh.exec("no status")).toMatchObject({ stdout: Buffer.from("guest"), exitCode: null });
  });

  test("a password, which is tried once and shown nowhere", async () => {
    const error = await refusal(as("password", { password: "hunter2" }));
    expect([error.code, error.message.includes("hunter2")]).toEqual(["LOGIN_FAILED", false]);
    expect((await refusal(as("expired", { password: PASSWORD }))).message).toContain("has expired");
    await until(() => server.log().includes("tried for expired"));
    expect(server.log().match(/tried for password/g)).toHaveLength(1);
    for (const password of [PASSWORD, Buffer.from(PASSWORD), async () => PASSWORD]) {
      expect(await output(await open(as("password", { password })), "who")).toBe("password");
    }
  });

  test("a password answers a lone password prompt, and no other", async () => {
    await open(as("pam", { password: PASSWORD }));
    const password = vi.fn();
    expect(await refusal(as("quiz", { password }))).toBeInstanceOf(LoginError);
    expect(password).not.toHaveBeenCalled();
  });

  test("keyboard-interactive in rounds", async () => {
    const keyboardInteractive = vi.fn(async () => ["blue", "42"]);
    await open(as("quiz", { keyboardInteractive }));
    const prompts = [
      { prompt: "Colour? ", echo: true },
      { prompt: "Code? ", echo: false },
    ];
    expect(keyboardInteractive.mock.calls).toEqual([[{ name: "Quiz", instruction: "Answer both", prompts }]]);
    expect(await refusal(as("quiz", { keyboardInteractive: () => ["red", "42"] }))).toBeInstanceOf(
      LoginError,
    );
    expect(await refusal(as("quiz", { keyboardInteractive: () => ["blue"] }))).toBeInstanceOf(TypeError);
  });

  test("cancelling does not wait for a callback", async () => {
    const abort = new AbortController();
    const password = () => new Promise(() => abort.abort("enough"));
    expect(await refusal(as("password", { password, signal: abort.signal }))).toBe("enough");
  });
});

test("a chain of all three methods, in the server's order", async () => {
  const [hostKey, privateKey] = [await generateKey(), await generateKey()];
  const order = ["keyboard-interactive", "password", "publickey"];
  const server = await listen({
    port: 0,
    hostKeys: [hostKey],
    login: {
      methods: ({ passed }) => [order[passed.length]],
      keyboardInteractive: async ({ ask }) =>
        (await ask({ prompts: [{ prompt: "?" }] }))[0] === "a" && "partial",
      password: ({ password }) => password === "b" && "partial",
      publicKey: ({ key }) => key.equals(privateKey.publicKey),
    },
  });
  onTestFinished(() => server.close());
  const options = {
    ...server.addresses[0],
    hostKeyFingerprint: hostKey.publicKey.fingerprint,
    username: "u",
  };
  const steps = { keyboardInteractive: () => ["a"], password: "b" };
  await open({ ...options, ...steps, privateKey });
  expect(await refusal({ ...options, ...steps })).toMatchObject({
    partialSuccess: true,
    methods: ["publickey"],
  });
});

test("any list from an agent is read or refused as malformed", () => {
  fc.assert(
    fc.property(fc.nat(3), fc.array(fc.uint8Array()), (count, fields) => {
      try {
        return parseAgentKeys(Buffer.concat([Buffer.of(12), uint32(count), strings(...fields)])).length === 0;
      } catch (error) {
        return error instanceof SshError;
      }
    }),
  );
});
