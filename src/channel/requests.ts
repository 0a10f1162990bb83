// Global and channel requests carry no id: replies pair with requests by order alone (RFC 4254 section 4).
import { protocolError, SshError, toError } from "../wire/errors.ts";

/** What may wait behind a slow handler: many keepalives, or one request of the largest size. */
const MAX_WAITING_BYTES = 512 * 1024;
const REQUEST_OVERHEAD = 512;

export interface IncomingRequest {
  readonly name: string;
  readonly wantReply: boolean;
  readonly data: Uint8Array;
}

/** The peer's requests. Each is handled and answered before the next is looked at. */
export class IncomingRequests<Answer> {
  readonly #handle: (request: IncomingRequest) => Answer | Promise<Answer>;
  readonly #reply: (request: IncomingRequest, answer: Answer) => void;
  readonly #fail: (error: Error) => void;
  readonly #waiting: { request: IncomingRequest; cost: number }[] = [];
  #waitingBytes = 0;
  #busy = false;

  constructor(
    handle: (request: IncomingRequest) => Answer | Promise<Answer>,
    reply: (request: IncomingRequest, answer: Answer) => void,
    fail: (error: Error) => void,
  ) {
    this.#handle = handle;
    this.#reply = reply;
    this.#fail = fail;
  }

  add(request: IncomingRequest, size: number): void {
    const cost = size + REQUEST_OVERHEAD;
    this.#waitingBytes += cost;
    if (this.#waitingBytes > MAX_WAITING_BYTES)
      throw new SshError("LIMIT_EXCEEDED", "too many requests are waiting");
    this.#waiting.push({ request, cost });
    this.#advance();
  }

  clear(): void {
    this.#waiting.length = 0;
  }

  #advance(): void {
    while (!this.#busy) {
      const next = this.#waiting.shift();
      if (!next) return;
      this.#waitingBytes -= next.cost;
      const answer = this.#handle(next.request);
      if (answer instanceof Promise) this.#await(next.request, answer);
      else this.#reply(next.request, answer);
    }
  }

  async #await(request: IncomingRequest, answer: Promise<Answer>): Promise<void> {
    this.#busy = true;
    try {
      this.#reply(request, await answer);
      this.#busy = false;
      this.#advance();
    } catch (error) {
      this.#fail(toError(error));
    }
  }
}

/** Our requests that wait for a reply. */
export class PendingReplies<Answer> {
  readonly #waiting: { resolve(answer: Answer): void; reject(error: Error): void }[] = [];

  expect(): Promise<Answer> {
    return new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
  }

  settle(answer: Answer): void {
    const waiter = this.#waiting.shift();
    if (!waiter) throw protocolError("a reply matches no request");
    waiter.resolve(answer);
  }

  /** `reason` is a function because most channels end with nothing pending, and errors are costly to make. */
  fail(reason: () => Error): void {
    for (const waiter of this.#waiting.splice(0)) waiter.reject(reason());
  }
}
