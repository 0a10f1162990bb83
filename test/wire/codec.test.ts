import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ByteQueue } from "../../src/wire/byte-queue.ts";
import { decode, encode, message, struct } from "../../src/wire/codec.ts";
import { SshError } from "../../src/wire/errors.ts";
import {
  boolean,
  byte,
  bytes,
  counted,
  exactText,
  fixed,
  mpint,
  nameList,
  nested,
  repeated,
  rest,
  text,
  uint32,
  uint64,
} from "../../src/wire/fields.ts";

const hex = (digits) => Buffer.from(digits.replaceAll(" ", ""), "hex");

describe("the examples of RFC 4251 section 5", () => {
  test.each([
    [699921578, "29 b7 f4 aa", uint32],
    ["testing", "00 00 00 07 74 65 73 74 69 6e 67", text],
    [hex(""), "00 00 00 00", mpint],
    [hex("09a378f9b2e332a7"), "00 00 00 08 09 a3 78 f9 b2 e3 32 a7", mpint],
    [hex("80"), "00 00 00 02 00 80", mpint],
    [[], "00 00 00 00", nameList],
    [["zlib"], "00 00 00 04 7a 6c 69 62", nameList],
    [["zlib", "none"], "00 00 00 09 7a 6c 69 62 2c 6e 6f 6e 65", nameList],
  ])("%j is %s", (value, wire, field) => {
    expect(encode(field, value)).toEqual(hex(wire));
    expect(decode(field, hex(wire))).toEqual(value);
  });

  test.each(["00 00 00 02 ed cc", "00 00 00 05 ff 21 52 41 11"])("the negative %s is refused", (wire) => {
    expect(() => decode(mpint, hex(wire))).toThrow("negative");
  });

  test("any byte but zero is true, and true is written as 1", () => {
    expect(["00", "01", "ff"].map((wire) => decode(boolean, hex(wire)))).toEqual([false, true, true]);
    expect(encode(boolean, true)).toEqual(hex("01"));
  });

  test("a number has only its shortest form", () => {
    expect(encode(mpint, hex("00 00 7f"))).toEqual(hex("00000001 7f"));
    expect(encode(mpint, hex("00 00 80"))).toEqual(hex("00000002 0080"));
    expect(encode(mpint, hex("00 00"))).toEqual(hex("00000000"));
    for (const wire of ["00000001 00", "00000002 007f", "00000003 000080"]) {
      expect(() => decode(mpint, hex(wire))).toThrow("leading zero");
    }
  });
});

describe("a message with every kind of field", () => {
  const buffer = (limits) => fc.uint8Array(limits).map((value) => Buffer.from(value));
  const unicode = fc.string({ unit: "binary" });
  const number = fc.nat(2 ** 32 - 1);
  const FIELDS = {
    byte: [byte, fc.nat(255)],
    boolean: [boolean, fc.boolean()],
    uint32: [uint32, number],
    uint64: [uint64, fc.bigInt(0n, 2n ** 64n - 1n)],
    fixed: [fixed(3), buffer({ minLength: 3, maxLength: 3 })],
    bytes: [bytes, buffer()],
    text: [text, unicode],
    exactText: [exactText, unicode],
    nameList: [nameList, fc.array(fc.stringMatching(/^[a-z0-9@.-]+$/))],
    mpint: [mpint, buffer().filter((value) => value[0] !== 0)],
    counted: [counted(uint32, 10), fc.array(number, { maxLength: 10 })],
    nested: [nested(repeated(struct({ name: text }))), fc.array(fc.record({ name: unicode }))],
  };
  const column = (at) => Object.fromEntries(Object.entries(FIELDS).map(([name, row]) => [name, row[at]]));
  const Everything = message(42, column(0));
  const values = fc.record(column(1));

  test("reads back as it was written, from any offset of a plain Uint8Array", () => {
    fc.assert(
      fc.property(values, (value) => {
        expect(Everything.decode(Uint8Array.from([0, ...Everything.encode(value)]).subarray(1))).toEqual(
          value,
        );
      }),
    );
  });

  test("is refused when cut short, followed by more, or of another number", () => {
    fc.assert(
      fc.property(values, fc.nat(), (value, at) => {
        const wire = Everything.encode(value);
        expect(() => Everything.decode(wire.subarray(0, at % wire.length))).toThrow(SshError);
        expect(() => Everything.decode(Buffer.from([...wire, 0]))).toThrow("after the last field");
        expect(() => Everything.decode(wire.with(0, 43))).toThrow("expected message 42, got 43");
      }),
    );
  });

  test("when damaged, still reads or fails as a protocol error", () => {
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
    const property = fc.property(values, damage, (value, changes) => {
      const wire = Everything.encode(value);
      for (const [at, replacement] of changes) wire[at % wire.length] = replacement;
      try {
        Everything.decode(wire);
      } catch (error) {
        expect(error).toMatchObject({ name: "SshError", code: "PROTOCOL_ERROR", disconnectReason: 2 });
      }
    });
    fc.assert(property, { numRuns: 1000 });
  });
});

test("lengths and counts are checked before anything is allocated", () => {
  expect(() => decode(bytes, hex("ffffffff 00"))).toThrow("past the end");
  expect(() => decode(counted(byte, 2), hex("00000003 010203"))).toThrow("too long");
  expect(() => decode(counted(byte, 2 ** 32), hex("ffffffff 01"))).toThrow("too long");
});

test("a nested value can neither read past its string nor leave part of it", () => {
  expect(() => struct({ inner: nested(uint32), rest }).decode(hex("00000002 0000 0000"))).toThrow(
    "past the end",
  );
  expect(() => decode(nested(byte), hex("00000002 0000"))).toThrow("after the last field");
});

test("exactText refuses what is not UTF-8, but not U+FFFD or a byte-order mark", () => {
  for (const wire of ["ff", "c080", "eda080"]) {
    expect(decode(text, encode(bytes, hex(wire)))).toContain("\uFFFD");
    expect(() => decode(exactText, encode(bytes, hex(wire)))).toThrow("not UTF-8");
  }
  expect(decode(exactText, encode(text, "\uFEFF\uFFFD"))).toBe("\uFEFF\uFFFD");
});

test("a value that does not fit its field is never written, so no old memory leaves", () => {
  expect(() => encode(fixed(4), hex("00"))).toThrow(RangeError);
  expect(() => encode(fixed(1), hex("0000"))).toThrow(RangeError);
  for (const value of [-1, 2 ** 32]) expect(() => encode(uint32, value)).toThrow(RangeError);
});

test("a ByteQueue gives its bytes in order, and alters neither a chunk nor an earlier view", () => {
  const steps = fc.array(fc.oneof(fc.uint8Array({ maxLength: 40 }), fc.nat(30)), {
    maxLength: 60,
    size: "max",
  });
  fc.assert(
    fc.property(steps, (list) => {
      const queue = new ByteQueue();
      const [model, views] = [[], []];
      for (const step of list) {
        if (typeof step === "number") {
          views.push(
            [queue.peek(step + 5), model.slice(0, step + 5)],
            [queue.take(step), model.splice(0, step)],
          );
        } else {
          const surrounded = Uint8Array.from([...step, 7, 7, 7]);
          views.push([surrounded, [...surrounded]]);
          queue.push(surrounded.subarray(0, step.length));
          model.push(...step);
        }
        expect(queue.length).toBe(model.length);
      }
      for (const [view, expected] of views) expect([...view]).toEqual(expected);
    }),
  );
});
