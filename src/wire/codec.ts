// A message is declared once, as its fields in order; its type, encoder and decoder follow from that.
import { protocolError } from "./errors.ts";
import { type Field, Reader } from "./fields.ts";

type Fields = Record<string, Field<unknown>>;

/** The value that a field, struct or message holds. */
export type ValueOf<F> = F extends { decode(data: Uint8Array): infer T }
  ? T
  : F extends Field<infer T>
    ? T
    : never;

type Values<F extends Fields> = { [Name in keyof F]: F[Name] extends Field<infer T> ? T : never };

export interface Codec<T> {
  encode(value: T): Buffer;
  /** Throws an `SshError` if the data is short, malformed or followed by more. */
  decode(data: Uint8Array): T;
}

export interface Struct<T> extends Field<T>, Codec<T> {}

export interface Message<T> extends Codec<T> {
  readonly number: number;
}

/** The bytes of one value, behind a message number if one is given. */
export function encode<T>(field: Field<T>, value: T, number?: number): Buffer {
  const start = number === undefined ? 0 : 1;
  const target = Buffer.allocUnsafe(start + field.size(value));
  if (number !== undefined) target[0] = number;
  // The buffer starts as old memory, so it may leave only if every byte was written.
  if (field.write(target, start, value) !== target.length) throw new RangeError("a field has the wrong size");
  return target;
}

export function decode<T>(field: Field<T>, data: Uint8Array): T {
  return new Reader(data).finish(field);
}

/** Named fields in order. A struct is itself a field. */
export function struct<F extends Fields>(fields: F): Struct<Values<F>> {
  const list = Object.entries(fields).map(([name, field]) => ({ name, field }));
  const self: Struct<Values<F>> = {
    size(values) {
      let size = 0;
      for (const { name, field } of list) size += field.size(values[name]);
      return size;
    },
    write(target, offset, values) {
      let at = offset;
      for (const { name, field } of list) at = field.write(target, at, values[name]);
      return at;
    },
    read(reader) {
      const values: Record<string, unknown> = {};
      for (const { name, field } of list) values[name] = field.read(reader);
      return values as Values<F>;
    },
    encode: (values) => encode(self, values),
    decode: (data) => decode(self, data),
  };
  return self;
}

/** A struct behind a one-byte message number. */
export function message<F extends Fields>(number: number, fields: F): Message<Values<F>> {
  const body = struct(fields);
  return {
    number,
    encode: (values) => encode(body, values, number),
    decode(payload) {
      if (payload[0] !== number) throw protocolError(`expected message ${number}, got ${payload[0]}`);
      return new Reader(payload, 1).finish(body);
    },
  };
}
