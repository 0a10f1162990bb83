// The servers other than sshd that the client is tested against.
import { execFileSync, spawnSync } from "node:child_process";
import { userInfo } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { makeKey } from "../support/keygen.ts";
import { missingPeer, peer } from "../support/peers.ts";
import { freePort } from "../support/process.ts";
import { homeWith, startPeer } from "../support/sshd.ts";

const beside = (name) => fileURLToPath(new URL(name, import.meta.url));

export const PASSWORD = "pässword";

export const asyncsshPython =
  ["/usr/bin/python3", "python3"].find((path) => spawnSync(path, ["-c", "import asyncssh"]).status === 0) ??
  missingPeer("asyncssh", "sudo .ci/peers");

export async function startAsyncssh() {
  const [port, hostKey] = [await freePort(), makeKey()];
  const log = await startPeer(
    asyncsshPython,
    [beside("asyncssh-server.py"), port, hostKey.path],
    /listening/,
  );
  return { log, options: { host: "127.0.0.1", port, hostKeyFingerprint: hostKey.fingerprint } };
}

export const hasDropbear = Boolean(peer("dropbear") && peer("gcc"));

export async function startDropbear() {
  const [port, key] = [await freePort(), makeKey()];
  const home = homeWith({ authorized_keys: `${key.line}\n` });
  const [shim, hostKey] = [join(home, "account.so"), join(home, "host-key")];
  execFileSync(peer("gcc"), ["-shared", "-fPIC", "-o", shim, beside("dropbear-account.c")]);
  const made = execFileSync(peer("dropbearkey"), ["-t", "ed25519", "-f", hostKey], { stdio: "pipe" });
  const args = ["-F", "-E", "-s", "-m", "-r", hostKey, "-P", join(home, "pid"), "-p", `127.0.0.1:${port}`];
  await startPeer(peer("dropbear"), args, /Not backgrounding/, { LD_PRELOAD: shim, TEST_HOME: home });
  const hostKeyFingerprint = /SHA256:\S+/.exec(made)[0];
  const { username } = userInfo();
  return { options: { host: "127.0.0.1", port, username, privateKey: key.text, hostKeyFingerprint } };
}
