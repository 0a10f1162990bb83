// A FIDO authenticator in software, as a SecurityKeyProvider that stock ssh and ssh-keygen load.
import { spawnSync } from "node:child_process";
import { freshPath, makeKey } from "./keygen.ts";
import { missingPeer } from "./peers.ts";

export const FIDO_TYPES = ["ed25519-sk", "ecdsa-sk"];
/** The flags of OpenSSH's PROTOCOL.u2f. */
export const [UNTOUCHED, TOUCHED, VERIFIED] = [0, 1, 4];

// The interface is that of OpenSSH's sk-api.h, version 0x000a. A key handle is the private key itself.
const SOURCE = `
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <openssl/ec.h>
#include <openssl/evp.h>
#include <openssl/sha.h>

enum { ECDSA = 0, FAILED = -1, UNSUPPORTED = -2 };
struct bytes { uint8_t *data; size_t length; };
struct enrolment { uint8_t flags; struct bytes public_key, handle, signature, attestation, authdata; };
struct assertion { uint8_t flags; uint32_t counter; struct bytes r, s; };

static struct bytes room(size_t length) { return (struct bytes){ calloc(1, length), length }; }

uint32_t sk_api_version(void) { return 0x000a0000; }

int sk_load_resident_keys(const char *pin, void *options, void *keys, size_t *count) { return UNSUPPORTED; }

int sk_enroll(uint32_t algorithm, const uint8_t *challenge, size_t length, const char *application,
              uint8_t flags, const char *pin, void *options, struct enrolment **result) {
  EVP_PKEY *key = algorithm == ECDSA ? EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-256")
                                     : EVP_PKEY_Q_keygen(NULL, NULL, "ED25519");
  struct enrolment *out = *result = calloc(1, sizeof *out);
  *out = (struct enrolment){ .flags = flags, .public_key = room(65), .signature = room(1) };
  out->handle.length = i2d_PrivateKey(key, &out->handle.data);
  return EVP_PKEY_get_octet_string_param(key, "pub", out->public_key.data, 65, &out->public_key.length) ? 0 : FAILED;
}

int sk_sign(uint32_t algorithm, const uint8_t *data, size_t length, const char *application,
            const uint8_t *handle, size_t handle_length, uint8_t flags, const char *pin, void *options,
            struct assertion **result) {
  const char *chosen = getenv("AUTHENTICATOR_FLAGS");
  struct assertion *out = *result = calloc(1, sizeof *out);
  *out = (struct assertion){ .flags = chosen ? atoi(chosen) : flags, .counter = 7 };
  uint8_t message[32 + 1 + 4 + 32] = { [32] = out->flags, [36] = out->counter };
  SHA256((const uint8_t *)application, strlen(application), message);
  SHA256(data, length, message + 37);

  EVP_PKEY *key = d2i_AutoPrivateKey(NULL, &handle, handle_length);
  EVP_MD_CTX *context = EVP_MD_CTX_new();
  out->r = room(80);
  if (EVP_DigestSignInit(context, NULL, algorithm == ECDSA ? EVP_sha256() : NULL, NULL, key) != 1 ||
      EVP_DigestSign(context, out->r.data, &out->r.length, message, sizeof message) != 1) return FAILED;
  if (algorithm == ECDSA) {
    const uint8_t *der = out->r.data;
    ECDSA_SIG *pair = d2i_ECDSA_SIG(NULL, &der, out->r.length);
    out->s = room(32);
    out->r.length = BN_bn2bin(ECDSA_SIG_get0_r(pair), out->r.data);
    out->s.length = BN_bn2bin(ECDSA_SIG_get0_s(pair), out->s.data);
  }
  return 0;
}
`;

/** Compiles the provider. Gives undefined, for `describe.skipIf`, where that cannot be done. */
export function buildAuthenticator() {
  const provider = `${freshPath()}.so`;
  const args = ["-shared", "-fPIC", "-x", "c", "-", "-o", provider, "-lcrypto"];
  if (spawnSync("gcc", args, { input: SOURCE }).status !== 0) {
    return missingPeer("gcc with OpenSSL 3's headers", "sudo .ci/peers");
  }
  return {
    provider,
    /** As `makeKey`. */
    enrol: (type, ...args) => makeKey(type, "-w", provider, ...args),
    /** The environment for signatures with exactly these flags. ssh also needs `SecurityKeyProvider`. */
    env: (flags) => ({ SSH_SK_PROVIDER: provider, AUTHENTICATOR_FLAGS: String(flags) }),
  };
}
