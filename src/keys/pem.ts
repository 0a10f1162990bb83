// PKCS#8 and traditional PEM private keys, which `node:crypto` parses and decrypts.
import { createPrivateKey, type JsonWebKey, type KeyObject } from "node:crypto";
import type { CurveName } from "../crypto/primitives.ts";
import { malformed, unsupported, wrongPassphrase } from "./errors.ts";
import { armor, decodeBase64 } from "./key-text.ts";
import { type Curves, halvesDiffer, PrivateKey } from "./private-key.ts";

const LABELS = ["PRIVATE KEY", "ENCRYPTED PRIVATE KEY", "RSA PRIVATE KEY", "EC PRIVATE KEY"];
const CURVE_NAMES: Record<string, CurveName> = {
  "P-256": "nistp256",
  "P-384": "nistp384",
  "P-521": "nistp521",
};
const USABLE = "only Ed25519, ECDSA (P-256, P-384, P-521) and RSA keys can be used";

/** RFC 1421 section 4.6. The IV's length is spelled out because the line end after it may be lost. */
const ENCRYPTION = /^Proc-Type:4,ENCRYPTEDDEK-Info:(DES[\w-]{1,12},[\dA-F]{16}|[\w-]{1,20},[\dA-F]{32})/i;

/** `body` is the text between the BEGIN and END lines. */
export function readPem(
  crypto: Curves,
  label: string,
  body: string,
  passphrase: () => Uint8Array,
): PrivateKey {
  if (!LABELS.includes(label)) throw unsupported(USABLE);
  const compact = body.replace(/\s/g, "");
  const [header = "", cipher] = ENCRYPTION.exec(compact) ?? [];
  const headers = cipher ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${cipher}\n\n` : "";
  const key = armor(label, decodeBase64(compact.slice(header.length)), headers);
  const secret = cipher || label.startsWith("ENCRYPTED") ? Buffer.from(passphrase()) : undefined;
  let parsed: KeyObject;
  try {
    parsed = createPrivateKey({ key, format: "pem", passphrase: secret });
  } catch {
    throw secret ? wrongPassphrase() : malformed("the key is damaged: its PEM body cannot be read");
  } finally {
    secret?.fill(0);
  }
  return fromKeyObject(crypto, parsed, "");
}

export function fromKeyObject(crypto: Curves, source: KeyObject, comment: string): PrivateKey {
  let jwk: JsonWebKey;
  try {
    jwk = source.export({ format: "jwk" });
  } catch {
    throw unsupported(USABLE);
  }
  const number = (name: string): Buffer => Buffer.from(String(jwk[name] ?? ""), "base64url");
  const d = number("d");
  if (jwk.crv === "Ed25519") return PrivateKey.fromSecret(crypto, { family: "ed25519", seed: d }, comment);
  if (jwk.kty === "RSA") {
    const numbers = { n: number("n"), e: number("e"), d, qi: number("qi"), p: number("p"), q: number("q") };
    return PrivateKey.fromSecret(crypto, { family: "rsa", ...numbers }, comment);
  }
  const curve = CURVE_NAMES[jwk.crv ?? ""];
  if (!curve) throw unsupported(USABLE);
  const key = PrivateKey.fromSecret(crypto, { family: "ecdsa", curve, scalar: d }, comment);
  const stated = Buffer.concat([number("x"), number("y")]);
  if (!stated.equals(key.publicKey.blob.subarray(-stated.length))) throw halvesDiffer();
  return key;
}
