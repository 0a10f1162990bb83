/* Preloaded into Dropbear, which has no option for it: the account's home is $TEST_HOME, not its own. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pwd.h>
#include <stdlib.h>

struct passwd *getpwnam(const char *name) {
  struct passwd *(*real)(const char *) = dlsym(RTLD_NEXT, "getpwnam");
  struct passwd *account = real(name);
  if (account) {
    account->pw_dir = getenv("TEST_HOME");
    account->pw_shell = "/bin/sh";
  }
  return account;
}
