// Each algorithm and key type, against OpenSSH, with keys and certificates that ssh-keygen made.
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { beforeAll, describe, expect, test } from "vitest";
import { keygen, makeSite, publicLine, startDrop } from "../support/drop.ts";
import { peer, runtimes } from "../support/peers.ts";
import { run } from "../support/process.ts";

const [ssh10, node24, sshAudit] = ["ssh10", "node24", "ssh-audit"].map((name) => peer(name));
const SECRET = randomBytes(100_000);
const LARGE = randomBytes(5_000_000);
const ML_KEM = "mlkem768x25519-sha256";
const KEYS = {
  "ssh-ed25519": ["-t", "ed25519"],
  "ecdsa-sha2-nistp256": ["-t", "ecdsa", "-b", "256"],
  "ecdsa-sha2-nistp384": ["-t", "ecdsa", "-b", "384", "-m", "PEM"],
  "ecdsa-sha2-nistp521": ["-t", "ecdsa", "-b", "521", "-m", "PKCS8"],
  "rsa-sha2-256": ["-t", "rsa", "-b", "2048", "-m", "PEM"],
};
const SIGNATURES = [...Object.keys(KEYS), "rsa-sha2-512"];
const keyFor = (role, algorithm) => `${role}-${algorithm.replace("rsa-sha2-512", "rsa-sha2-256")}`;
const option = (...settings) => settings.flatMap((setting) => ["-o", setting]);

const site = makeSite();
const ca = keygen(site.path("ca"), "-t", "ecdsa");
for (const [algorithm, args] of Object.entries(KEYS)) {
  const [host, user] = ["host", "user"].map((role) => keygen(site.path(keyFor(role, algorithm)), ...args));
  execFileSync("ssh-keygen", ["-q", "-s", ca, "-I", "test", "-n", "drop", "-h", `${host}.pub`]);
  execFileSync("ssh-keygen", ["-q", "-s", ca, "-I", "test", "-n", "drop", `${user}.pub`]);
}
const names = (role) => Object.keys(KEYS).map((algorithm) => keyFor(role, algorithm));
site.moreHostKeys = names("host");
site.write("secret", SECRET);
site.write("large", LARGE);
site.write("ca_hosts", `@cert-authority drop ${publicLine(ca)}\n`);
const userKeys = ["client_key", ...names("user")].map((name) => `${publicLine(site.path(name))}\n`);
site.write("authorized_keys", `${userKeys.join("")}cert-authority ${publicLine(ca)}\n`);
const ALL_KEYS = {
  host_key: names("host").join(", "),
  host_certificate: names("host")
    .map((name) => `${name}-cert.pub`)
    .join(),
};

async function expectFetch(drop, flags, more = {}) {
  const { code, stdout, stderr } = await drop.ssh(undefined, { flags: ["-v", ...flags], ...more });
  expect(code, stderr).toBe(0);
  expect(stdout.equals(SECRET)).toBe(true);
  return stderr;
}

const setups = [...runtimes(), ["node 24", node24]]
  .filter(([, path]) => path)
  .flatMap(([name, path]) => ["auto", "noble"].map((crypto) => [name, crypto, path]))
  .filter(([name, crypto]) => name !== "node 24" || crypto === "auto");

describe.each(setups)("under %s with crypto = %s", (_, crypto, runtime) => {
  let drop;
  beforeAll(async () => {
    const sections = "[secret large]\nsecret_file = large\nallow = any";
    drop = await startDrop({ site, runtime, sections, settings: { ...ALL_KEYS, crypto } });
  });

  test.skipIf(!ssh10)("OpenSSH 10 picks ML-KEM by default, and can rekey with it", async () => {
    const { code, stdout, stderr } = await drop.ssh("large", {
      flags: ["-v", ...option("RekeyLimit=1M")],
      program: ssh10,
    });
    expect([code, stdout.equals(LARGE)]).toEqual([0, true]);
    expect(stderr.split(`kex: algorithm: ${ML_KEM}`).length).toBeGreaterThan(2);
  });

  test.each([
    "curve25519-sha256",
    "curve25519-sha256@libssh.org",
    "ecdh-sha2-nistp256",
    "ecdh-sha2-nistp384",
    "ecdh-sha2-nistp521",
  ])("%s", (kex) => expectFetch(drop, option(`KexAlgorithms=${kex}`)));

  test.each([
    ["aes128-ctr", "hmac-sha2-256"],
    ["aes192-ctr", "hmac-sha2-512"],
    ["aes256-ctr", "hmac-sha2-256-etm@openssh.com"],
    ["aes256-ctr", "hmac-sha2-512-etm@openssh.com"],
  ])("%s with %s", (cipher, mac) => expectFetch(drop, ["-c", cipher, "-m", mac]));

  test.each(SIGNATURES)("%s for host and user, plain and certified", async (algorithm) => {
    const both = (name) => option(`HostKeyAlgorithms=${name}`, `PubkeyAcceptedAlgorithms=${name}`);
    const key = keyFor("user", algorithm);
    expect(await expectFetch(drop, both(algorithm), { key })).not.toContain("host certificate");
    const certified = [
      ...both(`${algorithm}-cert-v01@openssh.com`),
      ...option("UserKnownHostsFile=ca_hosts"),
    ];
    expect(await expectFetch(drop, certified, { key })).toMatch(
      /Server host certificate.*Server accepts key: .*-CERT/s,
    );
  });
});

test("login is bound to the host key, under strict key exchange", async () => {
  const log = await expectFetch(await startDrop({ site }), ["-vv"]);
  expect(log).toContain("will use strict KEX ordering");
  expect(log).toMatch(/sign_and_send_pubkey: using publickey-hostbound-v00@openssh.com/);
});

test.each([
  ["SHA-1 key exchange", option("KexAlgorithms=diffie-hellman-group14-sha1")],
  ["CBC", ["-c", "aes128-cbc"]],
  ["HMAC-SHA-1", ["-c", "aes128-ctr", "-m", "hmac-sha1"]],
  ["a SHA-1 host signature", option("HostKeyAlgorithms=ssh-rsa")],
  ["a SHA-1 user signature", option("PubkeyAcceptedAlgorithms=ssh-rsa")],
])("%s is never accepted", async (_, flags) => {
  const drop = await startDrop({ site, settings: ALL_KEYS });
  const { code, stderr } = await drop.ssh(undefined, { flags, key: "user-rsa-sha2-256" });
  expect([code, stderr]).toEqual([255, expect.stringMatching(/no matching|Permission denied/)]);
});

test("algorithms = modern refuses the older choices, and logs both lists", async () => {
  const drop = await startDrop({ site, settings: { algorithms: "modern" } });
  await expectFetch(drop, []);
  for (const flags of [option("KexAlgorithms=ecdh-sha2-nistp256"), ["-c", "aes256-ctr"]]) {
    expect((await drop.ssh(undefined, { flags })).code).toBe(255);
  }
  await drop.logged(
    /no common key exchange: the client offers "ecdh-sha2-nistp256.*" and the server "mlkem768x25519-sha256,/,
  );
});

test.skipIf(!ssh10)("algorithms = post-quantum refuses every other exchange", async () => {
  const drop = await startDrop({ site, settings: { algorithms: "post-quantum" } });
  await expectFetch(drop, [], { program: ssh10 });
  expect((await drop.ssh(undefined, { flags: option(`KexAlgorithms=curve25519-sha256`) })).code).toBe(255);
});

test.skipIf(!sshAudit)("ssh-audit finds no failure under algorithms = modern", async () => {
  const failures = async (algorithms) => {
    const drop = await startDrop({ site, settings: { ...ALL_KEYS, algorithms } });
    const report = String((await run(sshAudit, ["-n", "-p", String(drop.port), "127.0.0.1"])).stdout);
    expect(report).toContain("(enc) chacha20-poly1305@openssh.com");
    return report.match(/.*\[fail\].*/g) ?? [];
  };
  expect(await failures("modern")).toEqual([]);
  expect(await failures("compatible")).not.toEqual([]);
});

test("ssh learns the other host keys from their proofs, and forgets a retired one", async () => {
  const drop = await startDrop({ site, settings: { host_key: names("host").join() } });
  const known = (name) => `drop ${publicLine(site.path(name))}\n`;
  site.write("learned", known("host-ssh-ed25519") + known("host_key"));
  await expectFetch(drop, option("UserKnownHostsFile=learned", "UpdateHostKeys=yes"));
  expect(site.read("learned").trim().split("\n").sort()).toEqual(
    names("host")
      .map((name) => known(name).trim())
      .sort(),
  );
});
