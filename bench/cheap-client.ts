// A client that costs less than any server, and is good for nothing else: it checks no host key, and its
// X25519 share is the base point, so the shared secret is simply the server's share.
import { createCipheriv, createDecipheriv, hash } from "node:crypto";
import { connect, type Socket } from "node:net";
import { KeyFields, LoginRequest, SignedData } from "../src/auth/messages.ts";
import { ChannelOpen, ChannelRequest, Close, Data } from "../src/channel/messages.ts";
import type { Crypto } from "../src/crypto/primitives.ts";
import type { PrivateKey } from "../src/keys/index.ts";
import { createSignature } from "../src/keys/signature.ts";
import { KexInit, KexReply, KexRequest, NewKeys, ServiceRequest } from "../src/transport/messages.ts";
import { makeOffer } from "../src/transport/negotiation.ts";
import { encode } from "../src/wire/codec.ts";
import { bytes, EMPTY, mpint, repeated } from "../src/wire/fields.ts";

const VERSION = Buffer.from("SSH-2.0-load");
const BASE_POINT = Buffer.concat([Buffer.of(9)], 32);
const GCM = ["aes128-gcm@openssh.com"];
const KEXINIT = KexInit.encode({
  ...makeOffer("modern", ["ssh-ed25519"], [], Buffer.alloc(16)),
  kex: ["curve25519-sha256"],
  cipherToServer: GCM,
  cipherToClient: GCM,
});
const Strings = repeated(bytes);

export interface Visit {
  readonly port: number;
  readonly user: string;
  readonly key: PrivateKey;
  readonly crypto: Crypto;
  readonly localAddress?: string;
  /** Breaks the connection on the server's message of this number. */
  readonly breakAt?: { readonly message: number; readonly by: "reset" | "noise" | "hang-up" } | undefined;
}

interface Keys {
  readonly key: Buffer;
  readonly nonce: Buffer;
}

function advance({ nonce }: Keys): void {
  nonce.writeBigUInt64BE(BigInt.asUintN(64, nonce.readBigUInt64BE(4) + 1n), 4);
}

function frame(payload: Uint8Array, keys?: Keys): Buffer[] {
  const padding = 4 + (-(payload.length + (keys ? 5 : 9)) & 15);
  const packet = Buffer.concat([Buffer.of(0, 0, 0, 0, padding), payload], 5 + payload.length + padding);
  packet.writeUInt32BE(packet.length - 4);
  if (!keys) return [packet];
  const cipher = createCipheriv("aes-128-gcm", keys.key, keys.nonce).setAAD(packet.subarray(0, 4));
  advance(keys);
  return [packet.subarray(0, 4), cipher.update(packet.subarray(4)), cipher.final(), cipher.getAuthTag()];
}

const OPENING = Buffer.concat([
  VERSION,
  Buffer.from("\r\n"),
  ...frame(KEXINIT),
  ...frame(KexRequest.encode({ clientShare: BASE_POINT })),
]);

class Conversation {
  readonly #visit: Visit;
  readonly #socket: Socket;
  #input: Buffer = Buffer.alloc(0);
  #serverVersion: Buffer | undefined;
  #serverKexInit: Uint8Array = EMPTY;
  #sessionId: Uint8Array = EMPTY;
  #sending: Keys | undefined;
  #receiving: Keys | undefined;
  #isEncrypted = false;
  #channel = 0;
  output = "";

  constructor(visit: Visit, socket: Socket) {
    this.#visit = visit;
    this.#socket = socket;
  }

  take(chunk: Buffer): void {
    let input = this.#input.length > 0 ? Buffer.concat([this.#input, chunk]) : chunk;
    if (!this.#serverVersion && input.includes("\r\n")) {
      this.#serverVersion = input.subarray(0, input.indexOf("\r\n"));
      input = input.subarray(this.#serverVersion.length + 2);
    }
    while (this.#serverVersion && input.length >= 4 && this.#socket.writable) {
      const [end, keys] = [4 + input.readUInt32BE(), this.#isEncrypted ? this.#receiving : undefined];
      if (input.length < end + (keys ? 16 : 0)) break;
      let body = input.subarray(4, end);
      if (keys) {
        body = createDecipheriv("aes-128-gcm", keys.key, keys.nonce).update(body);
        advance(keys);
      }
      input = input.subarray(end + (keys ? 16 : 0));
      this.#handle(body.subarray(1, body.length - body.readUInt8()));
    }
    this.#input = input;
  }

  #send(payload: Uint8Array): void {
    this.#socket.write(Buffer.concat(frame(payload, this.#sending)));
  }

  #handle(payload: Buffer): void {
    const { breakAt } = this.#visit;
    if (breakAt && breakAt.message === payload[0]) {
      if (breakAt.by === "reset") this.#socket.resetAndDestroy();
      else this.#socket.end(Buffer.alloc(breakAt.by === "noise" ? 100 : 0, 0xee));
    } else if (payload[0] === 20) this.#serverKexInit = payload;
    else if (payload[0] === 31) this.#finishExchange(payload);
    else if (payload[0] === 21) this.#isEncrypted = true;
    else if (payload[0] === 6) this.#logIn();
    else if (payload[0] === 51) this.#socket.end();
    else if (payload[0] === 52) {
      this.#send(
        ChannelOpen.encode({ type: "session", sender: 0, window: 1 << 21, maxPacket: 32_768, data: EMPTY }),
      );
    } else if (payload[0] === 91) {
      this.#channel = payload.readUInt32BE(5);
      this.#send(ChannelRequest.encode({ id: this.#channel, name: "shell", wantReply: true, data: EMPTY }));
    } else if (payload[0] === 94) this.output += Buffer.from(Data.decode(payload).data);
    else if (payload[0] === 97)
      this.#socket.end(Buffer.concat(frame(Close.encode({ id: this.#channel }), this.#sending)));
  }

  #finishExchange(payload: Buffer): void {
    const { hostKey, serverShare } = KexReply.decode(payload);
    const secret = encode(mpint, serverShare);
    const parts = [
      VERSION,
      this.#serverVersion ?? EMPTY,
      KEXINIT,
      this.#serverKexInit,
      hostKey,
      BASE_POINT,
      serverShare,
    ];
    const id = hash("sha256", Buffer.concat([encode(Strings, parts), secret]), "buffer");
    const derive = (letter: string) =>
      hash("sha256", Buffer.concat([secret, id, Buffer.from(letter), id]), "buffer");
    const keys = (nonce: string, key: string) => ({
      nonce: derive(nonce).subarray(0, 12),
      key: derive(key).subarray(0, 16),
    });
    [this.#sessionId, this.#sending, this.#receiving] = [id, keys("A", "C"), keys("B", "D")];
    const service = ServiceRequest.encode({ service: "ssh-userauth" });
    this.#socket.write(Buffer.concat([...frame(NewKeys.encode({})), ...frame(service, this.#sending)]));
  }

  #logIn(): void {
    const { user, key, crypto } = this.#visit;
    const fields = KeyFields.encode({
      signed: true,
      algorithm: "ssh-ed25519",
      key: key.publicKey.blob,
      tail: EMPTY,
    });
    const request = LoginRequest.encode({
      username: user,
      service: "ssh-connection",
      method: "publickey",
      fields,
    });
    const signature = createSignature(
      crypto,
      key,
      "ssh-ed25519",
      SignedData.encode({ sessionId: this.#sessionId, request }),
    );
    this.#send(Buffer.concat([request, encode(bytes, signature)]));
  }
}

/** Resolves, when the connection has closed, to whatever the server delivered. */
export function visitOnce(visit: Visit): Promise<string> {
  return new Promise((resolve) => {
    const socket = connect({
      host: "127.0.0.1",
      port: visit.port,
      localAddress: visit.localAddress,
      noDelay: true,
    });
    const conversation = new Conversation(visit, socket);
    socket.on("data", (chunk: Buffer) => conversation.take(chunk)).on("error", () => {});
    socket.on("close", () => resolve(conversation.output)).write(OPENING);
  });
}
