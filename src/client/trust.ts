// Whether a server is the one that was meant.

import { appendFile, mkdir } from "node:fs/promises";
import { dirname } from "node:path";
import { parseFingerprint } from "../keys/fingerprint.ts";
import { certificateName } from "../keys/key-types.ts";
import { PublicKey } from "../keys/public-key.ts";
import { algorithmsFor, KEY_ALGORITHMS } from "../keys/signature.ts";
import { escapeText } from "../wire/escape.ts";
import { decodeTextFile } from "../wire/text-file.ts";
import { HostKeyError, type HostKeyReason } from "./errors.ts";
import { findKnownHosts, type KnownHost, knownHostsName, objectionTo } from "./known-hosts.ts";
import { type Endpoint, listOf, type TrustOptions } from "./options.ts";
import { expandHome, readIfPresent } from "./user-files.ts";

const DEFAULT_FILES = ["~/.ssh/known_hosts", "/etc/ssh/ssh_known_hosts"];

export interface Trust {
  /** The host key algorithms to offer: first those for which a key is known. */
  readonly algorithms: readonly string[];
  /** Rejects with a `HostKeyError` unless the key, which the server has proved, is trusted. */
  verify(key: PublicKey): Promise<void>;
}

/** The algorithms of a key's type, with and without a certificate. */
export function algorithmsOfType(key: PublicKey): string[] {
  return algorithmsFor(key.certificate?.key ?? key).flatMap((name) => [name, certificateName(name)]);
}

export async function loadTrust(options: TrustOptions, target: Endpoint): Promise<Trust> {
  const { hostKeyFingerprint, verifyHostKey, knownHosts, acceptNewHost } = options;
  const fingerprints = listOf(hostKeyFingerprint).map(parseFingerprint);
  const pinned = hostKeyFingerprint !== undefined;
  if (pinned && (fingerprints.length === 0 || fingerprints.includes(undefined))) {
    throw new TypeError('a host key fingerprint is "SHA256:" and 43 characters, as ssh-keygen -l prints it');
  }
  const usesFiles = knownHosts !== undefined || !(pinned || verifyHostKey);
  if (usesFiles && !target.host)
    throw new TypeError("known_hosts needs a host to look up, even with a stream");
  const sources = usesFiles ? listOf(knownHosts ?? DEFAULT_FILES) : [];
  const lines = (await Promise.all(sources.map((source) => readKnownHosts(source, target)))).flat();

  async function verify(key: PublicKey): Promise<void> {
    const plain = key.certificate?.key ?? key;
    const refusal = (reason: HostKeyReason, detail: string) => {
      const name = target.host ? knownHostsName(target) : "the server";
      const message = `the host key of ${name} (${plain.type} ${key.fingerprint}) is not trusted: ${detail}`;
      return new HostKeyError(reason, key, message);
    };
    if (pinned && !fingerprints.includes(key.fingerprint)) {
      throw refusal("wrong-fingerprint", "it does not have the given fingerprint");
    }
    if (verifyHostKey && (await verifyHostKey({ ...target, key })) !== true) {
      throw refusal("declined", "verifyHostKey declined it");
    }
    const objection = usesFiles && objectionTo(key, target.host, lines);
    if (!objection) return;
    const accepted =
      objection.reason === "unknown" &&
      (typeof acceptNewHost === "function" ? await acceptNewHost({ ...target, key }) : acceptNewHost);
    if (accepted !== true) throw refusal(objection.reason, objection.detail);
    await record(sources[0], `${knownHostsName(target)} ${plain}\n`);
  }
  return { algorithms: preferredAlgorithms(lines), verify };
}

async function readKnownHosts(source: string | Uint8Array, target: Endpoint): Promise<KnownHost[]> {
  if (typeof source !== "string") return findKnownHosts(decodeTextFile(source), "known_hosts", target);
  const path = expandHome(source);
  const content = await readIfPresent(path);
  return content ? findKnownHosts(decodeTextFile(content), escapeText(path), target) : [];
}

function preferredAlgorithms(lines: readonly KnownHost[]): string[] {
  const hasAuthority = lines.some(({ marker }) => marker === "@cert-authority");
  const plainLines = lines.filter(({ marker }) => marker === "");
  const own = plainLines.filter(({ exact }) => exact);
  const known = (own.length > 0 ? own : plainLines).flatMap(({ key }) =>
    key instanceof PublicKey ? algorithmsOfType(key) : [],
  );
  const rank = (name: string): number => {
    const isCertificate = name.includes("-cert-");
    if (isCertificate && hasAuthority) return known.includes(name) ? 0 : 1;
    return (known.includes(name) ? 2 : 4) + Number(isCertificate);
  };
  return KEY_ALGORITHMS.toSorted((first, second) => rank(first) - rank(second));
}

/** One append, so that clients that record at the same time cannot lose each other's lines. */
async function record(file: string | Uint8Array | undefined, line: string): Promise<void> {
  if (typeof file !== "string") throw new TypeError("acceptNewHost needs a path as the first of knownHosts");
  const path = expandHome(file);
  const content = await readIfPresent(path);
  if (content?.includes(0)) throw new Error(`cannot add the host to ${escapeText(path)}: save it as UTF-8`);
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await appendFile(path, content?.length && content.at(-1) !== 0x0a ? `\n${line}` : line, { mode: 0o600 });
}
