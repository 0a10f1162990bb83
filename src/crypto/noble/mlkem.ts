import { ml_kem768 } from "@noble/post-quantum/ml-kem.js";
import type { Primitives } from "../primitives.ts";

export const mlkem768: Primitives["mlkem768"] = {
  generate(seed) {
    const { publicKey, secretKey } = ml_kem768.keygen(seed);
    return {
      publicKey,
      decapsulate(ciphertext) {
        try {
          return ml_kem768.decapsulate(ciphertext, secretKey);
        } finally {
          secretKey.fill(0);
        }
      },
    };
  },
  encapsulate(publicKey, random) {
    const { cipherText, sharedSecret } = ml_kem768.encapsulate(publicKey, random);
    return { ciphertext: cipherText, secret: sharedSecret };
  },
};
