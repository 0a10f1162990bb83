import { BlockList } from "node:net";
import fc from "fast-check";
import { expect, test } from "vitest";
import { AddressList, SourcePatterns } from "../../src/keys/address.ts";
import { matchesPattern, matchesPatternList } from "../../src/keys/pattern.ts";

test("a pattern matches what its regular expression does", () => {
  const from = (characters) => fc.string({ unit: fc.constantFrom(...characters), maxLength: 6 });
  const property = fc.property(from("ab*?"), from("abA*"), (pattern, text) => {
    const expression = new RegExp(`^${pattern.replaceAll("?", ".").replaceAll("*", ".*")}$`);
    return matchesPattern(pattern, text) === expression.test(text);
  });
  fc.assert(property, { numRuns: 5000 });
});

test("a pattern that would stall a backtracking matcher gets its answer", () => {
  expect(matchesPattern(`${"a*".repeat(100)}b`, "a".repeat(1000))).toBe(false);
});

test("a negated pattern wins wherever it stands, and admits nothing itself", () => {
  const lists = [["*", "!a"], ["!a", "*"], ["!b"], [], ["!b", "a", "c"]];
  expect(lists.map((list) => matchesPatternList(list, "a"))).toEqual([false, false, false, false, true]);
});

test.each([
  ["ipv4", 32, (hex) => Buffer.from(hex, "hex").join(".")],
  ["ipv6", 128, (hex) => new URL(`http://[${hex.match(/.{4}/g).join(":")}]`).hostname.slice(1, -1)],
])("%s networks agree with node:net", (family, width, spell) => {
  const write = (number) => spell(number.toString(16).padStart(width / 4, "0"));
  const numbers = fc.bigInt(2n ** BigInt(width - 8), 2n ** BigInt(width) - 1n);
  const property = fc.property(numbers, fc.nat(width), fc.nat(width - 1), (number, prefix, bit) => {
    const base = write((number >> BigInt(width - prefix)) << BigInt(width - prefix));
    const address = write(number ^ (1n << BigInt(bit)));
    const reference = new BlockList();
    reference.addSubnet(base, prefix, family);
    return new AddressList([`${base}/${prefix}`]).has(address) === reference.check(address, family);
  });
  fc.assert(property, { numRuns: 500 });
});

test.each([
  ["10.0.0.0/8", "::ffff:10.1.2.3", true],
  ["10.0.0.0/8", "::FFFF:a01:203", true],
  ["10.*", "::ffff:10.1.2.3", true],
  ["::ffff:10.0.0.0/104", "10.1.2.3", true],
  ["::ffff:10.*", "10.1.2.3", true],
  ["*,!10.1.2.3", "::ffff:10.1.2.3", false],
  ["10.0.0.0/8", "::10.1.2.3", false],
  ["::/0", "10.1.2.3", false],
  ["0.0.0.0/0", "::1", false],
  ["fe80::/10", "fe80::1%eth0", true],
  ["2001:DB8:*", "2001:db8::1", true],
  ["2001:db8:0:0:0:0:0:1", "2001:db8::1", true],
  ["*", "example.com", false],
])("from=%j and %s: %s", (list, address, expected) => {
  expect(new SourcePatterns(list.split(",")).has(address)).toBe(expected);
});

test.each([
  "",
  "10.0.0",
  "010.0.0.1",
  "10.0.0.0/",
  "10.0.0.0/33",
  "10.0.0.0/8/8",
  "10.0.0.1/8",
  "::/129",
  "fe80::1%1",
  "a.b",
])("the network %j is refused by name", (entry) =>
  expect(() => new AddressList([entry])).toThrow(`"${entry}"`),
);
