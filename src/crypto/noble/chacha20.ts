import { chacha20orig } from "@noble/ciphers/chacha.js";
import type { Primitives } from "../primitives.ts";

export const chacha20: Primitives["chacha20"] = (key, nonce) => {
  let block = 0;
  return (data) => {
    const result = chacha20orig(key, nonce, data, Buffer.allocUnsafe(data.length), block);
    block += data.length >>> 6;
    return result;
  };
};
