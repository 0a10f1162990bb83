import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { MUTATIONS } from "./checks.mjs";

test("each check that `npm run mutate` breaks is still in the source, once", () => {
  const stale = MUTATIONS.filter(
    ([, file, check]) => readFileSync(`src/${file}`, "utf8").split(check).length !== 2,
  );
  expect(stale.map(([name]) => name)).toEqual([]);
});
