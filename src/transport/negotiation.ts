// What we offer in KEXINIT and how two offers settle, RFC 4253 section 7.1.
import type { ValueOf } from "../wire/codec.ts";
import { SshError } from "../wire/errors.ts";
import { quote } from "../wire/escape.ts";
import { CIPHERS, MACS } from "./ciphers.ts";
import type { Side } from "./gate.ts";
import { KEX_METHODS } from "./kex-methods.ts";
import type { KexInit } from "./messages.ts";

/**
 * `compatible` offers everything. `modern` keeps ML-KEM, X25519 and the AEAD ciphers.
 * `post-quantum` is `modern` with ML-KEM as the only key exchange.
 */
export type AlgorithmPolicy = "compatible" | "modern" | "post-quantum";

export type Offer = ValueOf<typeof KexInit>;

/** The names in use on a connection. A MAC is undefined with an AEAD cipher, which needs none. */
export interface Algorithms {
  readonly kex: string;
  readonly hostKey: string;
  readonly cipherToServer: string;
  readonly cipherToClient: string;
  readonly macToServer: string | undefined;
  readonly macToClient: string | undefined;
}

export const STRICT_KEX: Record<Side, string> = {
  client: "kex-strict-c-v00@openssh.com",
  server: "kex-strict-s-v00@openssh.com",
};
export const WANTS_EXTENSIONS = "ext-info-c";

/** How much of a peer's list an error shows. OpenSSH's longest list is about this long. */
const SHOWN_LIST = 600;

function namesIn<Row>(table: ReadonlyMap<string, Row>, keep: (row: Row) => boolean): string[] {
  return [...table].filter(([, row]) => keep(row)).map(([name]) => name);
}

function listsFor(policy: AlgorithmPolicy): Record<"kex" | "ciphers" | "macs", readonly string[]> {
  const all = policy === "compatible";
  return {
    kex: namesIn(KEX_METHODS, ({ grade }) => all || grade === policy || grade === "post-quantum"),
    ciphers: namesIn(CIPHERS, ({ aead }) => all || aead),
    // Some peers insist on a common MAC even where the cipher uses none.
    macs: namesIn(MACS, ({ encryptThenMac }) => all || encryptThenMac),
  };
}

export const POLICIES = new Map(
  (["compatible", "modern", "post-quantum"] as const).map((policy) => [policy, listsFor(policy)]),
);

export function makeOffer(
  policy: AlgorithmPolicy,
  hostKey: readonly string[],
  markers: readonly string[],
  cookie: Uint8Array,
): Offer {
  const lists = POLICIES.get(policy);
  if (!lists) throw new TypeError('algorithms must be "compatible", "modern" or "post-quantum"');
  return {
    cookie,
    kex: [...lists.kex, ...markers],
    hostKey,
    cipherToServer: lists.ciphers,
    cipherToClient: lists.ciphers,
    macToServer: lists.macs,
    macToClient: lists.macs,
    compressionToServer: ["none"],
    compressionToClient: ["none"],
    languageToServer: [],
    languageToClient: [],
    guessFollows: false,
    reserved: 0,
  };
}

export function negotiate(client: Offer, server: Offer): Algorithms {
  const choose = (
    what: string,
    list: Exclude<keyof Offer, "cookie" | "guessFollows" | "reserved">,
  ): string => {
    // The markers in the key exchange list are no algorithms, even if a peer echoes ours.
    const isAlgorithm = (name: string) => list !== "kex" || KEX_METHODS.has(name);
    const chosen = client[list].find((name) => server[list].includes(name) && isAlgorithm(name));
    if (chosen !== undefined) return chosen;
    const [clients, servers] = [client, server].map((offer) => quote(offer[list].join(), SHOWN_LIST));
    throw new SshError(
      "NEGOTIATION_FAILED",
      `no common ${what}: the client offers ${clients} and the server ${servers}`,
    );
  };
  const kex = choose("key exchange", "kex");
  const hostKey = choose("host key algorithm", "hostKey");
  const cipherToServer = choose("cipher", "cipherToServer");
  const cipherToClient = choose("cipher", "cipherToClient");
  const macToServer = CIPHERS.get(cipherToServer)?.aead ? undefined : choose("MAC", "macToServer");
  const macToClient = CIPHERS.get(cipherToClient)?.aead ? undefined : choose("MAC", "macToClient");
  choose("compression", "compressionToServer");
  choose("compression", "compressionToClient");
  return { kex, hostKey, cipherToServer, cipherToClient, macToServer, macToClient };
}

/** The row for a name that negotiation chose from our own lists. */
export function rowFor<Row>(table: ReadonlyMap<string, Row>, name: string | undefined): Row {
  const row = table.get(name ?? "");
  if (row === undefined) throw new Error(`no algorithm named ${name}`);
  return row;
}
