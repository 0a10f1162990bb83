import { asBuffer, EMPTY } from "./fields.ts";

/** Received bytes, kept in one piece so that a flood of tiny chunks costs no more than its size. */
export class ByteQueue {
  #buffer = asBuffer(EMPTY);
  #start = 0;
  #end = 0;

  get length(): number {
    return this.#end - this.#start;
  }

  /** The queue may keep `chunk`, but never writes to it. */
  push(chunk: Uint8Array): void {
    if (this.length === 0) {
      this.#use(asBuffer(chunk), chunk.length);
      return;
    }
    if (this.#end + chunk.length > this.#buffer.length) {
      const larger = Buffer.allocUnsafe(2 * this.length + chunk.length);
      this.#use(larger, this.#buffer.copy(larger, 0, this.#start, this.#end));
    }
    this.#buffer.set(chunk, this.#end);
    this.#end += chunk.length;
  }

  /** A view of up to `length` bytes, which stays valid. */
  peek(length: number): Buffer {
    return this.#buffer.subarray(this.#start, Math.min(this.#start + length, this.#end));
  }

  take(length: number): Buffer {
    const taken = this.peek(length);
    this.#start += taken.length;
    if (this.length === 0) this.#use(asBuffer(EMPTY), 0);
    return taken;
  }

  #use(buffer: Buffer, end: number): void {
    this.#buffer = buffer;
    this.#start = 0;
    this.#end = end;
  }
}
