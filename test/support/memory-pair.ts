import { Duplex } from "node:stream";

let activity = 0;

/**
 * One end of a connection in memory. `tamper(chunk)` returns the chunks that the other end gets in
 * place of one that is written here, and `stall()` stops writes as a full socket buffer would.
 */
class MemoryStream extends Duplex {
  other;
  tamper = (chunk) => [chunk];
  #stalled = false;
  #waiting;

  stall() {
    this.#stalled = true;
  }

  flow() {
    this.#stalled = false;
    this.#waiting?.();
  }

  _read() {}

  _write(chunk, _, done) {
    this.#waiting = () => {
      this.#waiting = undefined;
      for (const piece of this.tamper(Buffer.from(chunk))) this.#deliver(piece);
      done();
    };
    if (!this.#stalled) this.#waiting();
  }

  _final(done) {
    this.#deliver(null);
    done();
  }

  _destroy(error, done) {
    this.#deliver(null);
    done(error);
  }

  #deliver(chunk) {
    activity++;
    queueMicrotask(() => this.other.push(chunk));
  }
}

export function memoryPair() {
  const [first, second] = [new MemoryStream(), new MemoryStream()];
  [first.other, second.other] = [second, first];
  return [first, second];
}

/** Resolves when no memory stream has anything more to say. It counts turns of the event loop, not time. */
export async function settle() {
  for (let quiet = 0; quiet < 3; ) {
    const before = activity;
    await new Promise(setImmediate);
    quiet = activity === before ? quiet + 1 : 0;
  }
}
