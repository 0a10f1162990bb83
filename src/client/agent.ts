// The client's side of the ssh-agent protocol (draft-miller-ssh-agent).
import { connect, type Socket } from "node:net";
import { attempt } from "../keys/errors.ts";
import { PublicKey } from "../keys/public-key.ts";
import { ByteQueue } from "../wire/byte-queue.ts";
import { encode, message, struct } from "../wire/codec.ts";
import { bytes, counted, text, uint32 } from "../wire/fields.ts";

/** OpenSSH's own limits. */
const MAX_REPLY_BYTES = 256 * 1024;
const MAX_KEYS = 2048;

const ListRequest = message(11, {});
const ListReply = message(12, { keys: counted(struct({ blob: bytes, comment: text }), MAX_KEYS) });
const SignRequest = message(13, { key: bytes, data: bytes, flags: uint32 });
const SignReply = message(14, { signature: bytes });

/** The keys in an agent's list, without those that we cannot use. */
export function parseAgentKeys(reply: Uint8Array): PublicKey[] {
  return ListReply.decode(reply)
    .keys.map(({ blob, comment }) => attempt(() => PublicKey.decode(blob, comment)))
    .filter((key) => key instanceof PublicKey);
}

export function parseAgentSignature(reply: Uint8Array): Uint8Array {
  if (reply[0] !== SignReply.number) throw new Error("the agent refused to sign");
  return SignReply.decode(reply).signature;
}

/** One connection to an agent, for one request at a time. */
export class Agent {
  readonly #socket: Socket;
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #input = new ByteQueue();

  constructor(path: string) {
    this.#socket = connect({ path }).on("error", () => {});
    this.#chunks = this.#socket[Symbol.asyncIterator]();
  }

  /** A forwarded agent whose connection has died never answers, hence the `timeout`. */
  async keys(timeout: number): Promise<PublicKey[]> {
    const timer = setTimeout(() => this.#socket.destroy(new Error("it did not answer")), timeout);
    return parseAgentKeys(await this.#ask(ListRequest.encode({})).finally(() => clearTimeout(timer)));
  }

  /** May take as long as a person needs to confirm, or to touch an authenticator. */
  async sign(key: PublicKey, algorithm: string, data: Uint8Array): Promise<Uint8Array> {
    const flags = algorithm.startsWith("rsa-sha2-512") ? 4 : algorithm.startsWith("rsa-sha2-256") ? 2 : 0;
    return parseAgentSignature(await this.#ask(SignRequest.encode({ key: key.blob, data, flags })));
  }

  close(): void {
    this.#socket.destroy();
  }

  async #ask(request: Uint8Array): Promise<Uint8Array> {
    this.#socket.write(encode(bytes, request));
    const length = (await this.#take(4)).readUInt32BE();
    if (length <= MAX_REPLY_BYTES) return this.#take(length);
    this.close();
    throw new Error("the agent's reply is too long");
  }

  async #take(length: number): Promise<Buffer> {
    while (this.#input.length < length) {
      const { done, value } = await this.#chunks.next();
      if (done) throw new Error("the agent hung up");
      this.#input.push(value);
    }
    return this.#input.take(length);
  }
}
