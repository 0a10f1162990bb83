import { ctr as nobleCtr, gcm as nobleGcm } from "@noble/ciphers/aes.js";
import type { Primitives } from "../primitives.ts";

export const gcm: Primitives["gcm"] = {
  seal(key, nonce, aad, plain) {
    const sealed = nobleGcm(key, nonce, aad).encrypt(plain);
    return [sealed.subarray(0, plain.length), sealed.subarray(plain.length)];
  },
  open(key, nonce, aad, sealed, tag) {
    try {
      return tag.length === 16 ? nobleGcm(key, nonce, aad).decrypt(Buffer.concat([sealed, tag])) : undefined;
    } catch {
      return undefined;
    }
  },
};

export const ctr: Primitives["ctr"] = (key, iv) => {
  const counter = Uint8Array.from(iv);
  return (data) => {
    const result = nobleCtr(key, counter.slice()).encrypt(data);
    for (let at = 15, carry = data.length >>> 4; at >= 0; at--, carry >>>= 8) {
      carry += counter[at] ?? 0;
      counter[at] = carry;
    }
    return result;
  };
};
