import { Poly1305 } from "@noble/ciphers/_poly1305.js";
import type { Primitives } from "../primitives.ts";

export const poly1305: Primitives["poly1305"] = (key, parts) => {
  const mac = new Poly1305(key);
  for (const part of parts) mac.update(part);
  return mac.digest();
};
