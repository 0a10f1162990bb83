import { KeyError, malformed, unsupported } from "./errors.ts";
import { atLine, hidesAnotherKey, keyLines } from "./key-lines.ts";
import { textOf } from "./key-text.ts";
import type { PublicKey } from "./public-key.ts";

/** The last character carries four bits, so only these sixteen can end a real fingerprint. */
const FINGERPRINT = /^(SHA256:[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048])=?(?:\s|$)/;

/** A list of revoked keys and CAs: public keys or `SHA256:` fingerprints, one on each line. */
export class RevokedKeys {
  readonly #fingerprints = new Set<string>();

  /** Throws a `KeyError` for any line that it cannot read, since that line may be the one that matters. */
  constructor(content: string | Uint8Array) {
    const file = textOf(content);
    if (file.startsWith("SSHKRL\n")) {
      throw unsupported(
        "a binary KRL cannot be read; list the public keys or their fingerprints as text, one a line",
      );
    }
    for (const { line, text, key } of keyLines(file)) {
      const fingerprint = FINGERPRINT.exec(text)?.[1] ?? (key instanceof KeyError ? key : key.fingerprint);
      if (fingerprint instanceof KeyError) throw atLine(line, fingerprint);
      const remark =
        key instanceof KeyError || FINGERPRINT.test(text) ? text.slice(fingerprint.length) : key.comment;
      if (hidesAnotherKey(remark) || /SHA256:\S{43}/.test(remark.replace(fingerprint, ""))) {
        throw atLine(line, malformed("there is a second key on this line; put each on its own line"));
      }
      this.#fingerprints.add(fingerprint);
    }
  }

  /** Whether the key is listed or, for a certificate, its key or its CA is. */
  has({ fingerprint, certificate }: PublicKey): boolean {
    return (
      this.#fingerprints.has(fingerprint) || this.#fingerprints.has(certificate?.authority.fingerprint ?? "")
    );
  }
}
