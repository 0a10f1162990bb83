// The data types of RFC 4251 section 5. Decoded bytes are views of the input, never copies.
import { protocolError } from "./errors.ts";

export const EMPTY: Uint8Array = Buffer.alloc(0);

/** The same memory, with `Buffer`'s methods. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return bytes instanceof Buffer ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A position in received bytes. Every read is checked against the end. */
export class Reader {
  readonly buffer: Buffer;
  offset: number;

  constructor(bytes: Uint8Array, offset = 0) {
    this.buffer = asBuffer(bytes);
    this.offset = offset;
  }

  get remaining(): number {
    return this.buffer.length - this.offset;
  }

  /** Steps over `length` bytes and returns where they start. */
  skip(length: number): number {
    if (length > this.remaining) throw protocolError("a field runs past the end of the data");
    this.offset += length;
    return this.offset - length;
  }

  take(length: number): Buffer {
    return this.buffer.subarray(this.skip(length), this.offset);
  }

  /** Reads one value that must be all that is left. */
  finish<T>(field: Field<T>): T {
    const value = field.read(this);
    if (this.remaining > 0) throw protocolError("unexpected bytes after the last field");
    return value;
  }
}

export interface Field<T> {
  size(value: T): number;
  /** Returns the offset after the value. */
  write(target: Buffer, offset: number, value: T): number;
  read(reader: Reader): T;
}

export const byte: Field<number> = {
  size: () => 1,
  write: (target, offset, value) => target.writeUInt8(value, offset),
  read: (reader) => reader.buffer.readUInt8(reader.skip(1)),
};

export const uint32: Field<number> = {
  size: () => 4,
  write: (target, offset, value) => target.writeUInt32BE(value, offset),
  read: (reader) => reader.buffer.readUInt32BE(reader.skip(4)),
};

export const uint64: Field<bigint> = {
  size: () => 8,
  write: (target, offset, value) => target.writeBigUInt64BE(value, offset),
  read: (reader) => reader.buffer.readBigUInt64BE(reader.skip(8)),
};

/** All the bytes that are left, with no length before them. */
export const rest: Field<Uint8Array> = {
  size: (value) => value.length,
  write(target, offset, value) {
    target.set(value, offset);
    return offset + value.length;
  },
  read: (reader) => reader.take(reader.remaining),
};

/** The RFC's `byte[length]`. */
export function fixed(length: number): Field<Uint8Array> {
  return { size: () => length, write: rest.write, read: (reader) => reader.take(length) };
}

/** The RFC's `string`. */
export const bytes: Field<Uint8Array> = {
  size: (value) => 4 + value.length,
  write: (target, offset, value) => rest.write(target, target.writeUInt32BE(value.length, offset), value),
  read: (reader) => reader.take(uint32.read(reader)),
};

/** A `string` of UTF-8. Other bytes become U+FFFD: use `exactText` for anything that is compared. */
export const text: Field<string> = {
  size: (value) => 4 + Buffer.byteLength(value),
  write(target, offset, value) {
    const length = target.write(value, offset + 4);
    return target.writeUInt32BE(length, offset) + length;
  },
  read: (reader) => reader.buffer.toString("utf8", reader.skip(uint32.read(reader)), reader.offset),
};

/** The text that these bytes spell, or undefined if they are not UTF-8. */
export function decodeUtf8(value: Uint8Array): string | undefined {
  const decoded = asBuffer(value).toString();
  return decoded.includes("\uFFFD") && !Buffer.from(decoded).equals(value) ? undefined : decoded;
}

/** Another view of a field's value. */
export function mapped<Wire, T>(
  field: Field<Wire>,
  from: (wire: Wire) => T,
  to: (value: T) => Wire,
): Field<T> {
  return {
    size: (value) => field.size(to(value)),
    write: (target, offset, value) => field.write(target, offset, to(value)),
    read: (reader) => from(field.read(reader)),
  };
}

/** A `string` that must be UTF-8, so that two different values never read alike. */
export const exactText: Field<string> = {
  ...text,
  read(reader) {
    const value = decodeUtf8(bytes.read(reader));
    if (value === undefined) throw protocolError("a name is not UTF-8");
    return value;
  },
};

export const boolean: Field<boolean> = mapped(byte, Boolean, Number);

export const nameList: Field<readonly string[]> = mapped<string, readonly string[]>(
  text,
  (list) => (list === "" ? [] : list.split(",")),
  (names) => names.join(","),
);

function withoutLeadingZeros(value: Uint8Array): Uint8Array {
  let start = 0;
  while (value[start] === 0) start++;
  return value.subarray(start);
}

/** An `mpint` as its big-endian magnitude. Only the one shortest form of a number >= 0 is read. */
export const mpint: Field<Uint8Array> = {
  size(value) {
    const digits = withoutLeadingZeros(value);
    return 4 + digits.length + ((digits[0] ?? 0) >> 7);
  },
  write(target, offset, value) {
    const length = mpint.size(value) - 4;
    const digits = withoutLeadingZeros(value);
    const start = target.writeUInt32BE(length, offset);
    return rest.write(target, length > digits.length ? target.writeUInt8(0, start) : start, digits);
  },
  read(reader) {
    const value = bytes.read(reader);
    if ((value[0] ?? 0) >= 0x80) throw protocolError("a number is negative");
    if (mpint.size(value) !== 4 + value.length) throw protocolError("a number has a needless leading zero");
    return withoutLeadingZeros(value);
  },
};

/** Values one after another, up to the end of the data. */
export function repeated<T>(field: Field<T>): Field<readonly T[]> {
  return {
    size: (values) => values.reduce((sum, value) => sum + field.size(value), 0),
    write: (target, offset, values) => values.reduce((at, value) => field.write(target, at, value), offset),
    read(reader) {
      const values: T[] = [];
      while (reader.remaining > 0) values.push(field.read(reader));
      return values;
    },
  };
}

/** A uint32 count of at most `limit`, then that many values. */
export function counted<T>(field: Field<T>, limit: number): Field<readonly T[]> {
  const all = repeated(field);
  return {
    size: (values) => 4 + all.size(values),
    write: (target, offset, values) => all.write(target, uint32.write(target, offset, values.length), values),
    read(reader) {
      const count = uint32.read(reader);
      if (count > limit || count > reader.remaining) throw protocolError(`a list of ${count} is too long`);
      return Array.from({ length: count }, () => field.read(reader));
    },
  };
}

/** A value that fills a `string`. */
export function nested<T>(field: Field<T>): Field<T> {
  return {
    size: (value) => 4 + field.size(value),
    write: (target, offset, value) =>
      field.write(target, uint32.write(target, offset, field.size(value)), value),
    read: (reader) => new Reader(bytes.read(reader)).finish(field),
  };
}
