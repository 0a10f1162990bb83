// A quick check of each native primitive before it is trusted. The answers come from noble, and the
// tests hold both back ends to the published vectors. P-256 stands for the NIST curves: the larger
// two share its code here and would double the start-up time.
import type { Primitives } from "./primitives.ts";

const KEY = Buffer.alloc(32, 7);
const DATA = Buffer.from("ssh-drop check 1");
const NONCE = DATA.subarray(0, 12);
const P256_SIGNATURE =
  "8b33488433912b81360cbfb3f63d5f8d508e365bb3c188563d0cdc8d02de02aa588bd09b1495a70bac79ce43a77068379804d8cc124cf9b14d93a3828c14f442";

function throws(action: () => unknown): boolean {
  try {
    action();
    return false;
  } catch {
    return true;
  }
}

/** `run` gives bytes whose first 16 must be `answer`, or a false value. */
interface Check {
  answer: string;
  run(candidate: Primitives): Uint8Array | Promise<Uint8Array> | false | undefined;
}

const CHECKS: Record<keyof Primitives, Check> = {
  hash: {
    answer: "30ec551916bb91d52171e492c7799b1c",
    run: ({ hash }) => hash("sha256", hash("sha384", hash("sha512", DATA))),
  },
  hmac: {
    answer: "7c49fd318a04f97f9f2626fff6d95d47",
    run: ({ hmac }) => hmac("sha256", KEY, [hmac("sha512", KEY, [DATA])]),
  },
  pbkdf2: { answer: "580f269dec004cb7ce7a877656c7ad1d", run: ({ pbkdf2 }) => pbkdf2(DATA, KEY, 2) },
  x25519: {
    answer: "e0d4ba8fb891a638ac609d00aa52a9fa",
    run({ x25519 }) {
      const ours = x25519(KEY);
      return throws(() => ours.agree(Buffer.alloc(32))) && ours.agree(ours.publicKey);
    },
  },
  ecdh: {
    answer: "c2ea5de6db1a37b847f9080d3732ee8e",
    run({ ecdh }) {
      const ours = ecdh("nistp256", KEY);
      return throws(() => ours.agree(Buffer.alloc(65, 4))) && ours.agree(ours.publicKey);
    },
  },
  ed25519: {
    answer: "1e61c8d712a4b9f0949a801145101c79",
    run({ ed25519: { publicKey, sign, verify } }) {
      const [key, signature] = [publicKey(KEY), sign(KEY, DATA)];
      return verify(key, DATA, signature) && !verify(key, KEY, signature) && signature.subarray(32);
    },
  },
  ecdsa: {
    answer: P256_SIGNATURE.slice(0, 32),
    run({ ecdh, ecdsa: { sign, verify } }) {
      const point = ecdh("nistp256", KEY).publicKey;
      const known = Buffer.from(P256_SIGNATURE, "hex");
      const signs = verify("nistp256", point, DATA, sign("nistp256", KEY, DATA));
      return (
        signs && verify("nistp256", point, DATA, known) && !verify("nistp256", point, KEY, known) && known
      );
    },
  },
  mlkem768: {
    answer: "925a2700ad064ff778b4da4cf51457a4",
    run({ mlkem768: { generate, encapsulate } }) {
      const ours = generate(Buffer.concat([KEY, KEY]));
      const { ciphertext, secret } = encapsulate(ours.publicKey, KEY);
      return Buffer.compare(ours.decapsulate(ciphertext), secret) === 0 && ours.publicKey;
    },
  },
  gcm: {
    answer: "9f15dc9e47b1f875495f0b8a81f5e443",
    run({ gcm: { seal, open } }) {
      const [sealed, tag] = seal(KEY, NONCE, DATA, DATA);
      const opened = open(KEY, NONCE, DATA, sealed, tag);
      return opened && DATA.equals(opened) && !open(KEY, NONCE, KEY, sealed, tag) && tag;
    },
  },
  ctr: { answer: "c458e8d41279706c3e699e488ee3732c", run: ({ ctr }) => ctr(KEY, DATA)(DATA) },
  chacha20: {
    answer: "173573a6525d1dc7e42d64f872cac97e",
    run: ({ chacha20 }) => chacha20(KEY, DATA.subarray(8))(DATA),
  },
  poly1305: { answer: "be69c3bc9bfee11a206d79f76fc4e586", run: ({ poly1305 }) => poly1305(KEY, [DATA]) },
};

export async function passesKnownAnswer(name: keyof Primitives, candidate: Primitives): Promise<boolean> {
  try {
    const result = await CHECKS[name].run(candidate);
    return !!result && Buffer.from(result).toString("hex", 0, 16) === CHECKS[name].answer;
  } catch {
    return false;
  }
}
